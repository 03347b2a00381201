"""What every section of a flowgraph has in common."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, BaseModel, ConfigDict, ValidationInfo


class Section(BaseModel):
    """A table of a flowgraph: immutable, with no unknown key and no NaN."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True)


def beside_flowgraph(path: Path, info: ValidationInfo) -> Path:
    """Resolve a relative path against the flowgraph's folder, or else the working directory."""
    folder: Path = (info.context or {}).get("folder") or Path.cwd()
    return folder / path.expanduser()


FilePath = Annotated[Path, AfterValidator(beside_flowgraph)]
