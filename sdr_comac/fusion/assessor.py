"""From a result's passes to its value and its status. Replay uses the same code."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby
from typing import NamedTuple

import numpy as np

from sdr_comac.fusion.measurement import Look
from sdr_comac.link.faults import Fault, Spoils, spoil
from sdr_comac.link.presence import Report
from sdr_comac.link.spec import LinkSpec
from sdr_comac.result import MAX_NAMES, Result, Status
from sdr_comac.scheme.base import Estimate, Scheme
from sdr_comac.scheme.merge import merge
from sdr_comac.scheme.signals import Observation

IMPOSSIBLE_REACHES = 3.0
"""A value that lies outside its function's range by so many half-widths is a fault: 5.9σ."""


class Step(NamedTuple):
    """One of a scheme's queries: the looks that count for it, and what they show together."""

    looks: Sequence[Look]
    observation: Observation | None


def half_width(estimate: Estimate) -> float:
    """Return half of the interval's width, at its widest component; infinite with no value."""
    if estimate.low is None or estimate.high is None:
        return float("inf")
    return float(np.max(np.subtract(estimate.high, estimate.low))) / 2


def standing(looks: Sequence[Look]) -> list[Look]:
    """Return the looks that still count. Each replaces all earlier ones from its `Place` on."""
    kept: list[Look] = []
    for look in looks:
        while kept and kept[-1].part.place >= look.part.place:
            kept.pop()
        kept.append(look)
    return kept


def steps_of(looks: Sequence[Look]) -> list[Step]:
    """Return a result's steps. Of a step's pieces, the sound ones with the most nodes count."""
    by_step = groupby(standing(looks), lambda look: look.part.place.step)
    return [_step_of(list(pieces)) for _, pieces in by_step]


def _step_of(pieces: Sequence[Look]) -> Step:
    """Merge the best piece with those that had the same senders, and were as sound."""
    observations = [look.observation for look in pieces if look.observation]
    if not observations:
        return Step(pieces[-1:], None)
    best = max(reversed(observations), key=lambda seen: (seen.trusted, seen.nodes))
    looks, merged = [], []
    for look in pieces:
        seen = look.observation
        if seen and seen.trusted == best.trusted and np.array_equal(seen.senders, best.senders):
            looks.append(look)
            merged.append(seen)
    return Step(looks, merge(merged))


def estimate_of(scheme: Scheme, steps: Sequence[Step]) -> Estimate:
    """Estimate from one result's steps, which `used` then indexes."""
    indices = [index for index, step in enumerate(steps) if step.observation]
    last = steps[-1]
    has_earlier_packets = scheme.packed_slots and bool(indices)
    if last.observation is None and not has_earlier_packets:
        if last.looks[-1].faults:
            return Estimate(None, None, None, [len(steps) - 1], [])
        # The pass was sound, and no node had a reading. A count or a sum is then 0.
        value = scheme.aggregate.truth([])
        faults = [Fault.NO_READINGS] if value is None else []
        return Estimate(value, value, value, [len(steps) - 1], faults)
    found = scheme.estimate([step.observation for step in steps if step.observation])
    used = indices if found.used is None else [indices[index] for index in found.used]
    if found.value is None:
        return replace(found, low=None, high=None, used=used)
    return _within(replace(found, used=used), *scheme.aggregate.extent(scheme.medium.num_nodes))


def conclude(link: LinkSpec, scheme: Scheme, round_index: int, looks: Sequence[Look]) -> Result:
    """Make the result of one function's passes in one round."""
    steps, kept = steps_of(looks), standing(looks)
    estimate = estimate_of(scheme, steps)
    used = [look for index in estimate.used or [-1] for look in steps[index].looks]
    faults = [fault for look in used for fault in look.faults] + [*estimate.faults]
    for step in steps:  # Some faults spoil a result even from a step that it does not use.
        faults += [fault for fault in step.looks[-1].faults if Spoils.RESULT in fault.spoils]
    # A packet has to arrive only once. A sum has to hold a node in every pass that it rests on.
    in_passes = np.any if scheme.packed_slots else np.all
    heard = in_passes([look.presence.heard for look in used], axis=0)
    sent = in_passes([look.presence.sent for look in used], axis=0)
    sent[list(estimate.left_out)] = False
    nodes = int(sent.sum()) if any(look.observation for look in used) else 0
    reliable = not spoil(faults, Spoils.PASS) and Fault.INTERFERENCE not in faults
    if reliable and np.any(used[-1].members & ~heard):
        faults.append(Fault.NODES_LOST)
    if estimate.verified:  # Every node's packet has passed its CRC, whatever befell the passes.
        nodes, sent[:] = link.num_nodes, True
        faults = [*estimate.faults, *{Fault.DUPLICATE_NODE}.intersection(faults)]
    if scheme.aggregate.is_decision and estimate.low != estimate.high:
        faults.append(Fault.UNDECIDED)
    if link.tolerance and float("inf") > half_width(estimate) > link.tolerance:
        faults.append(Fault.TOLERANCE_MISSED)
    status: Status = "degraded" if faults else "ok"
    return Result(
        round=round_index,
        function=scheme.aggregate.label,
        value=estimate.value,
        low=estimate.low,
        high=estimate.high,
        nodes=nodes,
        status="failed" if estimate.value is None else status,
        reasons=[str(fault) for fault in dict.fromkeys(faults)],
        air_time_s=round(float(sum(look.air_time_s for look in looks)), 9),
        symbols=sum(look.part.query.symbols for look in kept if not look.part.extra),
        no_reading=round(used[-1].presence.count(Report.NO_READING)),
        missing=[link.names[node] for node in np.flatnonzero(~sent)[:MAX_NAMES].tolist()],
    )


def _within(found: Estimate, least: float, most: float) -> Estimate:
    """Move an estimate into its function's range, interval and all, and make its numbers plain."""
    value, low, high = (np.asarray(x, np.float64) for x in (found.value, found.low, found.high))
    if not all(np.isfinite(numbers).all() for numbers in (value, low, high)):
        return Estimate(None, None, None, found.used, [Fault.NOT_FINITE])
    shift = value.clip(least, most) - value
    reach = np.where(shift > 0, high - value, value - low)  # of the interval, towards the range
    faults = [*found.faults]
    if np.any((np.abs(shift) > IMPOSSIBLE_REACHES * reach) & (reach > 0)):
        faults.append(Fault.INCONSISTENT)
    value, low, high = ((x + shift).clip(least, most).tolist() for x in (value, low, high))
    return replace(found, value=value, low=low, high=high, faults=faults)
