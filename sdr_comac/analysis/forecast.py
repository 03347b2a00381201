"""A running network's error and air time: its own scheme, power control and timing, on averages.

No samples are made. Each pass is given what its detector is expected to show, with the variances.
"""

import math
from dataclasses import replace
from typing import NamedTuple, TypeGuard

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr, ndtri

from sdr_comac.analysis.airtime import PassPlanner
from sdr_comac.analysis.fading import Fading, Inversion, Residual
from sdr_comac.arrays import Floats
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.schemes import schemes_of
from sdr_comac.fusion.offsets import FADING_MEMORY_PASSES
from sdr_comac.fusion.pacing import PROVEN_TRIES
from sdr_comac.fusion.power_control import MAX_WARNINGS, PowerControl
from sdr_comac.fusion.scatter import COMMON_VARIANCE
from sdr_comac.link.faults import Fault
from sdr_comac.link.framing import FIRST_PROBE_ENERGY, PRESENCE_ENERGY, PROBE_ENERGY
from sdr_comac.link.layout import REFERENCE_POWER
from sdr_comac.link.presence import Report
from sdr_comac.link.query import PowerMap, Query
from sdr_comac.node.burst import report
from sdr_comac.phy.dsp import db_to_power
from sdr_comac.scheme import tdma
from sdr_comac.scheme.aggregate import PARAMETERS
from sdr_comac.scheme.balanced import BalancedScheme
from sdr_comac.scheme.base import Budget, Scheme
from sdr_comac.scheme.linear import LinearScheme, pool
from sdr_comac.scheme.paper import PaperScheme
from sdr_comac.scheme.signals import Contribution, LinkBudget, Observation, Statistic
from sdr_comac.scheme.tones import EQUALISED_VARIANCE
from sdr_comac.scheme.variance import Z_95

MULTIPATH_GAIN_VARIANCE = 1e-4
"""What multipath adds to a random-phase burst's relative power error. Empirical."""
LOST_HEADROOM_DB = 1.5
"""Nodes in a fade also warn for their pilots and presence tones, which costs this. Empirical."""
PROBING_PASSES = 50
"""Each pass probes one node, which refines its calibration. So many count. Empirical."""
DQPSK_DISTANCE = 2 * math.sin(math.pi / 8)
"""A bit is wrong with the probability Q(this · √(Es/N₀))."""
TDMA_CREST, TDMA_NODES = 2.0, 32
"""A packet's peak power over its mean; and by how many nodes a network's losses are judged."""

_NORMAL = ndtri((np.arange(200) + 0.5) / 200)
_NORMAL /= _NORMAL.std()


class Forecast(NamedTuple):
    """Errors that are equally likely, and one result's mean symbols, air time and period."""

    errors: Floats
    symbols: int
    air_time_s: float
    period_s: float
    inversion: Inversion | None

    @property
    def rmse(self) -> float:
        """The rms error."""
        return math.sqrt(np.mean(np.square(self.errors)))


class _Round(NamedTuple):
    """The nodes that have a valid reading, with those readings and their weights."""

    nodes: NDArray[np.intp]
    readings: Floats
    weights: Floats


class Forecaster:
    """Predicts the results of a flowgraph with one function.

    Args:
        rows: Each round's readings, shaped (rounds, nodes). NaN is a missing one.
        symbols: To spend on a result, in place of the flowgraph's.
    """

    def __init__(self, flowgraph: Flowgraph, fading: Fading, rows: Floats, symbols: int) -> None:
        [self._scheme] = schemes_of(flowgraph, planned=True)
        self._passes = PassPlanner(flowgraph, self._scheme, fading, symbols)
        link, framing = self._passes.link, self._passes.framing
        aggregate = self._scheme.aggregate
        weights = np.array(aggregate.weights or np.ones(link.num_nodes))
        valid = map(np.flatnonzero, (aggregate.domain[0] <= rows) & (rows <= aggregate.domain[1]))
        self._rounds = [
            _Round(nodes, row[nodes], weights[nodes])
            for row, nodes in zip(rows, valid, strict=True)
            if len(nodes)
        ]
        faded = flowgraph.channel.impairments().fading != "none"
        lost_db = LOST_HEADROOM_DB * (faded and self._scheme.needs_equal_gains)
        self._shares = fading.mean_shares * db_to_power(framing.snr_db - link.snr_db + lost_db)
        schedule = link.schedule
        frame = framing.data_beacon(0, Query(), ()).encode()
        pilot_symbols = schedule.symbols(schedule.modem.num_samples(len(frame)))
        self._pilot_variance = 2 * db_to_power(-link.snr_db) / pilot_symbols
        self._pilot_variance *= float(fading.mean_shares.mean())
        multipath = flowgraph.channel.impairments().delay_spread_s > 0 and not link.tones
        probed = FIRST_PROBE_ENERGY + PROBE_ENERGY * PROBING_PASSES / link.num_nodes
        self._gain_variance = link.calibrates * 2 / probed
        self._gain_variance += multipath * MULTIPATH_GAIN_VARIANCE

    def forecast(self, settling: int = 0) -> Forecast:
        """Run the rounds, and judge all but those in which centre, span and level settle."""
        scheme, passes = self._scheme, self._passes
        budget, framing = passes.budget, passes.framing
        if isinstance(scheme, tdma.TdmaScheme):
            return self._tdma(budget, settling)
        power = PowerControl(scheme, framing.snr_db, enabled=passes.link.power_control)
        rng, errors, asked = np.random.default_rng(0), [], []
        for number, given in enumerate(self._rounds):
            plan, seen, queries = scheme.passes(budget), list[Observation](), list[Query]()
            try:
                while True:
                    query = plan.send(seen[-1] if seen else None)
                    if passes.moving or not seen:
                        fades = rng.choice(passes.of(query).residual.inverted, len(given.nodes))
                    tries = self._ask(given, query, power, self._shares[given.nodes] / fades)
                    seen.append(tries[-1])
                    queries += [query] * len(tries)
            except StopIteration:
                power.end_result()
            if number >= settling:
                errors.append(_errors(scheme, given, seen))
                asked += queries
        return self._costed(np.ravel(errors), asked, [1 / max(len(errors), 1)] * len(asked))

    def _costed(self, errors: Floats, queries: list[Query], per_result: list[float]) -> Forecast:
        costs = [(query.symbols, *self._passes.of(query)[:2]) for query in queries]
        symbols, air_time_s, period_s = (per_result @ np.reshape(costs, (-1, 3))).tolist()
        inversion = self._passes.of(queries[-1]).inversion if queries else None
        return Forecast(errors, round(symbols), air_time_s, period_s, inversion)

    def _ask(
        self, given: _Round, query: Query, power: PowerControl, shares: Floats
    ) -> list[Observation]:
        """Return what a pass is expected to show, and each repeat for a node short of power.

        `shares` is what each node needs of its peak for the nominal level.
        """
        passes, tries = self._passes, list[Observation]()
        schedule, residual = passes.link.schedule, passes.of(query).residual
        guard, equalised = schedule.guard_symbols(), passes.moving and passes.link.tones
        while True:
            level = db_to_power(power.level_db(query, guard))
            noise = db_to_power(-passes.framing.snr_db) / level
            link = LinkBudget(noise, guard, schedule.symbols(schedule.nodes.jitter))
            powers, expected = _expected(self._scheme, given, query, link)
            strongest = powers.max(axis=1)
            needed = level * shares * np.maximum(strongest, REFERENCE_POWER * equalised)
            neediest = np.argsort(-needed)[: int(MAX_WARNINGS)].tolist()
            said = [report(strongest[k], needed[k]) for k in {*neediest, int(strongest.argmax())}]
            beyond_span = Report.BEYOND_SPAN in said or Report.FAR_BEYOND_SPAN in said
            seen = Observation(
                **vars(expected), query=query, nodes=len(shares), beyond_span=beyond_span
            )
            if equalised:
                seen = _equalised(seen, noise, residual)
            elif passes.moving:
                seen = _scattered(seen, residual)
            else:
                own = self._pilot_variance * float(np.mean(1 / residual.inverted))
                own += self._gain_variance + float(residual.arriving.var())
                seen = replace(seen, node_gain_variance=own)
            faults = [Fault.CANNOT_INVERT] * any(not each.sent for each in said)
            warnings = said.count(Report.LOW_HEADROOM) + said.count(Report.SHORT_OF_POWER)
            power.learn(seen, faults, warnings, beyond_span)
            tries.append(seen)
            short = power.enabled and Report.SHORT_OF_POWER in said and not beyond_span
            if not short or len(tries) > PROVEN_TRIES:
                return tries

    def _tdma(self, budget: Budget, settling: int) -> Forecast:
        """The error is the quantiser's. A packet that is lost in a fade costs a second pass."""
        scheme, aggregate = self._scheme, self._scheme.aggregate
        plan = scheme.passes(budget)
        first, nodes = next(plan), scheme.medium.num_nodes
        lost = Observation(
            values=np.full((nodes, 1), np.nan), query=first, nodes=nodes, senders=np.ones(nodes) > 0
        )
        quantiser, errors = tdma.Quantiser(*aggregate.domain, scheme.medium.bits), []
        for senders, readings, _ in self._rounds[settling:]:
            decoded = quantiser.decode(quantiser.encode(readings))
            values = [aggregate.exact(x, senders.tolist()) for x in (decoded, readings)]
            errors.append(np.subtract(*np.array(values, np.float64)))
        residual = self._passes.of(first).residual
        shares = np.quantile(self._shares, (np.arange(TDMA_NODES) + 0.5) / TDMA_NODES)[:, None]
        sent = np.minimum(tdma.POWER / residual.inverted, 1 / (TDMA_CREST * shares))
        powers = residual.uplink * sent
        snr = powers * db_to_power(budget.snr_db) * first.parameters[1]
        sound = ndtr(DQPSK_DISTANCE * np.sqrt(snr)) ** (scheme.medium.bits + tdma.CHECK_BITS)
        again = 1 - float(sound.mean()) ** nodes
        forecast = self._costed(np.ravel(errors), [first, plan.send(lost)], [1.0, again])
        return forecast._replace(symbols=first.symbols)


def _is_built_in_sum(scheme: Scheme) -> TypeGuard[LinearScheme]:
    """Its φ and ψ then take whole arrays, which is far quicker than asking node by node."""
    return type(scheme) in (PaperScheme, BalancedScheme) and scheme.aggregate.name in PARAMETERS


def _expected(
    scheme: Scheme, given: _Round, query: Query, link: LinkBudget
) -> tuple[Floats, Statistic]:
    """Return what is to arrive from each node in each slot, and what the detector makes of it."""
    if _is_built_in_sum(scheme):
        powers = query.powers((scheme.function.pre(given.readings) * given.weights)[:, None])
        return powers, scheme.signalling.predict(powers, query.slot_symbols, link)
    inputs = list(map(Contribution, *(column.tolist() for column in given)))
    powers = np.array([scheme.powers(own, query) for own in inputs])
    return powers, scheme.predict(inputs, query, link)


def _errors(scheme: Scheme, given: _Round, seen: list[Observation]) -> Floats:
    """Return a result's equally likely errors: a normal Σφ through ψ, or else by its interval."""
    truth = np.array(scheme.aggregate.exact(given.readings, given.nodes.tolist()), np.float64)
    if _is_built_in_sum(scheme):
        total, (low, high) = pool(seen), scheme.ends
        sums = total.value + _NORMAL * np.sqrt(total.variance)
        sums = sums.clip(total.nodes * low, total.nodes * high)
        return np.asarray(scheme.function.post(sums, total.nodes) - truth)
    found = scheme.estimate(seen)
    value, lower, upper = np.array([found.value, found.low, found.high], np.float64)
    return np.asarray(value - truth + np.multiply.outer(_NORMAL, upper - lower) / (2 * Z_95))


def _scattered(seen: Observation, residual: Residual) -> Observation:
    """Add the gains' scatter, of which the receiver divides the mean out: `fusion.scatter`."""
    nodes, net, squares = round(seen.nodes), seen.values, seen.square_sums
    group = min(nodes, len(residual.arriving))
    gains = residual.arriving[: len(residual.arriving) // group * group].reshape(-1, group)
    relative = gains / gains.mean(axis=1, keepdims=True) - 1
    variance = float(np.square(relative).sum(axis=1).mean()) / max(group - 1, 1)
    variance *= 1 + 1 / FADING_MEMORY_PASSES
    if balanced := seen.query.power_map == PowerMap.BALANCED:
        net, squares = net[0::2] - net[1::2], squares[0::2] + squares[1::2]
    spread = np.maximum(squares - net**2 / nodes, 0.0)
    return replace(
        seen,
        gain_errors=np.sqrt([variance]),
        scatter_variance=variance * (np.repeat(spread / 2, 2) if balanced else spread),
        common_gain_variance=COMMON_VARIANCE + 1 / (PRESENCE_ENERGY * nodes),
    )


def _equalised(seen: Observation, noise: float, residual: Residual) -> Observation:
    """Add what dividing each tone by its references leaves. Noise grows by 1/g in a fade."""
    noise /= seen.query.slot_symbols
    gains = np.maximum(residual.interpolated, noise / REFERENCE_POWER)
    inverse = float(np.mean(1 / gains))
    late = np.linspace(0, 1, seen.query.num_slots + 2)[1:-1]
    of_reference = 2 * noise * inverse * (late**2 + (1 - late) ** 2) / REFERENCE_POWER
    bend = float(np.mean((residual.uplink / gains - 1) ** 2))
    return replace(
        seen,
        noise_variance=seen.noise_variance * inverse + seen.square_sums * of_reference,
        cross_term_variance=seen.square_sums * (EQUALISED_VARIANCE + bend),
    )
