"""Functions as a flowgraph names them."""

import contextlib
import difflib
import sys
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from sdr_comac.errors import ComacError, ConfigError
from sdr_comac.scheme.catalog import PARAMETERS, Parameters, build_task
from sdr_comac.scheme.functions import Function
from sdr_comac.scheme.linear import LinearTask
from sdr_comac.scheme.task import Task
from sdr_comac.section import Section
from sdr_comac.usercode import anchor, load_object

MAX_MAGNITUDE = 1e18
Number = Annotated[float, Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    low, high = ends
    if not high - low > 1e-5 * max(abs(low), abs(high), 1e-13):
        raise ValueError("the first number must be below the second, by 1 part in 100,000 or more")
    return ends


Interval = Annotated[tuple[Number, Number], AfterValidator(_rising)]


class FunctionParameters(Section):
    """Parameters, in a function's own table or, for all functions, in `[network]`."""

    weights: Annotated[list[Number], Field(min_length=1)] | None = None
    floor: Annotated[float, Field(gt=0)] | None = None
    q: Annotated[float, Field(ge=1, le=64)] | None = None
    quantile: Annotated[float, Field(ge=0, le=1)] | None = None
    bins: Annotated[int, Field(ge=2, le=1000)] | None = None
    limits: Interval | None = None
    threshold: Number | None = None
    length: Annotated[int, Field(ge=1, le=10_000)] | None = None

    @field_validator("weights", mode="before")
    @classmethod
    def _from_text(cls, given: Any) -> Any:
        return given.split(",") if isinstance(given, str) else given

    def parameters(self) -> dict[str, Any]:
        """Return those that are set."""
        values = {key: getattr(self, key) for key in FunctionParameters.model_fields}
        return {key: value for key, value in values.items() if value is not None}


class FunctionSpec(FunctionParameters):
    """A built-in function's name, or `file.py:name` for a user's own `Function`."""

    name: str
    label: Annotated[str, Field(min_length=1, max_length=100)] | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, data: Any) -> Any:
        return {"name": data} if isinstance(data, str) else data

    @field_validator("name")
    @classmethod
    def _known(cls, name: str, info: ValidationInfo) -> str:
        if ":" in name:
            return anchor(name, (info.context or {}).get("folder") or Path.cwd())
        known = name.strip().lower().replace("-", "_")
        if known not in PARAMETERS:
            near = difflib.get_close_matches(known, PARAMETERS, n=1)
            hint = f"did you mean {near[0]}? " if near else ""
            raise ValueError(f"{hint}allowed: {', '.join(PARAMETERS)}, or file.py:name")
        return known

    @model_validator(mode="after")
    def _only_its_own_parameters(self) -> Self:
        if extra := self.parameters().keys() - self.takes:
            allowed = ", ".join(self.takes) or "none"
            raise ValueError(f"{self.name} takes no `{min(extra)}`; its parameters: {allowed}")
        return self

    @property
    def takes(self) -> tuple[str, ...]:
        """The names of this function's parameters."""
        return PARAMETERS.get(self.name, ("weights",))

    @property
    def title(self) -> str:
        """The name that results carry."""
        return self.label or self.name.rpartition(":")[2]

    def completed(self, shared: FunctionParameters) -> dict[str, Any]:
        """Return this function's parameters, falling back on the network's."""
        inherited = {key: value for key, value in shared.parameters().items() if key in self.takes}
        return inherited | self.parameters()

    def task(self, shared: FunctionParameters, domain: tuple[float, float], balanced: bool) -> Task:
        """Build the task. For a user's own function, this runs their file."""
        given = Parameters(**self.completed(shared))
        if self.name in PARAMETERS:
            return build_task(self.name, domain, balanced=balanced, given=given, label=self.title)
        # Standard output is for results, so whatever a user's file prints goes beside the logs.
        with contextlib.redirect_stdout(sys.stderr):
            function = load_object(self.name)
            if not isinstance(function, Function):
                kind = type(function).__name__
                raise ConfigError(f"{self.name} is a {kind}, not an sdr_comac.Function(pre, post)")
            try:
                task = LinearTask(
                    self.title, domain, function, balanced=balanced, weights=given.weights
                )
                # Arithmetic may fail at one sum; a wrong signature or name would fail at all.
                with contextlib.suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
                    float(function.post(np.float64(task.high), 1.0))
            except ComacError:
                raise
            except Exception as error:
                raise ConfigError(f"{self.name} fails on the range {domain}: {error!r}") from error
        return task
