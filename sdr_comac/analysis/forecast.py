"""The error of a running network's mean, from its own planner and pooling fed expected values."""

import math
from typing import NamedTuple

import numpy as np

from sdr_comac.analysis.airtime import AirClock
from sdr_comac.arrays import Floats
from sdr_comac.channel.draws import NOMINAL_LEVEL, Draws
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.tasks import build_tasks, min_slot_symbols
from sdr_comac.fusion.framing import FIRST_CALL_ENERGY
from sdr_comac.fusion.level import MAX_CUT_DB, MAX_RAISE_DB, NOISE_SHARE
from sdr_comac.node.burst import LOW_HEADROOM
from sdr_comac.phy.beacon import MIN_FRAME_BYTES
from sdr_comac.phy.dsp import db_to_power
from sdr_comac.phy.energy import detector_for
from sdr_comac.scheme import variance
from sdr_comac.scheme.query import Query
from sdr_comac.scheme.task import Budget, Observation, Passes

SETTLING_RESULTS = 6
WARNING_SHARE = 0.05
"""Power control lets about this share of results have a node that is short of headroom."""
RAISE_DB = MAX_RAISE_DB / 2
"""The level takes some hundred results to rise all the way, so a forecast counts on half."""
MULTIPATH_GAIN_VARIANCE = 1e-4
"""What a channel that is not flat adds to a random-phase burst's relative power error: 0.04 dB,
as calibration measures it on `cheap`."""
NUM_PLACEMENTS, NUM_FADES = 9, 60
ENOUGH_NODES = 2000
"""Large networks are all alike, so placements stop at this many nodes in all."""


class Forecast(NamedTuple):
    """A settled network's rms error, and the passes of one result."""

    rmse: float
    queries: list[Query]


class Fades:
    """The reference channel's power gains, over several placements of the nodes.

    Attributes:
        mean_need: The mean share of its peak power that a node needs for the nominal level.
    """

    def __init__(self, flowgraph: Flowgraph) -> None:
        nodes, channel = flowgraph.num_nodes, flowgraph.channel
        rates = (flowgraph.network.sample_rate_hz, channel.carrier_hz)
        seeds = range(min(NUM_PLACEMENTS, math.ceil(ENOUGH_NODES / nodes)))
        placements = (Draws(channel.impairments(), seed, nodes, *rates) for seed in seeds)
        taps = ([draws.fades(epoch) for epoch in range(NUM_FADES)] for draws in placements)
        self._needs = np.array([NOMINAL_LEVEL / np.abs(np.sum(t, axis=2)) ** 2 for t in taps])
        self.mean_need = float(np.median(self._needs.mean(axis=(1, 2))))

    def ceiling(self, powers: Floats) -> float:
        """Return the level above which nodes with these powers warn too often."""
        peaks = (self._needs * powers).max(axis=2)
        worst = float(np.median(np.quantile(peaks, 1 - WARNING_SHARE, axis=1)))
        return 1 / max(LOW_HEADROOM * worst, 1e-9)


class Forecaster:
    """Predicts one flowgraph's error on steady readings, for any number of symbols."""

    def __init__(self, flowgraph: Flowgraph, readings: Floats, fades: Fades) -> None:
        network = flowgraph.network
        self.clock = AirClock(flowgraph)
        self._least_slot = min_slot_symbols(flowgraph)
        (self.task,) = build_tasks(flowgraph.with_network(symbols=network.max_symbols))
        self.min_symbols = self.task.min_symbols(self._least_slot)
        self._readings, self._fades = readings, fades
        self._tones, self._noise = network.sequences == "tones", db_to_power(-self.clock.snr_db)
        self._spare_headroom = db_to_power(network.snr_db - self.clock.snr_db)
        schedule = self.clock.schedule
        self._detector = detector_for(schedule.waveform)
        self._jitter_symbols = schedule.symbols(schedule.nodes.jitter)
        pilot_symbols = schedule.symbols(schedule.modem.num_samples(MIN_FRAME_BYTES))
        multipath = flowgraph.channel.impairments().delay_spread_s > 0 and not self._tones
        self._gain_variance = (
            2 * db_to_power(-network.snr_db) * fades.mean_need / pilot_symbols
            + schedule.calibrated * 2 / FIRST_CALL_ENERGY
            + multipath * MULTIPATH_GAIN_VARIANCE
        )

    def forecast(self, symbols: int) -> Forecast:
        """Run the planner until its centre and span have settled, and judge the last result."""
        cheap = self.clock.schedule.timed and not self.clock.framing.crowd
        planner, budget = self.task.planner(), Budget(symbols, self._least_slot, cheap)
        level, seen = 1.0, []
        for _ in range(SETTLING_RESULTS):
            plan = planner.passes(budget)
            seen = [self._observe(next(plan), level)]
            while (query := _answer(plan, seen[-1])) is not None:
                seen.append(self._observe(query, level))
            level = self._next_level(seen[-1], level)
        estimate = self.task.estimate(seen)
        assert isinstance(estimate.high, float)
        assert isinstance(estimate.low, float)
        rmse = (estimate.high - estimate.low) / 2 / variance.Z_95
        return Forecast(rmse, [observation.query for observation in seen])

    def _next_level(self, seen: Observation, level: float) -> float:
        """Return where power control would leave the level, over the nominal one."""
        powers = seen.query.powers(self._readings[:, None]).max(axis=1)
        crowd = self.clock.framing.crowd
        ceiling = self._fades.ceiling(np.maximum(powers, 1.0) if crowd else powers)
        wanted = 1.0
        if self.task.adapts_level:
            others = seen.interference_variance + seen.node_gain_variance * seen.square_sums
            excess = seen.noise_variance.sum() / max(NOISE_SHARE * others.sum(), 1e-30)
            wanted = min(level * float(excess) ** 0.7, db_to_power(RAISE_DB))
        return max(min(wanted, ceiling * self._spare_headroom), db_to_power(-MAX_CUT_DB))

    def _observe(self, query: Query, level: float) -> Observation:
        nodes, noise = len(self._readings), self._noise / level
        powers, symbols = query.powers(self._readings[:, None]), query.slot_symbols
        sums, squares = powers.sum(axis=0), np.square(powers).sum(axis=0)
        if self._tones:
            beats, hiss = 0 * sums, variance.tone_variance(sums, noise, symbols, nodes)
        else:
            beats, hiss = self._random_variances(sums, squares, noise, symbols)
        count_variance = 0.0
        if counted := self.clock.framing.count_symbols(query.symbols, self.task.needs_count):
            ones = np.array(float(nodes))
            count_variance = float(sum(self._random_variances(ones, ones, noise, counted)))
        return Observation(
            query=query,
            sums=sums,
            square_sums=squares,
            interference_variance=beats,
            noise_variance=hiss,
            node_gain_variance=self._gain_variance,
            nodes=nodes,
            nodes_variance=count_variance,
            beyond_span=bool(powers.max() > 1),
        )

    def _random_variances(
        self, sums: Floats, squares: Floats, noise: float, symbols: int
    ) -> tuple[Floats, Floats]:
        detector = self._detector
        beats = variance.interference_variance(sums, squares, symbols)
        dimensions = (symbols + self.clock.guard_symbols) * detector.noise_dimensions
        return (
            beats * detector.correlation_symbols * overlap(symbols, self._jitter_symbols),
            variance.cross_variance(sums, noise, symbols)
            + variance.noise_variance(noise, symbols, dimensions),
        )


def overlap(symbols: float, jitter_symbols: float) -> float:
    """Return the mean share by which two bursts overlap, if their starts are uniform.

    Only that share beats, so untimed radios have less interference than the paper's.

    >>> overlap(100, 0), round(overlap(100, 100), 3), round(overlap(100, 10_000), 3)
    (1.0, 0.667, 0.01)
    """
    ratio = symbols / jitter_symbols if jitter_symbols else math.inf
    return 1 - 1 / (3 * ratio) if ratio >= 1 else ratio - ratio**2 / 3


def _answer(plan: Passes, seen: Observation) -> Query | None:
    try:
        return plan.send(seen)
    except StopIteration:
        return None
