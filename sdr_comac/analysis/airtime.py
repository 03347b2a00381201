"""How long a settled network's passes take, from its own framing and timing."""

from typing import NamedTuple

import numpy as np
from scipy.special import bdtrc

from sdr_comac.analysis.fading import Fading, Inversion, Residual
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.link import link_of
from sdr_comac.fusion.motion import BETTER_SHARE, IDLE_PILOT_PASSES
from sdr_comac.fusion.passes import MAX_TRIES, NODES_PER_FADE
from sdr_comac.link.beacon import Beacon, Probe
from sdr_comac.link.framing import Framing, converter_snr_db
from sdr_comac.link.layout import layout_of
from sdr_comac.link.query import Query
from sdr_comac.link.timing import PassTiming, pass_timing
from sdr_comac.scheme.base import Budget, Scheme


class Pass(NamedTuple):
    """What a query costs on average, with its repeats, and what fading leaves of its gains."""

    air_time_s: float
    period_s: float
    inversion: Inversion
    residual: Residual


class PassPlanner:
    """Lays out the passes of one scheme, with so many symbols, as the fusion center would.

    Attributes:
        moving: It would find that the channel moves.
    """

    def __init__(self, flowgraph: Flowgraph, scheme: Scheme, fading: Fading, symbols: int) -> None:
        link = self.link = link_of(flowgraph, [scheme])
        most_db = converter_snr_db(_receiver_bits(flowgraph), link.num_nodes)
        framing = self.framing = Framing(link, min(link.snr_db, most_db))
        self._analog, self._fading = scheme.needs_equal_gains, fading
        self._known: dict[tuple[int, int], Pass] = {}
        self.budget = Budget(symbols, framing.snr_db)
        self._usual = self._residuals(self._beacon(scheme.slots(self.budget)))
        self.moving = Inversion.PILOT not in self._usual

    def of(self, query: Query) -> Pass:
        """Return the pass that asks this."""
        shape = (query.num_slots, query.slot_symbols)
        if shape not in self._known:
            self._known[shape] = self._lay_out(self._beacon(query))
        return self._known[shape]

    def _lay_out(self, beacon: Beacon) -> Pass:
        link, left, beacons, inversion = self.link, self._usual, [beacon], Inversion.PILOT
        if self.moving and self._analog:
            nodes = np.ones(link.num_nodes, np.bool_)
            piloted, plain = (self.framing.moving(beacon, on, nodes) for on in (True, False))
            predicted, mean = (
                left[k].arriving.var() for k in (Inversion.PREDICTION, Inversion.MEAN)
            )
            predicts = predicted < BETTER_SHARE * mean and not link.tones
            inversion = Inversion.PREDICTION if predicts else Inversion.MEAN
            beacons = [piloted] + [plain] * (0 if predicts else IDLE_PILOT_PASSES - 1)
        elif self.moving:
            beacons, inversion = [self.framing.moving(beacon, None)], Inversion.MEAN
        unheard = left[inversion].unheard
        missed = float(bdtrc(link.num_nodes // NODES_PER_FADE, link.num_nodes, unheard))
        tries = sum(missed**repeats for repeats in range(MAX_TRIES))
        costs = [(each.air_time_s, each.period) for each in map(self._timing, beacons)]
        air_time_s, period = (tries * np.mean(costs, axis=0)).tolist()
        return Pass(air_time_s, period / link.schedule.sample_rate_hz, inversion, left[inversion])

    def _beacon(self, query: Query) -> Beacon:
        probing = self.link.calibrates and self._analog and self.framing.has_room_for_probe(query)
        probes = (Probe(0, 0.0, True),) * probing
        return self.framing.data_beacon(0, query, probes)

    def _timing(self, beacon: Beacon) -> PassTiming:
        return pass_timing(beacon, self.link.schedule, self.link.key)

    def _residuals(self, beacon: Beacon) -> dict[Inversion, Residual]:
        """The last pilot lies a turnaround before the burst, be it the beacon or a train's."""
        age = self._timing(beacon).beacon.turnaround_symbols + layout_of(beacon).data_middle
        rate_hz = self.link.schedule.symbol_rate_hz
        return self._fading.residuals(age / rate_hz, beacon.query.slot_symbols / rate_hz)


def _receiver_bits(flowgraph: Flowgraph) -> int | None:
    radio = flowgraph.fusion_receiver() or flowgraph.fusion_radio()
    of_board = radio.board_profile().bits if radio.soapy else 0
    of_channel = flowgraph.channel.impairments().bits if radio.emulated else 0
    return min(filter(None, (of_board, of_channel)), default=None)
