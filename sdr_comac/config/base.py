"""What every section of a flowgraph has in common."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo, field_validator


class Section(BaseModel):
    """A table of a flowgraph: immutable, with no unknown key and no NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)

    @field_validator("*", mode="before")
    @classmethod
    def _no_truth_value_for_a_number(cls, value: object, info: ValidationInfo) -> object:
        """Left alone, `symbols = true` would mean 1."""
        kind = cls.model_fields[info.field_name or ""].annotation
        if isinstance(value, bool) and "bool" not in repr(kind):
            raise ValueError("must be a number or a name, not true or false")
        return value


def beside_flowgraph(path: Path, info: ValidationInfo) -> Path:
    """Resolve a relative path against the flowgraph's folder, or else the working directory."""
    folder: Path = (info.context or {}).get("folder") or Path.cwd()
    return folder / path.expanduser()


FilePath = Annotated[Path, AfterValidator(beside_flowgraph)]
