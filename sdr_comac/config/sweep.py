"""The `[sweep]` table: the grid that `comac sweep` runs. Other commands ignore it."""

import re
import tomllib
from enum import StrEnum
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, field_validator

from sdr_comac.common.section import Section
from sdr_comac.config.functions import Interval
from sdr_comac.readings.spec import Texts

_COMMA_OUTSIDE_BRACKETS = re.compile(r",(?![^\[]*\])")


class FigureFormat(StrEnum):
    """What a figure can be written as."""

    PNG = "png"
    PDF = "pdf"
    SVG = "svg"


class Axis(NamedTuple):
    """One side of a grid. All of its keys take each value together."""

    keys: tuple[str, ...]
    values: tuple[Any, ...]

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read `KEY=V1,V2`. A value is TOML, or else a word.

        >>> Axis.parse("nodes+symbols=25,50")
        Axis(keys=('nodes', 'symbols'), values=(25, 50))
        >>> Axis.parse("range=[-55, 130],[10,40]").values, Axis.parse("model=lab, room").values
        (([-55, 130], [10, 40]), ('lab', 'room'))
        """
        names, _, listed = text.replace("−", "-").partition("=")
        keys = tuple(key.strip().lstrip("-").replace("-", "_") for key in names.split("+"))
        words = [word.strip() for word in _COMMA_OUTSIDE_BRACKETS.split(listed)]
        if not all([*keys, *words]):
            raise ValueError("each must have the form KEY=V1,V2, such as symbols=250,1000")
        values = tuple(map(_value, words))
        if len(set(map(repr, values))) < len(values):
            raise ValueError(f"{names} has a value twice; --seeds repeats a point")
        return cls(keys, values)


def _value(word: str) -> Any:
    try:
        value = tomllib.loads(f"value = {word}")["value"]
    except (ValueError, RecursionError):
        return word
    return value if isinstance(value, int | float | str | list) else word


class SweepSpec(Section):
    """What is swept, and how it is judged.

    Attributes:
        over: An axis of the grid, as `KEY=V1,V2`. The last changes fastest.
        seeds: Runs per point, which are pooled. Their seeds count up from the network's.
        uniform: Draw each reading anew, uniformly from this interval, as the paper does.
        error: A result that is off by this much or more is in outage.
        warm_up: How many of each run's first rounds the summary leaves out.
        figure_formats: In which the figures are written, beside PNG.
    """

    over: Annotated[Texts, Field(max_length=8)] = ()
    seeds: Annotated[int, Field(ge=1, le=1000)] = 1
    uniform: Interval | None = None
    error: Annotated[float, Field(gt=0)] | None = None
    warm_up: Annotated[int, Field(ge=0)] = 0
    figure_formats: tuple[FigureFormat, ...] = ()

    @field_validator("over")
    @classmethod
    def _are_axes(cls, texts: tuple[str, ...]) -> tuple[str, ...]:
        for text in texts:
            Axis.parse(text)
        return texts

    @property
    def axes(self) -> list[Axis]:
        """The grid's sides."""
        return [Axis.parse(text) for text in self.over]
