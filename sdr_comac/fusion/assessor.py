"""From a result's passes to its value and its status. Replay uses the same code."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdr_comac.fusion.presence import Attendance
from sdr_comac.fusion.receiver import Measurement
from sdr_comac.link.faults import Fault, Spoils, spoil
from sdr_comac.link.layout import SHARED_GROUPS, Answer, shares_tones
from sdr_comac.link.spec import LinkSpec
from sdr_comac.result import Result, Value
from sdr_comac.scheme.base import Estimate, Scheme

WARY_ROUNDS = 2
"""An interferer that comes in bursts may miss the quiet windows, so doubt outlasts it."""


def half_width(estimate: Estimate) -> float:
    """Return half of the interval's width, at its widest component; infinite with no value."""
    if estimate.low is None or estimate.high is None:
        return float("inf")
    return float(np.max(np.subtract(estimate.high, estimate.low))) / 2


def _plain(number: object) -> Value:
    """Return a scheme's number or array as Python's own, or None unless all of it is finite."""
    array = np.asarray(number, dtype=np.float64)
    return array.tolist() if np.isfinite(array).all() else None


class Assessor:
    """Concludes results in order. It remembers who belongs to the network, and interference."""

    def __init__(self, link: LinkSpec, schemes: Sequence[Scheme]) -> None:
        self._link, self._schemes = link, schemes
        self._attendance = Attendance(link.num_nodes)
        self._interfered: int | None = None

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
            for index, measured in enumerate(passes)
            if measured.observation and measured.exchange.attempt == last.exchange.attempt
        }
        found, indices = scheme.estimate(list(seen.values())), list(seen)
        used = indices if found.used is None else [indices[index] for index in found.used]
        numbers = [_plain(number) for number in (found.value, found.low, found.high)]
        if found.value is not None and None in numbers:
            return Estimate(None, None, None, used, [Fault.NOT_FINITE])
        return replace(found, value=numbers[0], low=numbers[1], high=numbers[2], used=used)

    def conclude(self, round_index: int, passes: Sequence[Measurement]) -> Result:
        """Make the result of one function's passes in one round."""
        estimate, last, link = self.estimate(passes), passes[-1], self._link
        scheme = self._schemes[last.exchange.beacon.function]
        used = [passes[index] for index in estimate.used or [-1]]
        faults = [fault for measured in used for fault in measured.faults] + [*estimate.faults]
        faults += [f for measured in passes for f in measured.faults if Spoils.RESULT in f.spoils]
        if Fault.INTERFERENCE in faults:
            self._interfered = round_index
        elif self._interfered is not None and 0 <= round_index - self._interfered <= WARY_ROUNDS:
            faults.append(Fault.INTERFERENCE)
        counts = [measured.observation.nodes for measured in used if measured.observation]
        nodes = float(np.mean(counts)) if last.observation else 0.0
        heard_well = not spoil(faults, Spoils.PASS) and self._interfered != round_index
        if heard_well and self._misses_nodes(round_index, used, nodes):
            faults.append(Fault.NODES_LOST)
        # Shared presence tones cannot show that gains are wrong.
        if shares_tones(link.num_nodes) and scheme.needs_equal_gains and not link.equal_gains:
            faults.append(Fault.GAINS_UNCHECKED)
        if estimate.verified:
            faults = [*estimate.faults]
        if link.tolerance and float("inf") > half_width(estimate) > link.tolerance:
            faults.append(Fault.TOLERANCE_MISSED)
        return Result(
            round=round_index,
            function=scheme.aggregate.label,
            value=estimate.value,
            low=estimate.low,
            high=estimate.high,
            nodes=min(round(nodes), link.num_nodes) if estimate.nodes is None else estimate.nodes,
            status="failed" if estimate.value is None else "degraded" if faults else "ok",
            reasons=[str(fault) for fault in dict.fromkeys(faults)],
            air_time_s=round(sum(measured.exchange.air_time_s for measured in passes), 9),
            symbols=sum(measured.exchange.beacon.query.symbols for measured in passes),
            no_reading=round(last.presence.answers[Answer.NO_READING]) if last.presence else 0,
        )

    def _misses_nodes(self, round_index: int, used: Sequence[Measurement], nodes: float) -> bool:
        presences, last = [measured.presence for measured in used if measured.presence], used[-1]
        if len(presences[-1].heard):
            heard = np.all([presence.heard for presence in presences], axis=0)
            return self._attendance.misses(round_index, heard)
        others = float(presences[-1].answers[Answer.NO_READING :].sum())
        variance = last.observation.nodes_variance if last.observation else 0.0
        count = max(nodes + others, 1.0)
        relative = (variance + others**2 / SHARED_GROUPS) / count**2
        return self._attendance.misses_many(round_index, count, relative)
