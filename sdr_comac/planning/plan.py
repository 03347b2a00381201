"""Sizing a network for the mean: what each scheme, and TDMA, needs to meet a wanted error."""

import bisect
import math
import operator
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from sdr_comac.analysis.closed_form import sends_powers
from sdr_comac.analysis.pools import Workers
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.errors import ConfigError
from sdr_comac.link.query import MAX_SYMBOLS
from sdr_comac.planning.readings import AssumedReadings
from sdr_comac.planning.requirements import Requirements
from sdr_comac.planning.sizing import Figures, Sizing, Source
from sdr_comac.scheme.catalog import SCHEMES
from sdr_comac.scheme.tdma import MAX_BITS, Quantiser

BUILT_IN = (("balanced", "random"), ("balanced", "tones"), ("paper", "random"), ("paper", "tones"))
"""In the order of preference, where their air times are alike."""
ALIKE = 1.1
INFORMED_SPREADS = 4.0
"""`tdma-informed` quantises this many spreads either side of the mean."""
MIN_OK = 0.5
"""A setting will not do if a smaller share of its simulated results is `ok`."""

MAX_TRIALS, MAX_STEP = 3, 8
"""A scheme's search runs at most `MAX_TRIALS` simulations, and from one to the next its symbols
change by at most the factor `MAX_STEP`."""
REACH = 4
"""A search extrapolates from a trial to so many times its symbols. Beyond, it runs another."""
AIM = 0.85
"""With no closed form, a trial aims at this share of the error, as its own scatters by 15 %."""
ROUND_SYMBOLS = sorted({digits * 10**power for power in range(5) for digits in range(1, 101)})
"""The numbers of two digits, up to `MAX_SYMBOLS`."""


@dataclass(frozen=True, kw_only=True)
class Option:
    """One way to compute the mean. Where none of its settings will do, the figures are its best.

    Attributes:
        symbols: Data symbols for one result.
        bits: Of TDMA's quantiser.
        inverts: What its nodes divide their power by.
        error: What is exceeded with the wanted outage probability.
        error_from: Where `rmse` and `error` are from.
        air_time_from: Where `air_time_s` and `results_per_s` are from.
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
    error_from: Source | None = None
    air_time_s: float | None = None
    results_per_s: float | None = None
    air_time_from: Source | None = None
    feasible: bool = False
    recommended: bool = False
    best: bool = False
    note: str = ""


class Plan:
    """The options of one network. A scheme of the user's own is planned beside the built-in."""

    def __init__(self, flowgraph: Flowgraph, wanted: Requirements) -> None:
        for radio in (flowgraph.fusion_radio(), *flowgraph.node_radios()):
            if radio.soapy and radio.board_profile().tx is None:
                raise ConfigError(f"{radio.board or radio.device} cannot transmit")
        self._flowgraph, self._wanted = flowgraph, wanted
        self.readings = AssumedReadings(flowgraph, wanted)
        self._target = wanted.error / wanted.deviations if wanted.error else math.inf

    def options(self, workers: Workers) -> list[Option]:
        """Return every scheme's option, with the choices among them marked."""
        network, readings = self._flowgraph.network, self.readings
        schemes, (low, high) = list(BUILT_IN), network.range
        if network.scheme not in SCHEMES:
            schemes.append((network.scheme, "random"))
            if sends_powers(self._sizing(scheme=network.scheme).scheme):
                schemes.append((network.scheme, "tones"))
        reach = max(INFORMED_SPREADS * readings.spread, 1e-5 * max(abs(low), abs(high)))
        narrow = (max(readings.mean - reach, low), min(readings.mean + reach, high))
        jobs = [partial(self.over_the_air, *scheme) for scheme in schemes]
        jobs.append(partial(self.tdma, "tdma", network.range))
        jobs.append(partial(self.tdma, "tdma-informed", narrow))
        with workers.pool(len(jobs)) as pool:
            options = list(pool(operator.call, jobs))
        recommended, best = self._choose(options[:-1]), self._choose(options)
        return [replace(o, recommended=o is recommended, best=o is best) for o in options]

    def over_the_air(self, scheme: str, sequences: str) -> Option:
        """Take the symbols that were asked for, or else few that meet the error."""
        option, symbols = Option(scheme=scheme, sequences=sequences), self._wanted.symbols
        sizing = self._sizing(scheme=scheme, sequences=sequences)
        least = sizing.scheme.min_symbols()
        if symbols and symbols < least:
            return replace(option, note=f"needs {least} symbols or more")
        if symbols:
            return self._completed(option, sizing.figures(symbols))
        choices = [least, *(count for count in ROUND_SYMBOLS if count > least)]
        search = self._search if sizing.has_closed_form else self._search_by_trials
        return self._completed(option, search(sizing, choices))

    def tdma(self, scheme: str, ends: tuple[float, float]) -> Option:
        """Take the fewest bits that meet the error, or else the most that the symbols allow."""

        def sizing(bits: int) -> Sizing:
            return self._sizing(scheme="tdma", range=ends, bits=bits, symbols=1)

        def symbols(bits: int) -> int:
            return sizing(bits).query(1).symbols

        def rmse(bits: int) -> float:
            step = Quantiser(*ends, bits).step
            # Rounding errors average out over the nodes, unless all lie in one cell.
            independent = self._flowgraph.num_nodes if step <= 2 * self.readings.spread else 1
            return step / math.sqrt(12 * independent)

        most, choices = self._wanted.symbols, list(range(1, MAX_BITS + 1))
        try:
            if most and symbols(1) > most:
                return Option(scheme=scheme, note=f"needs {symbols(1)} symbols or more")
            if most:
                bits = bisect.bisect_right(choices, most, key=symbols)
            else:
                bits = _first(choices, lambda bits: rmse(bits) <= self._target)
            chosen = sizing(bits)
        except ConfigError:
            return Option(scheme=scheme, note="takes too long a pass")
        figures = replace(
            chosen.figures(1), symbols=symbols(bits), rmse=rmse(bits), error_from=Source.CLOSED_FORM
        )
        return self._completed(Option(scheme=scheme, bits=bits), figures)

    def _sizing(self, **keys: object) -> Sizing:
        defaults = {"sequences": "random", "symbols": MAX_SYMBOLS, "tolerance": None}
        flowgraph = self._flowgraph.with_network(**defaults | keys)
        return Sizing(flowgraph, self.readings, self._wanted.simulated_nodes)

    def _search(self, sizing: Sizing, choices: list[int]) -> Figures:
        """Start where the closed form meets the error, and go up while more symbols help."""
        symbols = _first(choices, lambda count: sizing.closed_form(count) <= self._target)
        tried: list[Figures] = []
        for _ in range(MAX_TRIALS):
            near = [count for count in choices if symbols <= count <= REACH * symbols]
            extrapolated = partial(sizing.figures, like=symbols)
            if self._will_do(extrapolated(near[-1])):
                return extrapolated(self._fewest(near, extrapolated))
            tried.append(sizing.figures(symbols))
            if tried[-1] is not _most_accurate(tried):
                break
            symbols = _at_least(choices, MAX_STEP * symbols)
        return _most_accurate(tried)

    def _fewest(self, choices: list[int], figures: Callable[[int], Figures]) -> int:
        return _first(choices, lambda count: self._will_do(figures(count)))

    def _search_by_trials(self, sizing: Sizing, choices: list[int]) -> Figures:
        """Start at the flowgraph's symbols, and step as if the error fell with their root."""
        symbols, tried = _at_least(choices, self._flowgraph.network.symbols), list[Figures]()
        for _ in range(MAX_TRIALS):
            tried.append(sizing.figures(symbols))
            if tried[-1].rmse is None:
                break
            step = min((tried[-1].rmse / (AIM * self._target)) ** 2, MAX_STEP)
            symbols = _at_least(choices, step * symbols)
        enough = [figures for figures in tried if self._will_do(figures)]
        return min(enough, key=lambda figures: figures.symbols, default=_most_accurate(tried))

    def _will_do(self, figures: Figures) -> bool:
        accurate = figures.rmse is not None and figures.rmse <= self._target
        return accurate and figures.trial.ok >= MIN_OK

    def _completed(self, option: Option, figures: Figures) -> Option:
        note = ""
        if figures.trial.ok < MIN_OK:
            note = f"only {100 * figures.trial.ok:.0f} % of its results are ok"
        elif not self._will_do(figures):
            note = "misses the error" if self._wanted.symbols else "cannot reach the error"
        if figures.rmse is not None:
            error = figures.rmse * self._wanted.deviations
            option = replace(option, rmse=figures.rmse, error=error, error_from=figures.error_from)
        return replace(
            option,
            symbols=figures.symbols,
            inverts=figures.trial.inverts,
            air_time_s=round(figures.air_time_s, 9),
            results_per_s=1 / figures.period_s,
            air_time_from=figures.air_time_from,
            feasible=self._will_do(figures),
            note=note,
        )

    def _choose(self, options: list[Option]) -> Option | None:
        """The quickest that meets the error or, with none wanted, the most accurate."""

        def cost(option: Option) -> float:
            return (option.air_time_s if self._wanted.error else option.rmse) or 0.0

        feasible = [option for option in options if option.feasible]
        best = min(feasible, key=cost, default=None)
        if best is None or best.bits:
            return best
        return next(option for option in feasible if cost(option) <= ALIKE * cost(best))


def _first(choices: list[int], holds: Callable[[int], bool]) -> int:
    """Return the first choice from which on `holds` is true, or else the last."""
    return choices[bisect.bisect_left(choices[:-1], True, key=holds)]


def _at_least(choices: list[int], wanted: float) -> int:
    return _first(choices, lambda count: count >= wanted)


def _most_accurate(tried: list[Figures]) -> Figures:
    return min(tried, key=lambda figures: math.inf if figures.rmse is None else figures.rmse)
