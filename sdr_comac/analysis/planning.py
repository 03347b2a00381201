"""Sizing a network for the mean: what each scheme, and TDMA, needs to meet a wanted error."""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtri

from sdr_comac.analysis.fading import Fading
from sdr_comac.analysis.forecast import Forecast, Forecaster
from sdr_comac.arrays import Floats
from sdr_comac.config.flowgraph import MAX_SYMBOLS, Flowgraph
from sdr_comac.config.schemes import schemes_of
from sdr_comac.errors import ConfigError
from sdr_comac.readings.generated import GeneratedReadings
from sdr_comac.scheme.random_phase import RandomPhase
from sdr_comac.scheme.tdma import MAX_BITS, Quantiser
from sdr_comac.section import Section

SCHEMES = (("balanced", "random"), ("balanced", "tones"), ("paper", "random"), ("paper", "tones"))
"""In the order of preference, where their air times are alike."""
ALIKE = 1.1
SEARCH_STRIDE = 45
"""Of the 90 numbers of two digits in a decade."""
SETTLING_ROUNDS, MIN_ROUNDS, MAX_ROUNDS, ENOUGH_READINGS = 8, 32, 128, 8192
"""Power control takes about a hundred rounds to settle. A large network is spared those."""
INFORMED_SPREADS = 4.0
"""`tdma-informed` quantises this many spreads either side of the mean."""


class Requirements(Section):
    """What the readings are like, and what is wanted of a result.

    Attributes:
        mean, spread: Of the readings across the nodes; by default those of generated readings.
        error, outage: A result may be off by `error` or more with the probability `outage`.
        symbols: Spend this many, rather than the fewest that meet the error.
    """

    mean: float | None = None
    spread: Annotated[float, Field(gt=0)] | None = None
    error: Annotated[float, Field(gt=0)] | None = None
    outage: Annotated[float, Field(ge=1e-9, lt=1)] = 0.05
    symbols: Annotated[int, Field(ge=1, le=MAX_SYMBOLS)] | None = None

    @model_validator(mode="after")
    def _has_an_aim(self) -> Self:
        if self.error is None and self.symbols is None:
            raise ValueError("give --error, the error to stay within, or --symbols to spend")
        return self

    @property
    def deviations(self) -> float:
        """How many rms errors are exceeded with the probability `outage`."""
        return float(-ndtri(self.outage / 2))


@dataclass(frozen=True, kw_only=True)
class Option:
    """One way to compute the mean. Where none of its settings will do, the figures are its best.

    Attributes:
        symbols: Data symbols for one result.
        bits: Of TDMA's quantiser.
        inverts: What its nodes divide their power by.
        error: What is exceeded with the wanted outage probability.
        feasible: It can run with these symbols, and meets the wanted error if there is one.
        recommended: The best for the network's own range.
        best: The best of all, TDMA on a narrower range included.
    """

    scheme: str
    sequences: str | None = None
    symbols: int | None = None
    bits: int | None = None
    inverts: str | None = None
    rmse: float | None = None
    error: float | None = None
    air_time_s: float | None = None
    results_per_s: float | None = None
    feasible: bool = False
    recommended: bool = False
    best: bool = False
    note: str = ""


class Plan:
    """The options of one network.

    Attributes:
        mean, spread: As given, or else as `comac run` generates them.
    """

    def __init__(self, flowgraph: Flowgraph, wanted: Requirements) -> None:
        self._flowgraph, self._wanted, self._nodes = flowgraph, wanted, flowgraph.num_nodes
        low, high = self._range = flowgraph.network.range
        for radio in (flowgraph.fusion_radio(), *flowgraph.node_radios()):
            if radio.soapy and radio.board_profile().tx is None:
                raise ConfigError(f"{radio.board or radio.device} cannot transmit")
        field = GeneratedReadings(self._nodes, flowgraph.network.seed, low, high)
        rounds = min(max(ENOUGH_READINGS // self._nodes, MIN_ROUNDS), MAX_ROUNDS)
        generated = np.array([*map(field.row, range(SETTLING_ROUNDS + rounds))])
        self.mean = float(generated.mean()) if wanted.mean is None else wanted.mean
        self.spread = wanted.spread or float(generated.std(axis=1).mean())
        if not low <= self.mean <= high:
            raise ConfigError(f"--mean {self.mean:g} must lie in the range {low:g} to {high:g}")
        if self.spread > (high - low) / 2:
            raise ConfigError(
                f"--spread {self.spread:g} is a standard deviation, and readings from {low:g} to "
                f"{high:g} have at most {(high - low) / 2:g}"
            )
        as_generated = wanted.mean is None and wanted.spread is None
        self._rows = generated if as_generated else self._readings(generated.shape)
        self._fading = Fading(flowgraph)
        self._target = wanted.error / wanted.deviations if wanted.error else math.inf

    def options(self) -> list[Option]:
        """Return every scheme's option, with the choices among them marked."""
        low, high = self._range
        options = [self.over_the_air(*scheme) for scheme in SCHEMES]
        options.append(self.tdma("tdma", self._range))
        recommended = self._choose(options)
        reach = max(INFORMED_SPREADS * self.spread, 1e-5 * max(abs(low), abs(high)))
        narrow = (max(self.mean - reach, low), min(self.mean + reach, high))
        options.append(self.tdma("tdma-informed", narrow))
        best = self._choose(options)
        return [replace(o, recommended=o is recommended, best=o is best) for o in options]

    def _choose(self, options: list[Option]) -> Option | None:
        """The quickest that meets the error or, with none wanted, the most accurate."""

        def cost(option: Option) -> float:
            return (option.air_time_s if self._wanted.error else option.rmse) or 0.0

        feasible = [option for option in options if option.feasible]
        best = min(feasible, key=cost, default=None)
        if best is None or best.bits:
            return best
        return next(option for option in feasible if cost(option) <= ALIKE * cost(best))

    def _readings(self, shape: tuple[int, ...]) -> Floats:
        """Return rounds of normal quantiles with just the mean and spread, in any order."""
        normal = np.broadcast_to(ndtri((np.arange(self._nodes) + 0.5) / self._nodes), shape)
        readings = np.clip(self.mean + self.spread * normal / (normal.std() or 1.0), *self._range)
        return np.asarray(np.random.default_rng(0).permuted(readings, axis=1), dtype=np.float64)

    def over_the_air(self, scheme: str, sequences: str) -> Option:
        """Take the symbols that were asked for, or else the fewest that meet the error."""
        enough = 2 * max(self._nodes, RandomPhase.min_slot_symbols)
        keys = {"scheme": scheme, "sequences": sequences, "symbols": enough, "tolerance": None}
        flowgraph = self._flowgraph.with_network(**keys)
        least = schemes_of(flowgraph, planned=True)[0].min_symbols()

        @cache
        def forecast(symbols: int) -> Forecast:
            model = Forecaster(flowgraph, self._fading, self._rows, symbols)
            return model.forecast(SETTLING_ROUNDS)

        symbols = self._wanted.symbols or self._fewest_symbols(forecast, least)
        if symbols < least:
            return Option(scheme=scheme, sequences=sequences, note=f"needs {least} symbols or more")
        option = Option(scheme=scheme, sequences=sequences, symbols=symbols)
        return self._completed(option, forecast(symbols))

    def _fewest_symbols(self, forecast: Callable[[int], Forecast], least: int) -> int:
        """Search numbers of two digits. With untimed radios or motion, the error has a dip."""
        counts = {digits * 10**exponent for exponent in range(6) for digits in range(1, 100)}
        grid = sorted({least} | {count for count in counts if least < count <= MAX_SYMBOLS})
        blocks = [
            grid[first : first + SEARCH_STRIDE] for first in range(0, len(grid), SEARCH_STRIDE)
        ]
        for some in blocks:
            if forecast(some[-1]).rmse <= self._target:
                return some[
                    bisect.bisect_left(some, True, key=lambda n: forecast(n).rmse <= self._target)
                ]
        return min((some[-1] for some in blocks), key=lambda count: forecast(count).rmse)

    def tdma(self, scheme: str, ends: tuple[float, float]) -> Option:
        """Take the fewest bits that meet the error, or else the most that the symbols allow."""

        @cache
        def forecast(bits: int) -> Forecast:
            flowgraph = self._flowgraph.with_network(scheme="tdma", range=ends, bits=bits)
            step = Quantiser(*ends, bits).step
            # Rounding errors average out over the nodes, unless all lie in one cell.
            independent = self._nodes if step <= 2 * self.spread else 1
            rmse = step / math.sqrt(12 * independent)
            model = Forecaster(flowgraph, self._fading, self._rows[:1], 1)
            return model.forecast()._replace(errors=np.array([rmse]))

        most = self._wanted.symbols
        try:
            if most and (least := forecast(1).symbols) > most:
                return Option(scheme=scheme, note=f"needs {least} symbols or more")
            bits = 1 + _first(
                MAX_BITS - 1,
                lambda k: (
                    forecast(k + 2).symbols > most if most else forecast(k + 1).rmse <= self._target
                ),
            )
            found = forecast(bits)
        except ConfigError:
            return Option(scheme=scheme, note="takes too long a pass")
        return self._completed(Option(scheme=scheme, symbols=found.symbols, bits=bits), found)

    def _completed(self, option: Option, forecast: Forecast) -> Option:
        rmse = forecast.rmse
        missed = "misses the error" if self._wanted.symbols else "cannot reach the error"
        return replace(
            option,
            inverts=forecast.inversion,
            rmse=rmse,
            error=rmse * self._wanted.deviations,
            air_time_s=round(forecast.air_time_s, 9),
            results_per_s=1 / forecast.period_s,
            feasible=rmse <= self._target,
            note="" if rmse <= self._target else missed,
        )


def _first(count: int, holds: Callable[[int], bool]) -> int:
    """Return the first index below `count` from which on `holds` is true, or else `count`."""
    return bisect.bisect_left(range(count), True, key=holds)
