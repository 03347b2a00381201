"""Gathers a recording's passes into results, with the live receiver's own code."""

from collections.abc import Sequence

from sdr_comac.fusion.assessor import conclude
from sdr_comac.fusion.exchange import Exchange
from sdr_comac.fusion.measurement import Look
from sdr_comac.fusion.receiver import Receiver
from sdr_comac.link.beacon import BeaconFlags
from sdr_comac.link.layout import Slots, layout_of
from sdr_comac.link.spec import LinkSpec
from sdr_comac.recording.extension import Pass
from sdr_comac.result import Result
from sdr_comac.scheme.base import Scheme

MAX_OPEN_LOOKS = 32_000


class Passes:
    """Takes passes in order. One that cannot be of this network raises `ValueError`.

    Attributes:
        looks: Those of the results that have not ended yet.
    """

    def __init__(self, link: LinkSpec, schemes: Sequence[Scheme]) -> None:
        self._link, self._schemes, self._receiver = link, schemes, Receiver(link, schemes)
        self.looks: list[Look] = []

    def add(self, exchange: Exchange, record: Pass) -> bool:
        """Measure a pass, and say whether a round begins with it."""
        beacon = exchange.beacon
        tail = layout_of(beacon).tail if beacon.presence_symbols else None
        self._check(exchange, tail, beacon.num_nodes, [part.function for part in beacon.parts])
        begins = bool(beacon.parts) and BeaconFlags.NEW_RESULT in beacon.flags
        if begins:
            self.looks = []
        self.looks += self._receiver.measure(exchange).looks
        return begins

    def results(self, round_index: int) -> list[Result]:
        """Return the results that end with the latest pass."""
        return [
            conclude(self._link, scheme, round_index, self._looks_of(function))
            for function, scheme in enumerate(self._schemes)
        ]

    def _looks_of(self, function: int) -> list[Look]:
        return [look for look in self.looks if look.part.function == function]

    def _check(
        self, exchange: Exchange, tail: Slots | None, num_nodes: int, functions: Sequence[int]
    ) -> None:
        sps = self._schemes[0].medium.waveform.samples_per_symbol
        block = (tail.end + tail.guard) * sps if tail else 0
        if exchange.quiet_samples + block > len(exchange.samples):
            raise ValueError("its beacon asks for more samples than it has")
        if num_nodes != self._link.num_nodes or max(functions, default=0) >= len(self._schemes):
            raise ValueError("its beacon is of another network than comac:setup")
        if len(self.looks) > MAX_OPEN_LOOKS:
            raise ValueError("no result ends")
