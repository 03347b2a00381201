"""Gathers an old recording's passes into results. Each pass then served one function."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdr_comac.fusion.assessor import conclude, standing
from sdr_comac.fusion.attendance import DROP_AFTER_ROUNDS
from sdr_comac.fusion.exchange import Exchange
from sdr_comac.fusion.measurement import Look
from sdr_comac.link.beacon import Place
from sdr_comac.link.faults import Fault
from sdr_comac.link.presence import Report
from sdr_comac.link.spec import LinkSpec
from sdr_comac.recording.extension import Pass
from sdr_comac.recording.legacy.beacon import decode
from sdr_comac.recording.legacy.presence import SHARED_GROUPS
from sdr_comac.recording.legacy.receiver import OldReceiver
from sdr_comac.recording.passes import Passes
from sdr_comac.result import Result, Status
from sdr_comac.scheme.base import Scheme
from sdr_comac.scheme.variance import Z_95

_SHORTFALL_DEVIATIONS, _COUNT_MEMORY = 3.5, 16


class OldPasses(Passes):
    """For versions 1 and 2 of the beacon."""

    def __init__(self, link: LinkSpec, schemes: Sequence[Scheme]) -> None:
        super().__init__(link, schemes)
        self._old_receiver, self._version = OldReceiver(link, schemes), 2
        self._attempt = self._earlier_symbols = 0
        self._counts, self._short_rounds = [float(link.num_nodes)], set[int]()

    def add(self, exchange: Exchange, record: Pass) -> bool:
        beacon, place = decode(exchange.frame), Place()
        tail = beacon.layout().tail if beacon.presence_symbols else None
        self._check(exchange, tail, beacon.num_nodes, [beacon.function])
        if beacon.new_result and not beacon.query.num_slots:
            self.looks = []
        if not self.looks:
            self._earlier_symbols = 0
        elif record.attempt != self._attempt:  # It was started again, to meet a tolerance.
            self._earlier_symbols += sum(look.part.query.symbols for look in standing(self.looks))
        elif beacon.repeat:
            place = self.looks[-1].part.place
        else:
            place = Place(self.looks[-1].part.place.step + 1)
        if look := self._old_receiver.measure(exchange, beacon, place, record.gain_variance):
            self.looks.append(look)
            self._attempt, self._version = record.attempt, beacon.version
        return beacon.new_result

    def results(self, round_index: int) -> list[Result]:
        scheme = self._schemes[self.looks[-1].part.function]
        result = conclude(self._link, scheme, round_index, self.looks)
        result = replace(result, symbols=result.symbols + self._earlier_symbols)
        if self._version == 1:  # Its results did not name the missing nodes.
            result = replace(result, missing=[])
        seen = self.looks[-1].observation
        return [self._with_count(result, scheme) if seen and seen.nodes_variance else result]

    def _with_count(self, result: Result, scheme: Scheme) -> Result:
        """Allow for a count of over 128 nodes, which was measured by energy, with an error."""
        seen = [look.observation for look in standing(self.looks) if look.observation]
        nodes = float(np.mean([each.nodes for each in seen]))
        variance = sum(each.nodes_variance for each in seen) / len(seen) ** 2
        result = replace(result, nodes=min(round(nodes), self._link.num_nodes))
        if result.value is None:
            return result
        value, low, high = (result.array(name) for name in ("value", "low", "high"))
        moves = [np.zeros_like(value)]
        for change in (-Z_95 * variance**0.5, Z_95 * variance**0.5):
            other = conclude(self._link, scheme, result.round, _recounted(self.looks, change))
            moves.append(np.nan_to_num(other.array() - value))
        low = value - np.hypot(value - low, np.min(moves, axis=0))
        high = value + np.hypot(high - value, np.max(moves, axis=0))
        reasons = [reason for reason in result.reasons if reason != Fault.INCONSISTENT]
        if self._are_fewer(result.round, nodes, variance):
            reasons.append(str(Fault.NODES_LOST))
        status: Status = "degraded" if reasons else "ok"
        return replace(result, low=low.tolist(), high=high.tolist(), reasons=reasons, status=status)

    def _are_fewer(self, round_index: int, senders: float, variance: float) -> bool:
        """Say whether the nodes have become fewer than the count's error explains."""
        others = float(self.looks[-1].presence.counts[Report.NO_READING :].sum())
        count = max(senders + others, 1.0)
        deviation = np.sqrt(variance + others**2 / SHARED_GROUPS) / count
        short = bool(count < np.mean(self._counts) * (1 - _SHORTFALL_DEVIATIONS * deviation))
        self._short_rounds = self._short_rounds | {round_index} if short else set()
        if len(self._short_rounds) >= DROP_AFTER_ROUNDS:
            self._counts, self._short_rounds = [count], set()
        elif not short:
            self._counts = [*self._counts, count][-_COUNT_MEMORY:]
        return short


def _recounted(looks: Sequence[Look], change: float) -> list[Look]:
    return [
        replace(look, observation=replace(seen, nodes=max(seen.nodes + change, 1.0)))
        if (seen := look.observation)
        else look
        for look in looks
    ]
