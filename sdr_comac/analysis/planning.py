"""Sizing a network for the mean: what each scheme, and TDMA, needs to meet a wanted error."""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtri

from sdr_comac.analysis.forecast import Forecast, Forecaster, peak_shares
from sdr_comac.arrays import Floats
from sdr_comac.config.flowgraph import MAX_SYMBOLS, Flowgraph, Symbols
from sdr_comac.errors import ConfigError
from sdr_comac.readings.generated import GeneratedReadings
from sdr_comac.scheme.tdma import MAX_BITS, Quantiser
from sdr_comac.section import Section

SCHEMES = (("balanced", "random"), ("balanced", "tones"), ("paper", "random"), ("paper", "tones"))
"""In the order of preference, where their air times are alike."""
ALIKE = 1.1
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
    symbols: Symbols | None = None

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
        error: What is exceeded with the wanted outage probability.
        feasible: It can run with these symbols, and meets the wanted error if there is one.
        recommended: The best for the network's own range.
        best: The best of all, TDMA on a narrower range included.
    """

    scheme: str
    sequences: str | None = None
    symbols: int | None = None
    bits: int | None = None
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
        generated = GeneratedReadings(self._nodes, flowgraph.network.seed, low, high).row(0)
        self.mean = float(generated.mean()) if wanted.mean is None else wanted.mean
        self.spread = wanted.spread or float(generated.std())
        if not low <= self.mean <= high:
            raise ConfigError(f"--mean {self.mean:g} must lie in the range {low:g} to {high:g}")
        if self.spread > (high - low) / 2:
            raise ConfigError(
                f"--spread {self.spread:g} is a standard deviation, and readings from {low:g} to "
                f"{high:g} have at most {(high - low) / 2:g}"
            )
        as_generated = wanted.mean is None and wanted.spread is None
        self._of_nodes = generated if as_generated else self._readings(self._nodes)
        self._target = wanted.error / wanted.deviations if wanted.error else math.inf

    def options(self) -> list[Option]:
        """Return every scheme's option, with the choices among them marked."""
        shares, (low, high) = peak_shares(self._flowgraph), self._range
        options = [self._over_the_air(*scheme, shares) for scheme in SCHEMES]
        options.append(self._tdma("tdma", self._range, shares))
        recommended = self._choose(options)
        reach = max(INFORMED_SPREADS * self.spread, 1e-5 * max(abs(low), abs(high)))
        narrow = (max(self.mean - reach, low), min(self.mean + reach, high))
        options.append(self._tdma("tdma-informed", narrow, shares))
        best = self._choose(options)
        return [replace(o, recommended=o is recommended, best=o is best) for o in options]

    def _choose(self, options: list[Option]) -> Option | None:
        """The quickest that meets the error or, with none wanted, the most accurate."""
        costs = [
            ((option.air_time_s if self._wanted.error else option.rmse) or 0.0, option)
            for option in options
            if option.feasible
        ]
        least = min((cost for cost, _ in costs), default=0.0)
        return next((option for cost, option in costs if cost <= ALIKE * least), None)

    def _readings(self, count: int) -> Floats:
        """Return normal quantiles with just the mean and spread, in an order of no meaning."""
        normal = ndtri((np.arange(count) + 0.5) / count)
        readings = np.clip(self.mean + self.spread * normal / (normal.std() or 1.0), *self._range)
        return np.asarray(np.random.default_rng(0).permutation(readings), dtype=np.float64)

    def _over_the_air(self, scheme: str, sequences: str, shares: Floats) -> Option:
        flowgraph = self._flowgraph.with_network(scheme=scheme, sequences=sequences)
        model = Forecaster(flowgraph, self._of_nodes, shares)
        symbols = self._wanted.symbols or self._fewest_symbols(model)
        if symbols < model.min_symbols:
            note = f"needs {model.min_symbols} symbols or more"
            return Option(scheme=scheme, sequences=sequences, note=note)
        option = Option(scheme=scheme, sequences=sequences, symbols=symbols)
        return self._completed(option, model.forecast(symbols))

    def _fewest_symbols(self, model: Forecaster) -> int:
        """Search numbers of two significant digits. On untimed radios the error has a dip."""
        counts = {digits * 10**exponent for exponent in range(6) for digits in range(1, 100)}
        grid = sorted({model.min_symbols} | {n for n in counts if model.min_symbols < n})
        grid = [symbols for symbols in grid if symbols <= MAX_SYMBOLS]
        errors: dict[int, float] = {}

        def meets(symbols: int) -> bool:
            errors[symbols] = model.forecast(symbols).rmse
            return errors[symbols] <= self._target

        for first in range(0, len(grid), 30):
            if meets((some := grid[first : first + 30])[-1]):
                return some[_first(len(some) - 1, lambda index: meets(some[index]))]
        return min(errors, key=errors.__getitem__)

    def _tdma(self, scheme: str, ends: tuple[float, float], shares: Floats) -> Option:
        """Take the fewest bits that meet the error, or else the most that the symbols allow."""

        def forecast(bits: int) -> Forecast:
            flowgraph = self._flowgraph.with_network(scheme="tdma", range=ends, bits=bits)
            step = Quantiser(*ends, bits).step
            # Rounding errors average out over the nodes, unless all lie in one cell.
            independent = self._nodes if step <= 2 * self.spread else 1
            rmse = step / math.sqrt(12 * independent)
            return Forecaster(flowgraph, self._of_nodes, shares).timed(rmse)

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
