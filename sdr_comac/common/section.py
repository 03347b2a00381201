"""Tables of settings: what they have in common, and how a wrong one is explained."""

import difflib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    ValidationError,
    ValidationInfo,
    field_validator,
)
from pydantic_core import ErrorDetails

from sdr_comac.common.usercode import anchor
from sdr_comac.errors import ConfigError

Model = TypeVar("Model", bound=BaseModel)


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


def own_code(reference: str, info: ValidationInfo) -> str:
    """Resolve `file.py:name` in the same way."""
    return anchor(reference, (info.context or {}).get("folder") or Path.cwd())


FilePath = Annotated[Path, AfterValidator(beside_flowgraph)]
OwnCode = Annotated[str, AfterValidator(own_code)]


def validate(model: type[Model], data: Mapping[str, Any], origin: str) -> Model:
    """Check one table. An error names `origin`, the key and what is allowed."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = (f"{origin}: {explain(model, problem)}" for problem in error.errors()[:5])
        raise ConfigError("\n".join(problems)) from None


def explain(model: type[BaseModel], problem: ErrorDetails) -> str:
    """Word one problem with a table: its key, its value, and what is allowed."""
    key, table = "", model
    for part in problem["loc"]:
        if isinstance(part, int):
            key += f"[{part}]"
        elif part in table.model_fields:
            key += f".{part}"
            table = _table_in(table.model_fields[part].annotation) or table
        elif problem["type"] == "extra_forbidden" and part == problem["loc"][-1]:
            near = difflib.get_close_matches(part, table.model_fields, n=1)
            hint = f"did you mean {near[0]}? " if near else ""
            for name, field in model.model_fields.items():
                if (home := _table_in(field.annotation)) and part in home.model_fields:
                    hint = hint or f"it belongs in [{name}]; "
            allowed = ", ".join(sorted(table.model_fields))
            return f"{f'{key}.{part}'[1:]}: unknown key; {hint}allowed: {allowed}"
    message = problem["msg"].removeprefix("Value error, ").replace("Input should", "must")
    message = message.replace("be a valid dictionary or instance of", "be a table, like")
    value = problem["input"]
    hidden = isinstance(value, dict | BaseModel) or "@" in str(value)  # A URL may hold a password.
    shown = "" if hidden else f" = {repr(value)[:80]}"
    return f"{key[1:]}{shown}: {message}" if key else message


def _table_in(annotation: Any) -> type[BaseModel] | None:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return annotation
    return next(filter(None, map(_table_in, typing.get_args(annotation))), None)
