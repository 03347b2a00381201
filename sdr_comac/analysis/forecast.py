"""A running network's error and air time: its own scheme, power control and timing, on averages."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sdr_comac.arrays import Floats
from sdr_comac.channel.draws import NOMINAL_LEVEL, Draws
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.link import air_for, link_of
from sdr_comac.config.schemes import schemes_of
from sdr_comac.fusion.power_control import PowerControl
from sdr_comac.link.beacon import Probe
from sdr_comac.link.faults import Fault
from sdr_comac.link.framing import FIRST_PROBE_ENERGY, Framing, converter_snr_db
from sdr_comac.link.presence import Report
from sdr_comac.link.query import Query
from sdr_comac.link.timing import pass_timing
from sdr_comac.node.burst import report
from sdr_comac.phy.dsp import db_to_power
from sdr_comac.scheme.base import Budget, Scheme
from sdr_comac.scheme.signals import Contribution, LinkBudget, Observation
from sdr_comac.scheme.variance import Z_95

SETTLING_RESULTS, JUDGED_RESULTS = 8, 40
MULTIPATH_GAIN_VARIANCE = 1e-4
"""What multipath adds to a random-phase burst's relative power error. Empirical."""
MAX_PLACEMENTS, ENOUGH_NODES = 9, 2000
"""Large networks are all alike, so placements stop at this many nodes in all."""


class Forecast(NamedTuple):
    """A settled network's rms error, and one result's symbols, air time and period."""

    rmse: float
    symbols: int
    air_time_s: float
    period_s: float


def peak_shares(flowgraph: Flowgraph) -> Floats:
    """Return the share of its peak that each node needs for the nominal level, in each round.

    The nodes are placed in several ways, and the placement whose worst fades are typical is taken.
    """
    spec, rounds = air_for(flowgraph), range(SETTLING_RESULTS + JUDGED_RESULTS)
    seeds = range(min(MAX_PLACEMENTS, math.ceil(ENOUGH_NODES / spec.num_nodes)))
    placements = (Draws(replace(spec, seed=seed)) for seed in seeds)
    taps = np.array([[draws.fades(epoch) for epoch in rounds] for draws in placements])
    shares = NOMINAL_LEVEL / np.abs(taps.sum(axis=3)).astype(np.float64) ** 2
    return np.asarray(shares[np.argsort(np.quantile(shares, 0.99, axis=(1, 2)))[len(seeds) // 2]])


class Forecaster:
    """Predicts one flowgraph's results on steady readings, for any number of symbols."""

    def __init__(self, flowgraph: Flowgraph, readings: Floats, shares: Floats) -> None:
        self._flowgraph = flowgraph = flowgraph.with_network(symbols=flowgraph.network.max_symbols)
        [self._scheme] = schemes_of(flowgraph)
        link = self._link = link_of(flowgraph, [self._scheme])
        most_db = converter_snr_db(_receiver_bits(flowgraph), link.num_nodes)
        self._framing = Framing(link, min(link.snr_db, most_db))
        self.min_symbols = self._scheme.min_symbols()
        self._readings = readings
        self._inputs = [Contribution(k, x) for k, x in enumerate(readings.tolist())]
        self._shares = shares * db_to_power(self._framing.snr_db - link.snr_db)
        schedule = link.schedule
        frame = self._framing.data_beacon(0, Query(), ()).encode()
        pilot_symbols = schedule.symbols(schedule.modem.num_samples(len(frame)))
        multipath = flowgraph.channel.impairments().delay_spread_s > 0 and not link.tones
        self._gain_variance = (
            2 * db_to_power(-link.snr_db) * float(shares.mean()) / pilot_symbols
            + link.calibrates * 2 / FIRST_PROBE_ENERGY
            + multipath * MULTIPATH_GAIN_VARIANCE
        )

    def forecast(self, symbols: int) -> Forecast:
        """Run rounds until centre, span and level have settled, and judge those that follow."""
        framing, scheme = (
            self._framing,
            type(self._scheme)(self._scheme.aggregate, self._scheme.medium),
        )
        power = PowerControl(scheme, framing.snr_db, enabled=self._link.power_control)
        budget, results = Budget(symbols, framing.snr_db), []
        for shares in self._shares:
            plan, seen = scheme.passes(budget), list[Observation]()
            try:
                while True:
                    seen.append(
                        self._run(scheme, plan.send(seen[-1] if seen else None), power, shares)
                    )
            except StopIteration:
                power.end_result()
            results.append(seen)
        judged = results[SETTLING_RESULTS:]
        estimates = [scheme.estimate(seen) for seen in judged]
        widths = np.array([[each.low, each.high] for each in estimates]) @ (-1, 1)
        typical = sorted(judged, key=len)[len(judged) // 2]
        return self.timed(math.sqrt(np.mean(widths**2)) / 2 / Z_95, [s.query for s in typical])

    def timed(self, rmse: float, queries: list[Query] | None = None) -> Forecast:
        """Add what a result's passes take; by default, those of a scheme that has only one."""
        scheme, schedule = self._scheme, self._link.schedule
        queries = queries or [scheme.slots(Budget(1, self._framing.snr_db))]
        probes = (Probe(0, 0.0, True),) * (self._link.calibrates and scheme.needs_equal_gains)
        beacons = [self._framing.data_beacon(0, q, probes) for q in queries]
        timings = [pass_timing(beacon, schedule, self._link.key) for beacon in beacons]
        period_s = sum(timing.period for timing in timings) / schedule.sample_rate_hz
        air_time_s = sum(timing.air_time_s for timing in timings)
        return Forecast(rmse, sum(query.symbols for query in queries), air_time_s, period_s)

    def _run(
        self, scheme: Scheme, query: Query, power: PowerControl, shares: Floats
    ) -> Observation:
        """Return what one pass is expected to show, and tell power control what the nodes say."""
        schedule, nodes = self._link.schedule, len(self._inputs)
        beacon = self._framing.data_beacon(0, query, ())
        level = db_to_power(power.level_db(query, beacon.guard_symbols))
        noise = db_to_power(-self._framing.snr_db) / level
        link = LinkBudget(noise, beacon.guard_symbols, schedule.symbols(schedule.nodes.jitter))
        strongest = query.powers(self._readings[:, None]).max(axis=1)
        needed = level * shares * strongest
        said = [report(*pair) for pair in zip(strongest.tolist(), needed.tolist(), strict=True)]
        seen = Observation(
            **vars(scheme.predict(self._inputs, query, link)),
            query=query,
            node_gain_variance=self._gain_variance,
            nodes=nodes,
            beyond_span=Report.BEYOND_SPAN in said or Report.FAR_BEYOND_SPAN in said,
        )
        faults = [Fault.CANNOT_INVERT] * any(not each.sent for each in said)
        warnings = said.count(Report.LOW_HEADROOM) + said.count(Report.SHORT_OF_POWER)
        power.learn(seen, faults, warnings, seen.beyond_span)
        return seen


def _receiver_bits(flowgraph: Flowgraph) -> int | None:
    radio = flowgraph.fusion_receiver() or flowgraph.fusion_radio()
    of_board = radio.board_profile().bits if radio.soapy else 0
    of_channel = flowgraph.channel.impairments().bits if radio.emulated else 0
    return min(filter(None, (of_board, of_channel)), default=None)
