"""What the nodes on one radio send in one pass."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from sdr_comac.common.arrays import Samples
from sdr_comac.link.answers import PICKS, Figures
from sdr_comac.link.beacon import Question
from sdr_comac.link.layout import layout_of, recall_slot
from sdr_comac.link.presence import Report
from sdr_comac.node.burst import BurstWriter, Data, Transmitter
from sdr_comac.node.gains import Gains
from sdr_comac.node.member import Member
from sdr_comac.node.state import NodeState
from sdr_comac.phy.dsp import db_to_power, power_to_db
from sdr_comac.radio.base import Capabilities
from sdr_comac.scheme.base import Medium
from sdr_comac.scheme.definition import Repertoire

JOINING_DB = -6.0
"""A node that has no correction yet asks to join so much weaker, as it may arrive too loud."""


class Answerer:
    """Writes bursts.

    Attributes:
        was_late: A burst was too late, and the fusion center has not been told yet.
    """

    def __init__(
        self,
        num_members: int,
        repertoire: Repertoire,
        capabilities: Capabilities,
        state: NodeState,
        rng: np.random.Generator,
    ) -> None:
        self._repertoire, self._capabilities = repertoire, capabilities
        self._peak_amplitude = capabilities.peak_amplitude / num_members
        self._state, self._rng = state, rng
        self.was_late = False
        # Schemes draw from streams of their own, so that no draw of the link's moves theirs.
        self._scheme_seed = int(rng.spawn(1)[0].integers(1 << 62))
        self._scheme_rngs: dict[int, np.random.Generator] = {}

    def burst(self, gains: Gains, members: Mapping[Member, int | None]) -> Samples:
        """Return these members' answer. Each comes with its position among the calls, if any."""
        beacon, sps = gains.beacon, gains.channel.waveform.samples_per_symbol
        burst = np.zeros(layout_of(beacon).burst_symbols * sps, np.complex64)
        for member, position in members.items():
            transmitter = self._transmitter(gains, member)
            writer = BurstWriter(burst, transmitter, self._rng)
            said = self._data(writer, transmitter, member)
            if self.was_late and said.sent and said != Report.AT_PEAK:
                said, self.was_late = Report.LATE, False
            writer.say(said)
            if position is not None and beacon.questions:
                writer.answer(position, self._digits(transmitter))
        return burst

    def recall(self, gains: Gains, member: Member) -> Samples:
        """Return the burst by which a node says that it keeps being late."""
        run = recall_slot(gains.beacon)
        burst = np.zeros(run.end * gains.channel.waveform.samples_per_symbol, np.complex64)
        BurstWriter(burst, self._transmitter(gains, member), self._rng).recall(run)
        return burst

    def _transmitter(self, gains: Gains, member: Member) -> Transmitter:
        beacon, index, correction_db = gains.beacon, member.index, member.correction_db
        if index is None:
            index, correction_db = int(self._rng.integers(beacon.num_nodes)), JOINING_DB
        return Transmitter(
            index=index,
            gains=gains,
            inversion=member.inversion,
            waveform=replace(gains.channel.waveform, num_phases=beacon.phases),
            scale=db_to_power(beacon.nominal_db + correction_db - self._state.tx_gain_db),
            peak_amplitude=self._peak_amplitude,
            bits=self._capabilities.bits,
            dithers_at=self._capabilities.dithers_at,
        )

    def _data(self, writer: BurstWriter, tx: Transmitter, member: Member) -> Report:
        """Send a node's data for every function of the pass, or for none."""
        beacon = tx.gains.beacon
        if member.index is None:
            return Report.JOINING
        if not beacon.parts:
            return writer.data([])
        if not member.settled:
            return Report.UNCALIBRATED
        member.begin_pass(beacon)
        medium, parts = Medium(beacon.num_nodes, tx.waveform, beacon.tones), []
        for part, run in zip(beacon.parts, layout_of(beacon).data, strict=True):
            scheme = self._repertoire.scheme_for(part.definition, medium)
            emissions = member.emissions(
                part,
                scheme,
                rng=self._scheme_rng(member.index),
                guard_symbols=beacon.guard_symbols,
                fade=tx.gains.fade,
                response=partial(tx.gains.response, tx.inversion, (run.start + run.end) / 2),
            )
            if isinstance(emissions, Report):
                return emissions
            parts.append(Data(emissions, isinstance(scheme, str) or scheme.needs_equal_gains))
        return writer.data(parts)

    def _scheme_rng(self, index: int) -> np.random.Generator:
        """Nodes that are started alone may share a seed, but not an index."""
        if index not in self._scheme_rngs:
            self._scheme_rngs[index] = np.random.default_rng([self._scheme_seed, index])
        return self._scheme_rngs[index]

    def _digits(self, tx: Transmitter) -> Sequence[int]:
        questions, figures = tx.gains.beacon.questions, {}
        if set(questions) != {Question.PICK}:
            figures = self._figures(tx).digits()
        return [
            int(self._rng.choice(PICKS)) if question == Question.PICK else figures[question]
            for question in questions
        ]

    def _figures(self, tx: Transmitter) -> Figures:
        gains, channel = tx.gains, tx.gains.channel
        mean_gain = gains.predictor.mean_gain
        return Figures(
            headroom_db=power_to_db(tx.peak_amplitude**2 * mean_gain / tx.scale),
            beacon_snr_db=power_to_db(channel.snr() * mean_gain * gains.rx_gain / channel.gain()),
            carrier_offset=-channel.frequency * channel.waveform.samples_per_symbol,
        )
