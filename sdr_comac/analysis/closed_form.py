"""The error of a flowgraph's scheme in closed form, on given readings.

It assumes that

- every node is heard, and arrives with just the power that it means to, at the nominal level;
- bursts start at uniformly random times within the radios' jitter;
- each slot's measured power is normal, with the variances of `scheme.variance`;
- the balanced scheme makes one pass, which is centred on the round's own mean;
- TDMA loses no packet, so that its error is the quantiser's.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from sdr_comac.channel.spec import Impairments
from sdr_comac.common.arrays import Floats
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.kit import Budget, Contribution, LinkBudget, Observation, Query, Scheme
from sdr_comac.link.query import PowerMap
from sdr_comac.scheme.aggregate import PARAMETERS
from sdr_comac.scheme.balanced import BalancedScheme
from sdr_comac.scheme.paper import PaperScheme
from sdr_comac.scheme.tdma import Quantiser, TdmaScheme

SPAN_PER_DEVIATION = 4.0
"""The balanced scheme's span over the readings' mean distance from its centre."""
MIN_BALANCED_NODES = 3
"""With fewer, each has a slot to itself. The error is then that of the gains and of the centre."""
NUM_QUANTILES = 200
"""Equally likely values that stand for one round's normal error."""
NUM_DRAWS = 2000
"""Sets of slot powers that a user's estimator is given. Its rms error is then good to 1.6 %."""


def has_closed_form(scheme: Scheme) -> bool:
    """Say whether `errors_of` knows this scheme."""
    kind = type(scheme)
    if scheme.aggregate.length:
        return False
    if kind in (PaperScheme, BalancedScheme, TdmaScheme):
        return True
    if kind.passes is not Scheme.passes or kind.__module__.startswith("sdr_comac."):
        return False
    # The `predict` that a scheme inherits describes the energy detector, and no other.
    return kind.predict is not Scheme.predict or sends_powers(scheme)


def sends_powers(scheme: Scheme) -> bool:
    """Say whether a scheme leaves the waveform and the detector to the link."""
    return type(scheme).modulate is Scheme.modulate and type(scheme).detect is Scheme.detect


def assumptions_hold(flowgraph: Flowgraph, scheme: Scheme) -> bool:
    """Say whether what the closed form leaves out is, as a rule, small in this network.

    Calibration leaves small gain errors. They hide behind the nodes' beating with each other, but
    tones do not beat. Bursts without timestamps seldom overlap, which leaves enough beating only
    to the paper's scheme.
    """
    network, channel = flowgraph.network, flowgraph.channel
    if isinstance(scheme, TdmaScheme):
        return True
    air = channel.impairments()
    foreign = channel.interferer or air.spur_db != "off" or air.blocker_db != "off"
    unknown = channel.impairment or channel.fault or channel.model == "anywhere"
    if network.tolerance or foreign or unknown:
        return False
    if isinstance(scheme, BalancedScheme) and flowgraph.num_nodes < MIN_BALANCED_NODES:
        return False
    boards = any(radio.soapy for radio in flowgraph.radios())
    if air == Impairments() and not boards:
        return True
    timed = all(radio.timing(flowgraph.link_rate_hz).timed for radio in flowgraph.node_radios())
    if (air.untimed_s or not timed) and not isinstance(scheme, PaperScheme):
        return False
    inverts = network.calibration is not False and network.inversion != "off"
    return inverts and network.sequences == "random" and not air.moves


def errors_of(flowgraph: Flowgraph, scheme: Scheme, rows: Floats, symbols: int) -> Floats:
    """Return errors that are equally likely, over rounds of readings shaped (rounds, nodes).

    A reading that is NaN or out of range is a missing one. `has_closed_form` must hold.
    """
    aggregate, link = scheme.aggregate, _link_budget(flowgraph, scheme)
    budget = Budget(symbols, flowgraph.network.snr_db, link.guard_symbols)
    rng, (low, high) = np.random.default_rng(0), aggregate.domain
    # Each round has other quantiles, so that together they reach far into the tails.
    normals = normal_quantiles(NUM_QUANTILES * len(rows)).reshape(NUM_QUANTILES, -1).T
    errors = [np.zeros(0)]
    for row, normal in zip(rows, normals, strict=True):
        nodes = np.flatnonzero((low <= row) & (row <= high)).tolist()
        if not nodes:
            continue
        readings = row[nodes]
        weights = np.take(aggregate.weights, nodes) if aggregate.weights else np.ones(len(nodes))
        if isinstance(scheme, TdmaScheme):
            quantiser = Quantiser(low, high, scheme.medium.bits)
            values = [aggregate.exact(quantiser.decode(quantiser.encode(readings)), nodes)]
        elif isinstance(scheme, PaperScheme | BalancedScheme):
            values = _of_sum(scheme, readings, weights, budget, link, normal).tolist()
        else:
            inputs = list(map(Contribution, nodes, readings.tolist(), weights.tolist()))
            draws = math.ceil(NUM_DRAWS / len(rows))
            values = _of_estimator(scheme, inputs, budget, link, draws, rng).tolist()
        truth = np.array(aggregate.exact(readings, nodes), np.float64)
        errors.append(np.ravel(np.array(values, np.float64) - truth))
    return np.concatenate(errors)


def symbol_rate_hz(flowgraph: Flowgraph, scheme: Scheme) -> float:
    """Return the symbols per second of a flowgraph's scheme."""
    return flowgraph.link_rate_hz / scheme.medium.waveform.samples_per_symbol


def _link_budget(flowgraph: Flowgraph, scheme: Scheme) -> LinkBudget:
    """The guard is taken to be just as long as the jitter."""
    channel = flowgraph.channel.impairments() if flowgraph.emulated else Impairments()
    jitter_s = channel.untimed_s + max(
        radio.timing(flowgraph.link_rate_hz).jitter_s for radio in flowgraph.node_radios()
    )
    jitter = round(jitter_s * symbol_rate_hz(flowgraph, scheme) + 2 * channel.start_error_symbols)
    return LinkBudget(10 ** (-flowgraph.network.snr_db / 10), jitter, jitter)


def _of_sum(
    scheme: PaperScheme | BalancedScheme,
    readings: Floats,
    weights: Floats,
    budget: Budget,
    link: LinkBudget,
    normal: Floats,
) -> Floats:
    """Return ψ(Σφ), where the measured Σφ is off by each of `normal` standard deviations."""
    pre, post, nodes = scheme.function.pre, scheme.function.post, len(readings)
    if scheme.aggregate.name not in PARAMETERS:  # A user's φ and ψ need not take arrays.
        pre, post = np.vectorize(pre, [float]), np.vectorize(post, [float])
    terms = weights * pre(readings)
    if isinstance(scheme, PaperScheme):
        query = scheme.slots(budget)
    else:
        span = SPAN_PER_DEVIATION * np.abs(terms - terms.mean()).mean()
        query = Query(2, budget.symbols // 2, (terms.mean(), span), PowerMap.BALANCED)
    deviation = 0.0
    if query.span:
        powers = query.powers(terms[:, None])
        slots = scheme.medium.signalling().predict(powers, query.slot_symbols, link)
        deviation = query.span * math.sqrt(slots.variance.sum())
    sums = terms.sum() + deviation * normal
    return np.asarray(post(sums.clip(nodes * scheme.ends[0], nodes * scheme.ends[1]), nodes))


def _of_estimator(
    scheme: Scheme,
    inputs: list[Contribution],
    budget: Budget,
    link: LinkBudget,
    draws: int,
    rng: np.random.Generator,
) -> Floats:
    """Return what a user's estimator makes of slot powers with the predicted means and variances.

    Its own interval plays no part: that may hold its rounding, which the values show already.
    """
    query = scheme.slots(budget)
    expected = scheme.predict(inputs, query, link)
    senders = np.isin(np.arange(scheme.medium.num_nodes), [own.node for own in inputs])
    seen = Observation(**vars(expected), query=query, nodes=len(inputs), senders=senders)
    noise = np.sqrt(expected.variance) * rng.standard_normal((draws, *expected.values.shape))
    estimates = [scheme.estimate([replace(seen, values=seen.values + each)]) for each in noise]
    return np.array([estimate.value for estimate in estimates], np.float64)


def normal_quantiles(count: int) -> Floats:
    """Return equally likely values of a normal variable, with a mean of 0 and a deviation of 1.

    >>> normal_quantiles(2).tolist(), normal_quantiles(1).tolist()
    ([-1.0, 1.0], [0.0])
    """
    quantiles = ndtri((np.arange(count) + 0.5) / count)
    return np.asarray(quantiles / (quantiles.std() or 1.0))
