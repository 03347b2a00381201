"""Sizing a network for the mean: what each scheme, and TDMA, needs to meet a wanted error."""

import bisect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtr, ndtri

from sdr_comac.analysis.airtime import AirClock, Duration
from sdr_comac.analysis.forecast import Fades, Forecaster
from sdr_comac.analysis.tdma import MAX_BITS, Quantiser
from sdr_comac.arrays import Floats
from sdr_comac.config.flowgraph import MAX_SYMBOLS, Flowgraph, Symbols
from sdr_comac.errors import ConfigError
from sdr_comac.phy.dsp import db_to_power
from sdr_comac.readings.generated import GeneratedReadings
from sdr_comac.section import Section

SCHEMES = (("balanced", "random"), ("balanced", "tones"), ("paper", "random"), ("paper", "tones"))
"""In the order of preference, where their air times are alike."""
ALIKE = 1.1
INFORMED_SPREADS = 4.0
"""`tdma-informed` quantises this many spreads either side of the mean."""
MAX_REPEATS = 4096


class Wish(Section):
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
        bits: Of TDMA's quantiser. Each is sent symbols / (nodes · bits) times.
        error: What is exceeded with the wanted outage probability.
        feasible: It can run with these symbols, and meets the wanted error if there is one.
        recommended: The best that `comac run` offers.
        best: The best of all, TDMA included.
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
        mean, spread: As wished, or else as `comac run` generates them.
    """

    def __init__(self, flowgraph: Flowgraph, wish: Wish) -> None:
        self._flowgraph, self._wish, self._nodes = flowgraph, wish, flowgraph.num_nodes
        low, high = self._range = flowgraph.network.range
        for radio in (flowgraph.fusion_radio(), *flowgraph.node_radios()):
            if radio.soapy and radio.board_profile().tx is None:
                raise ConfigError(f"{radio.board or radio.device} cannot transmit")
        generated = GeneratedReadings(self._nodes, flowgraph.network.seed, low, high).row(0)
        self.mean = float(generated.mean()) if wish.mean is None else wish.mean
        self.spread = wish.spread or float(generated.std())
        if not low <= self.mean <= high:
            raise ConfigError(f"--mean {self.mean:g} must lie in the range {low:g} to {high:g}")
        if self.spread > (high - low) / 2:
            raise ConfigError(
                f"--spread {self.spread:g} is a standard deviation, and readings from {low:g} to "
                f"{high:g} have at most {(high - low) / 2:g}"
            )
        as_generated = wish.mean is None and wish.spread is None
        self._of_nodes = generated if as_generated else self._readings(self._nodes)
        self._target = wish.error / wish.deviations if wish.error else math.inf

    def options(self) -> list[Option]:
        """Return every scheme's option and TDMA's, with the choices among them marked."""
        fades, clock = Fades(self._flowgraph), AirClock(self._flowgraph)
        own = [self._at_once(scheme, sequences, fades) for scheme, sequences in SCHEMES]
        reach = max(INFORMED_SPREADS * self.spread, 1e-9 * (self._range[1] - self._range[0]))
        narrow = (max(self.mean - reach, self._range[0]), min(self.mean + reach, self._range[1]))
        rivals = [self._in_turn("tdma", self._range, clock)]
        rivals.append(self._in_turn("tdma-informed", narrow, clock))
        recommended, best = self._choose(own), self._choose(own + rivals)
        return [
            replace(option, recommended=option is recommended, best=option is best)
            for option in own + rivals
        ]

    def _choose(self, options: list[Option]) -> Option | None:
        """The quickest that meets the error or, with none wanted, the most accurate."""
        costs = [
            ((option.air_time_s if self._wish.error else option.rmse) or 0.0, option)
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

    def _at_once(self, scheme: str, sequences: str, fades: Fades) -> Option:
        flowgraph = self._flowgraph.with_network(scheme=scheme, sequences=sequences)
        model = Forecaster(flowgraph, self._of_nodes, fades)
        symbols = self._wish.symbols or self._fewest_symbols(model)
        if symbols < model.min_symbols:
            note = f"needs {model.min_symbols} symbols or more"
            return Option(scheme=scheme, sequences=sequences, note=note)
        rmse, queries = model.forecast(symbols)
        duration = model.clock.at_once(queries, model.task.needs_count)
        option = Option(scheme=scheme, sequences=sequences, symbols=symbols)
        return self._completed(option, rmse, duration)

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

    def _in_turn(self, scheme: str, ends: tuple[float, float], clock: AirClock) -> Option:
        """Choose TDMA's bits, and how often each is repeated."""
        budget = (self._wish.symbols or MAX_SYMBOLS) // self._nodes
        if not budget:
            return Option(scheme=scheme, note=f"needs {self._nodes} symbols or more")
        readings, snr = self._readings(4096), db_to_power(self._flowgraph.network.snr_db)

        def rmse(bits: int, repeats: int) -> float:
            bit_error_rate = float(ndtr(-math.sqrt(2 * snr * repeats)))
            bias, variance = Quantiser(*ends, bits).error_moments(readings, bit_error_rate)
            return math.sqrt(bias**2 + variance / self._nodes)

        def fewest_repeats(bits: int) -> int:
            most = min(budget // bits, MAX_REPEATS)
            if self._wish.symbols:
                return most
            return 1 + _first(most - 1, lambda index: rmse(bits, index + 1) <= self._target)

        settings = [(bits, fewest_repeats(bits)) for bits in range(1, min(MAX_BITS, budget) + 1)]
        enough = [pair for pair in settings if rmse(*pair) <= self._target]
        if enough and not self._wish.symbols:
            bits, repeats = min(enough, key=math.prod)
        else:
            bits, repeats = min(settings, key=lambda pair: rmse(*pair))
        option = Option(scheme=scheme, symbols=self._nodes * bits * repeats, bits=bits)
        duration = clock.in_turn(self._nodes, bits * repeats)
        return self._completed(option, rmse(bits, repeats), duration)

    def _completed(self, option: Option, rmse: float, duration: Duration) -> Option:
        missed = "misses the error" if self._wish.symbols else "cannot reach the error"
        return replace(
            option,
            rmse=rmse,
            error=rmse * self._wish.deviations,
            air_time_s=round(duration.air_time_s, 9),
            results_per_s=1 / duration.period_s,
            feasible=rmse <= self._target,
            note="" if rmse <= self._target else missed,
        )


def _first(count: int, holds: Callable[[int], bool]) -> int:
    """Return the first index below `count` from which on `holds` is true, or else `count`."""
    return bisect.bisect_left(range(count), True, key=holds)
