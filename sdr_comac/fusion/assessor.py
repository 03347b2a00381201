"""From a result's passes to its value and its status. Replay uses the same code."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdr_comac.fusion.presence import Attendance
from sdr_comac.fusion.presence_v1 import CountedAttendance
from sdr_comac.fusion.receiver import Measurement
from sdr_comac.link.beacon import BeaconFlags
from sdr_comac.link.faults import Fault, Spoils, spoil
from sdr_comac.link.presence import Report
from sdr_comac.link.spec import LinkSpec
from sdr_comac.result import Result
from sdr_comac.scheme.base import Estimate, Scheme

MAX_NAMES = 100
IMPOSSIBLE_REACHES = 3.0
"""A value that lies outside its function's range by so many half-widths is a fault: 5.9σ."""


def half_width(estimate: Estimate) -> float:
    """Return half of the interval's width, at its widest component; infinite with no value."""
    if estimate.low is None or estimate.high is None:
        return float("inf")
    return float(np.max(np.subtract(estimate.high, estimate.low))) / 2


def _standing(passes: Sequence[Measurement]) -> dict[int, Measurement]:
    """Return, by their indices, the passes that were not repeated."""
    repeats = [BeaconFlags.REPEAT in measured.exchange.beacon.flags for measured in passes[1:]]
    return {k: passes[k] for k, repeated in enumerate([*repeats, False]) if not repeated}


def _within(found: Estimate, least: float, most: float) -> Estimate:
    """Move an estimate into its function's range, interval and all, and make its numbers plain."""
    value, low, high = (np.asarray(x, np.float64) for x in (found.value, found.low, found.high))
    if not all(np.isfinite(numbers).all() for numbers in (value, low, high)):
        return Estimate(None, None, None, found.used, [Fault.NOT_FINITE])
    shift = value.clip(least, most) - value
    reach = np.where(shift > 0, high - value, value - low)
    impossible = bool(np.any((np.abs(shift) > IMPOSSIBLE_REACHES * reach) & (reach > 0)))
    value, low, high = ((x + shift).clip(least, most).tolist() for x in (value, low, high))
    faults = [*found.faults, *[Fault.INCONSISTENT] * impossible]
    return replace(found, value=value, low=low, high=high, faults=faults)


class Assessor:
    """Concludes results in order. It remembers who belongs to the network."""

    def __init__(self, link: LinkSpec, schemes: Sequence[Scheme]) -> None:
        self._link, self._schemes = link, schemes
        self._attendance = Attendance(link.num_nodes)
        self._counted = CountedAttendance(link.num_nodes)

    def estimate(self, passes: Sequence[Measurement]) -> Estimate:
        """Estimate from the last attempt among one result's passes. `used` indexes `passes`."""
        last = passes[-1]
        scheme = self._schemes[last.exchange.beacon.function]
        if last.observation is None:
            value = None if last.faults else scheme.aggregate.truth([])
            faults = [] if last.faults or value is not None else [Fault.NO_READINGS]
            return Estimate(value, value, value, [len(passes) - 1], faults)
        seen = {
            index: measured.observation
            for index, measured in _standing(passes).items()
            if measured.observation and measured.exchange.attempt == last.exchange.attempt
        }
        found, indices = scheme.estimate(list(seen.values())), list(seen)
        used = indices if found.used is None else [indices[index] for index in found.used]
        if found.value is None:
            return replace(found, low=None, high=None, used=used)
        return _within(replace(found, used=used), *scheme.aggregate.extent(self._link.num_nodes))

    def conclude(self, round_index: int, passes: Sequence[Measurement]) -> Result:
        """Make the result of one function's passes in one round."""
        estimate, last, link = self.estimate(passes), passes[-1], self._link
        scheme = self._schemes[last.exchange.beacon.function]
        used = [passes[index] for index in estimate.used or [-1]]
        faults = [fault for measured in used for fault in measured.faults] + [*estimate.faults]
        standing = _standing(passes).values()
        faults += [f for measured in standing for f in measured.faults if Spoils.RESULT in f.spoils]
        counts = [measured.observation.nodes for measured in used if measured.observation]
        nodes = float(np.mean(counts)) - len(estimate.left_out) if last.observation else 0.0
        sent = np.all([measured.presence.sent for measured in used if measured.presence], axis=0)
        sent[list(estimate.left_out)] = False
        if not spoil(faults, Spoils.PASS) and Fault.INTERFERENCE not in faults:
            faults += self._absences(round_index, used, nodes)
        if not len(sent) and scheme.needs_equal_gains and not link.equal_gains:
            faults.append(Fault.GAINS_UNCHECKED)
        if estimate.verified:
            nodes, sent[:] = link.num_nodes, True
            faults = [*estimate.faults, *{Fault.DUPLICATE_NODE} & set(faults)]
        # A recording with version 1 beacons holds no names.
        absent = np.flatnonzero(~sent)[: MAX_NAMES * (last.exchange.beacon.version > 1)]
        if link.tolerance and float("inf") > half_width(estimate) > link.tolerance:
            faults.append(Fault.TOLERANCE_MISSED)
        return Result(
            round=round_index,
            function=scheme.aggregate.label,
            value=estimate.value,
            low=estimate.low,
            high=estimate.high,
            nodes=min(round(nodes), link.num_nodes),
            status="failed" if estimate.value is None else "degraded" if faults else "ok",
            reasons=[str(fault) for fault in dict.fromkeys(faults)],
            air_time_s=round(sum(measured.exchange.air_time_s for measured in passes), 9),
            symbols=sum(measured.exchange.beacon.query.symbols for measured in standing),
            no_reading=round(last.presence.count(Report.NO_READING)) if last.presence else 0,
            missing=[link.names[node] for node in absent.tolist()],
        )

    def _absences(self, round_index: int, used: Sequence[Measurement], nodes: float) -> list[Fault]:
        presences, seen = [each.presence for each in used if each.presence], used[-1].observation
        heard, last = np.all([presence.heard for presence in presences], axis=0), presences[-1]
        if not len(heard):
            variance = seen.nodes_variance if seen else 0.0
            return [Fault.NODES_LOST] * self._counted.misses(round_index, last, nodes, variance)
        lost = self._attendance.misses(round_index, heard)
        joining = last.count(Report.JOINING) > 0 and not heard.all() and self._attendance.awaits()
        return [Fault.NODES_LOST] * lost + [Fault.UNCALIBRATED] * joining
