"""What the nodes on one radio send in one pass."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sdr_comac.arrays import Samples
from sdr_comac.link.beacon import Beacon, BeaconFlags, Probe
from sdr_comac.link.layout import layout_of
from sdr_comac.link.presence import Report
from sdr_comac.node.agc import Agc
from sdr_comac.node.burst import BurstWriter, Transmitter
from sdr_comac.node.gains import Gains
from sdr_comac.node.member import Member
from sdr_comac.node.state import NodeState
from sdr_comac.phy.dsp import db_to_power
from sdr_comac.radio.base import Capabilities
from sdr_comac.scheme.base import Medium
from sdr_comac.scheme.definition import Repertoire

SETTLED_LEEWAY_DB = 3.0


class Answerer:
    """Writes bursts.

    Attributes:
        was_late: A burst was too late, and the fusion center has not been told yet.
    """

    def __init__(
        self,
        members: Sequence[Member],
        repertoire: Repertoire,
        capabilities: Capabilities,
        agc: Agc,
        state: NodeState,
        rng: np.random.Generator,
    ) -> None:
        self._members, self._repertoire, self._capabilities = members, repertoire, capabilities
        self._agc, self._state, self._rng = agc, state, rng
        self._fitted_db = 0.0 if agc.fixed else None
        self.was_late = False

    def burst(self, gains: Gains, clipped: bool) -> Samples | None:
        """Return the answer to a beacon, if there is any."""
        beacon, ready = gains.beacon, self._agc.fixed
        # A clipped beacon is a wrong pilot. On a moving channel, its error is measured.
        clipped &= not beacon.moving
        self._fitted_db = self._fitted_db if ready else None
        # A node that has not yet set its gains takes no invitation. It only asks for one.
        probed = {member: member.probed(beacon) if ready else None for member in self._members}
        for_all = beacon.query.num_slots > 0 or beacon.soundings > 0
        members = [
            m for m in probed if probed[m] or (for_all and (m.index is not None or m.asks_to_join))
        ]
        if not members:
            return None
        self._fit_transmitter(beacon, {m.key: found[1] for m, found in probed.items() if found})
        sps = gains.channel.waveform.samples_per_symbol
        burst = np.zeros(layout_of(beacon).burst_symbols * sps, np.complex64)
        for member in members:
            self._write(burst, gains, member, probed[member], clipped)
        return burst

    def _fit_transmitter(self, beacon: Beacon, probes: dict[int, Probe]) -> None:
        """The gain may move only while no node on this radio is calibrated."""
        for key, probe in probes.items():
            if not probe.settled:
                self._state.corrections_db.pop(key, None)
        if self._state.corrections_db:
            return
        correction_db = max((probe.correction_db for probe in probes.values()), default=0.0)
        # A settled correction was measured at the present gain, which then moves only at need.
        leeway_db = SETTLED_LEEWAY_DB * any(probe.settled for probe in probes.values())
        if self._fitted_db is None or (probes and abs(correction_db - self._fitted_db) > leeway_db):
            self._agc.fit_transmitter(beacon.probe_level_db + correction_db)
            self._fitted_db = correction_db if self._agc.fixed else None

    def _write(
        self,
        burst: Samples,
        gains: Gains,
        member: Member,
        probed: tuple[int, Probe] | None,
        clipped: bool,
    ) -> None:
        beacon, state = gains.beacon, self._state
        calibrates = BeaconFlags.CALIBRATED in beacon.flags
        calibrated = self._agc.fixed and (member.key in state.corrections_db or not calibrates)
        if probed and probed[1].settled:
            state.corrections_db[member.key] = probed[1].correction_db
        known_db = state.corrections_db.get(member.key, 0.0) * calibrates
        correction_db = probed[1].correction_db if probed else known_db
        transmitter = Transmitter(
            index=int(self._rng.integers(beacon.num_nodes))
            if member.index is None
            else member.index,
            gains=gains,
            waveform=replace(gains.channel.waveform, num_phases=beacon.phases),
            scale=db_to_power(state.rx_gain_db + correction_db - state.tx_gain_db),
            peak_amplitude=self._capabilities.peak_amplitude / len(self._members),
            bits=self._capabilities.bits,
            dithers_at=self._capabilities.dithers_at,
        )
        writer = BurstWriter(burst, transmitter, self._rng)
        if probed and beacon.probe_symbols and not clipped:
            writer.probe(probed[0])
        if member.index is None:
            writer.presence(Report.JOINING, backed_off=True)
        elif not calibrated and (beacon.query.num_slots or not probed):
            writer.presence(Report.UNCALIBRATED, backed_off=not probed)
        else:
            said = self._data(writer, transmitter, member, clipped)
            if said == Report.SENT and self.was_late:
                said, self.was_late = Report.LATE, False
            writer.presence(said)

    def _data(self, writer: BurstWriter, tx: Transmitter, member: Member, clipped: bool) -> Report:
        beacon = tx.gains.beacon
        if not beacon.query.num_slots:
            return Report.SENT
        medium = Medium(beacon.num_nodes, tx.waveform, beacon.tones)
        scheme = self._repertoire.scheme_for(beacon.definition, medium)
        emissions = member.emissions(beacon, scheme)
        if isinstance(emissions, Report):
            return emissions
        exactly = isinstance(scheme, str) or scheme.needs_equal_gains
        return Report.SHORT_OF_POWER if clipped and exactly else writer.data(emissions, exactly)
