"""What a plan is asked for. The command line reads this without loading SciPy."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from sdr_comac.common.section import Section
from sdr_comac.config.flowgraph import MAX_NODES
from sdr_comac.link.query import MAX_SYMBOLS

SETTLING_ROUNDS = 8
"""A simulation's first rounds are left out. In them, the balanced scheme finds its centre."""


class Requirements(Section):
    """What the readings are like, what is wanted of a result, and how much may be simulated.

    Attributes:
        mean: Of the readings; by default that of generated ones.
        spread: The readings' standard deviation across the nodes; by default generated ones'.
        error: To stay within, in the readings' unit.
        outage: The share of results that may be off by `error` or more.
        symbols: Predict the error of this many, rather than find the fewest that meet it.
        simulated_nodes: The most that a simulation has. Larger networks are extrapolated.
        simulated_rounds: The most that a simulation has.
    """

    mean: float | None = None
    spread: Annotated[float, Field(gt=0)] | None = None
    error: Annotated[float, Field(gt=0)] | None = None
    outage: Annotated[float, Field(ge=1e-9, lt=1)] = 0.05
    symbols: Annotated[int, Field(ge=1, le=MAX_SYMBOLS)] | None = None
    simulated_nodes: Annotated[int, Field(ge=4, le=MAX_NODES)] = 16
    simulated_rounds: Annotated[int, Field(ge=1, le=1000)] = 32

    @model_validator(mode="after")
    def _has_an_aim(self) -> Self:
        if self.error is None and self.symbols is None:
            raise ValueError("give --error, the error to stay within, or --symbols to spend")
        return self

    @property
    def deviations(self) -> float:
        """How many rms errors are exceeded with the probability `outage`."""
        from scipy.special import ndtri

        return float(-ndtri(self.outage / 2))
