"""Functions as a flowgraph names them."""

import contextlib
import difflib
import sys
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, ValidationInfo, field_validator, model_validator

from sdr_comac.common.section import Section, own_code
from sdr_comac.common.usercode import load_object
from sdr_comac.errors import ConfigError
from sdr_comac.scheme.aggregate import MAX_BINS, MAX_LENGTH, PARAMETERS, Aggregate, built_in
from sdr_comac.scheme.functions import Function, pre_range

MAX_MAGNITUDE = 1e18
Number = Annotated[float, Field(ge=-MAX_MAGNITUDE, le=MAX_MAGNITUDE)]


def _rising(ends: tuple[float, float]) -> tuple[float, float]:
    low, high = ends
    if not high - low > 1e-5 * max(abs(low), abs(high), 1e-13):
        raise ValueError("the first number must be below the second, by 1 part in 100,000 or more")
    return ends


Interval = Annotated[tuple[Number, Number], AfterValidator(_rising)]


class FunctionParameters(Section):
    """Parameters, in a function's own table or, for all functions, in `[network]`.

    Attributes:
        weights: One per node, for weighted_sum, vector_mean or a function of your own.
        floor: The lowest valid reading of geomean.
        q: The exponent of a q-norm; unless given, 2 for norm, and 8 for norm_max.
        quantile: Which one the function quantile finds, from 0 to 1.
        bins: Of histogram; 10 unless given.
        limits: Of histogram; the range unless given.
        threshold: For count_above, alarm and vote.
        length: The components of a reading, for vector_mean and vector_vote.
    """

    weights: Annotated[list[Number], Field(min_length=1)] | None = None
    floor: Annotated[float, Field(gt=0)] | None = None
    q: Annotated[float, Field(ge=1, le=64)] | None = None
    quantile: Annotated[float, Field(ge=0, le=1)] | None = None
    bins: Annotated[int, Field(ge=2, le=MAX_BINS)] | None = None
    limits: Interval | None = None
    threshold: Number | None = None
    length: Annotated[int, Field(ge=1, le=MAX_LENGTH)] | None = None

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
            return own_code(name, info)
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

    def __str__(self) -> str:
        return self.title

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

    def aggregate(self, shared: FunctionParameters, domain: tuple[float, float]) -> Aggregate:
        """Define the function. For a user's own, this runs their file."""
        given = self.completed(shared)
        if self.name in PARAMETERS:
            return built_in(self.name, domain, self.title, **given)
        function = load_own(self.name, Function)
        try:
            high = pre_range(function, domain)[1]
            # Arithmetic may fail at one sum; a wrong signature or name would fail at all.
            with contextlib.suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):
                float(function.post(np.float64(high), 1.0))
        except Exception as error:
            raise ConfigError(f"{self.name} fails on the range {domain}: {error!r}") from error
        return Aggregate(self.name, self.title, domain, function, **given)


def load_own(reference: str, kind: type) -> Any:
    """Import a user's `Function`, or their subclass of `Scheme` or `Impairment`."""
    # Standard output is for results, so whatever a user's file prints goes beside the logs.
    with contextlib.redirect_stdout(sys.stderr):
        found = load_object(reference)
    if kind is Function and not isinstance(found, Function):
        what = type(found).__name__
        raise ConfigError(f"{reference} is a {what}, not an sdr_comac.Function(pre, post)")
    if kind is not Function and not (isinstance(found, type) and issubclass(found, kind)):
        raise ConfigError(f"{reference} is no subclass of sdr_comac.kit.{kind.__name__}")
    if missing := sorted(getattr(found, "__abstractmethods__", ())):
        raise ConfigError(f"{reference} lacks the method {', '.join(missing)}")
    return found
