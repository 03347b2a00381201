"""Says in the log, once, what keeps a node out of the results. It learns nothing of its own."""

import logging
from collections.abc import Sequence

import numpy as np

from sdr_comac.common.arrays import Mask
from sdr_comac.fusion.attendance import DROP_AFTER_ROUNDS
from sdr_comac.fusion.lines import Line
from sdr_comac.fusion.nodes import NodeTable
from sdr_comac.link.answers import Figures
from sdr_comac.link.spec import LinkSpec
from sdr_comac.phy.dsp import power_to_db

log = logging.getLogger(__name__)

MAX_LINES_LOGGED = 20
"""Of one kind, so that a large network does not flood the log. Empirical."""


class TroubleLog:
    """Remembers what it has said."""

    def __init__(self, link: LinkSpec) -> None:
        self._link = link
        self._said: dict[str, set[int]] = {"absent": set(), "faded": set(), "weak": set()}
        self._num_lines = 0

    def note_lines(self, lines: Sequence[Line], noise: float) -> None:
        """Take note of a survey, whose noise has this power per symbol."""
        if len(lines) > self._num_lines:
            khz = self._link.schedule.sample_rate_hz / 1000
            places = (
                f"{line.frequency * khz:+.1f} kHz ({power_to_db(line.power / noise):+.0f} dB)"
                for line in lines
            )
            log.info(
                "the band has steady lines, which are subtracted: at %s from its centre and over "
                "the noise",
                ", ".join(places),
            )
        self._num_lines = len(lines)

    def end_round(self, table: NodeTable, floor_db: float) -> None:
        """Look at the table. No level goes below `floor_db`."""
        attendance = table.attendance
        for node in self._new("absent", ~attendance.members):
            if attendance.last_round[node] < 0:
                log.warning(
                    "%r has never answered: it is off, or too weak to hear the beacon or to "
                    "be heard",
                    table.names[node],
                )
            else:
                log.warning(
                    "%r has been silent for %d rounds: it is off, or deep in a fade%s",
                    *(table.names[node], DROP_AFTER_ROUNDS, self._margins(table, node)),
                )
        for node in self._new("faded", attendance.returns >= DROP_AFTER_ROUNDS):
            log.warning(
                "%r keeps fading out of results%s. Move it, or its antenna",
                *(table.names[node], self._margins(table, node)),
            )
        for node in self._new("weak", table.headroom_db < 0):
            headroom_db = table.headroom_db[node]
            fate = "so the level is lowered"
            if headroom_db < floor_db or not self._link.power_control:
                fate = "so it is left out. Move it, or raise its power"
            log.warning(
                "%r is too weak: it lacks %.0f dB for the nominal level, %s",
                *(table.names[node], -headroom_db, fate),
            )

    def _new(self, kind: str, nodes: Mask) -> list[int]:
        said = self._said[kind]
        new = [node for node in np.flatnonzero(nodes).tolist() if node not in said]
        new = new[: MAX_LINES_LOGGED - len(said)]
        said.update(new)
        return new

    def _margins(self, table: NodeTable, node: int) -> str:
        figures = Figures(*table.figures[node].tolist())
        if np.isnan(figures.headroom_db):
            return ""
        return (
            f". On average it hears the beacon at an SNR of {figures.beacon_snr_db:.0f} dB, and "
            f"has {figures.headroom_db:.0f} dB of headroom"
        )
