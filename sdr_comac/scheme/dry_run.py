"""Catches a user's scheme that computes the mean, whatever function it is asked for.

Its passes are run on a few skewed readings, with equal gains and no noise. Only a scheme that then
gives their mean, far from the truth, is refused. Any other fault is for `comac doctor --scheme`.
"""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from sdr_comac.common.arrays import Samples
from sdr_comac.errors import ConfigError
from sdr_comac.link.layout import Runs, Slots
from sdr_comac.link.query import Query
from sdr_comac.phy.dsp import db_to_power, phasor
from sdr_comac.phy.waveform import Waveform
from sdr_comac.scheme.base import Budget, Estimate, Scheme
from sdr_comac.scheme.signals import Contribution, Emission, Observation, Received

READINGS = ((0.05, 0.95, 0.1, 0.02, 0.15), (0.9, 0.02, 0.6, 0.95, 0.98))
"""Two rounds, as shares of the range. In each, the mean is far from the median and the extremes."""
NEARER = 3.0
"""A value is taken for the mean if it is so many times nearer to that than to the truth."""
BUDGET, MAX_PASSES = Budget(symbols=8192, snr_db=60.0, guard_symbols=8), 16


class IgnoredFunctionError(ConfigError):
    """A scheme would give the mean under another function's name."""


def refuse_if_always_the_mean(make: Callable[[], Scheme]) -> None:
    """Try a scheme of a scalar function. `make` returns a new object of it."""
    scheme = make()
    aggregate, (low, high) = scheme.aggregate, scheme.aggregate.domain
    if aggregate.name == "mean" or aggregate.length:
        return
    for shares in READINGS:
        readings = [low + (high - low) * share for share in shares[: scheme.medium.num_nodes]]
        truth, mean = aggregate.truth(readings), np.mean(readings)
        try:
            found = _estimate(make(), make(), readings)
        except Exception:  # A user's code may fail in any way. The real run will report that.
            return
        if truth is None or found.value is None:
            return
        error = np.abs(np.subtract(found.value, truth)).max()
        if np.ndim(found.value) or not NEARER * abs(np.subtract(found.value, mean)) < error:
            return
    raise IgnoredFunctionError(
        f"{type(scheme).__name__} returns the mean when it is asked for {aggregate.label}. Its "
        "constructor should raise ComacError for an `aggregate.name` that it cannot compute"
    )


def _estimate(center: Scheme, node: Scheme, readings: Sequence[float]) -> Estimate:
    rng, weights = np.random.default_rng(0), center.aggregate.weights or itertools.repeat(1.0)
    inputs = [
        Contribution(k, reading, weight, rng=rng, guard_symbols=BUDGET.guard_symbols)
        for k, (reading, weight) in enumerate(zip(readings, weights, strict=False))
    ]
    plan, observations = center.passes(BUDGET), []
    query = next(plan)
    for _ in range(MAX_PASSES):
        observations.append(_observe(center, node, inputs, query))
        try:
            query = plan.send(observations[-1])
        except StopIteration:
            break
    return center.estimate(observations)


def _observe(
    center: Scheme, node: Scheme, inputs: Sequence[Contribution], query: Query
) -> Observation:
    medium = center.medium
    slots = Runs(BUDGET.guard_symbols).add(query.num_slots, query.slot_symbols, medium.tones)
    samples = slots.window_symbols * medium.waveform.samples_per_symbol
    windows = np.zeros((slots.count, samples), np.complex64)
    for own in inputs:
        for emission in node.modulate(own, query) or ():
            sent = _samples(emission, slots, medium.waveform, own.rng)
            start = (samples - slots.symbols * medium.waveform.samples_per_symbol) // 2
            windows[emission.slot, start : start + len(sent)] += math.sqrt(emission.power) * sent
    received = Received(windows, slots, 1.0, db_to_power(-BUDGET.snr_db), len(inputs))
    senders = np.arange(medium.num_nodes) < len(inputs)
    statistic = center.detect(received, query)
    return Observation(**vars(statistic), query=query, nodes=len(inputs), senders=senders)


def _samples(
    emission: Emission, slots: Slots, waveform: Waveform, rng: np.random.Generator
) -> Samples:
    count = slots.symbols * waveform.samples_per_symbol
    if emission.samples is not None:
        return emission.samples[:count]
    if emission.tone is None:
        return waveform.random_sequence(rng, slots.symbols)
    return phasor(emission.tone, count)
