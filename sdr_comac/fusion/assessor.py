"""From a result's passes to its value and its status. Replay uses the same code."""

from collections.abc import Sequence

import numpy as np

from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.fusion.receiver import FATAL, Measurement
from sdr_comac.fusion.roster import Attendance
from sdr_comac.phy.layout import CROWD_SEATS, ROSTER_LIMIT, Answer
from sdr_comac.result import Result, Value
from sdr_comac.scheme.task import Estimate, Task

WARY_ROUNDS = 2
"""An interferer that comes in bursts may miss the quiet windows, so doubt outlasts it."""
_SPOILS_ANY_PASS = ("clipped", "interference")


def half_width(estimate: Estimate) -> float:
    """Return half of the interval's width, at its widest component; infinite with no value."""
    if estimate.low is None or estimate.high is None:
        return float("inf")
    return float(np.max(np.subtract(estimate.high, estimate.low))) / 2


class Assessor:
    """Concludes results in order. It remembers who belongs to the network, and interference."""

    def __init__(self, flowgraph: Flowgraph, tasks: Sequence[Task]) -> None:
        self._tasks, self._tolerance = tasks, flowgraph.network.tolerance
        self._num_nodes = flowgraph.num_nodes
        self._attendance = Attendance(flowgraph.num_nodes)
        # A crowd's chips are shared, so they cannot show that gains are wrong.
        unequal = flowgraph.network.calibration is False or flowgraph.network.inversion == "off"
        self._unchecked = unequal and flowgraph.num_nodes > ROSTER_LIMIT
        self._interfered: int | None = None

    def estimate(self, passes: Sequence[Measurement]) -> Estimate:
        """Estimate from the last attempt among one result's passes. `used` indexes `passes`."""
        last = passes[-1]
        task = self._tasks[last.exchange.beacon.function]
        if last.observation is None:
            value = task.value_of_nothing() if last.roster and not last.reasons else None
            reasons = [] if last.reasons or value is not None else ["no_readings"]
            return Estimate(value, value, value, [len(passes) - 1], reasons)
        seen = {
            index: measured.observation
            for index, measured in enumerate(passes)
            if measured.observation and measured.exchange.attempt == last.exchange.attempt
        }
        found, indices = task.estimate(list(seen.values())), list(seen)
        used = [indices[index] for index in found.used]
        return Estimate(found.value, found.low, found.high, used, found.reasons)

    def conclude(self, round_index: int, passes: Sequence[Measurement]) -> Result:
        """Make the result of one function's passes in one round."""
        estimate, last = self.estimate(passes), passes[-1]
        used = [passes[index] for index in estimate.used]
        reasons = [reason for measured in used for reason in measured.reasons] + estimate.reasons
        reasons += [
            r for r in _SPOILS_ANY_PASS if any(r in measured.reasons for measured in passes)
        ]
        if "interference" in reasons:
            self._interfered = round_index
        elif self._interfered is not None and 0 <= round_index - self._interfered <= WARY_ROUNDS:
            reasons.append("interference")
        counts = [measured.observation.nodes for measured in used if measured.observation]
        nodes = float(np.mean(counts)) if last.observation else 0.0
        heard_well = not FATAL.intersection(reasons) and self._interfered != round_index
        if heard_well and self._misses_nodes(round_index, used, nodes):
            reasons.append("nodes_lost")
        if self._unchecked:
            reasons.append("gains_unchecked")
        if self._tolerance and float("inf") > half_width(estimate) > self._tolerance:
            reasons.append("tolerance_missed")
        value: Value = estimate.value
        return Result(
            round=round_index,
            function=self._tasks[last.exchange.beacon.function].label,
            value=value,
            low=estimate.low,
            high=estimate.high,
            nodes=min(round(nodes), self._num_nodes),
            status="failed" if value is None else "degraded" if reasons else "ok",
            reasons=list(dict.fromkeys(reasons)),
            air_time_s=round(sum(measured.exchange.air_time_s for measured in passes), 9),
            symbols=sum(measured.exchange.beacon.query.symbols for measured in passes),
            no_reading=round(last.roster.answers[Answer.NO_READING]) if last.roster else 0,
        )

    def _misses_nodes(self, round_index: int, used: Sequence[Measurement], nodes: float) -> bool:
        rosters, last = [measured.roster for measured in used if measured.roster], used[-1]
        if len(rosters[-1].heard):
            heard = np.all([roster.heard for roster in rosters], axis=0)
            return self._attendance.misses(round_index, heard)
        others = float(rosters[-1].answers[Answer.NO_READING :].sum())
        variance = last.observation.nodes_variance if last.observation else 0.0
        count = max(nodes + others, 1.0)
        relative = (variance + others**2 / CROWD_SEATS) / count**2
        return self._attendance.misses_many(round_index, count, relative)
