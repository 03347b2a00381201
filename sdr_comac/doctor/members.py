"""A row for each member of a running network, from what its fusion center has learnt."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.link import schedule_of
from sdr_comac.fusion.center import FusionCenter
from sdr_comac.phy.dsp import power_to_db
from sdr_comac.result import Result

BEACON_BIT_DB = 9.0
"""The SNR per bit down to which a beacon decodes. Empirical."""


@dataclass(frozen=True)
class MemberRow:
    """One member. A figure is None until the fusion center knows it.

    Attributes:
        heard: It has answered at least once.
        silent: It has not answered the latest passes.
        left_out: How many results lack its reading.
        up_db, down_db: By how much its mean path could weaken before it cannot reach the lowest
            level, and before it cannot decode a beacon. Above some 20 dB they are lower bounds, as
            a near node turns its gains down.
        headroom_db: Its peak power over what the nominal level takes.
        offset_ppm: Its carrier less the fusion center's.
        late_s: The longest lead that its host was late for, or 0.
        scatter_db: The rms by which its gain changes from pass to pass.
        duplicated: Two nodes answer to its name.
    """

    index: int
    name: str
    heard: bool
    silent: bool
    left_out: int
    up_db: float | None
    down_db: float | None
    headroom_db: float | None
    offset_ppm: float | None
    late_s: float
    scatter_db: float | None
    duplicated: bool


def member_rows(
    flowgraph: Flowgraph, center: FusionCenter, results: Sequence[Result]
) -> list[MemberRow]:
    """Describe each member, after the rounds that gave these results."""
    table, levels, schedule = center.table, center.scheduler.levels, schedule_of(flowgraph)
    lowest_level_db = levels.floor_db if levels.enabled else 0.0
    least_snr_db = BEACON_BIT_DB - power_to_db(schedule.modem.spreading)
    ppm_per_symbol_rate = 1e6 * schedule.symbol_rate_hz / flowgraph.carrier_hz
    left_out = Counter(name for result in results for name in result.missing)
    awaited, late_s, rows = table.attendance.awaited, center.scheduler.turnaround.late_s, []
    for status in table.statuses():
        index, figures = status.index, status.figures
        up_db = down_db = headroom_db = offset_ppm = None
        if figures:
            headroom_db = figures.headroom_db
            up_db = round(headroom_db - lowest_level_db, 1)
            down_db = round(figures.beacon_snr_db - least_snr_db, 1)
            offset_ppm = round(figures.carrier_offset * ppm_per_symbol_rate, 2)
        rows.append(
            MemberRow(
                index=index,
                name=table.names[index],
                heard=status.last_round is not None,
                silent=not awaited[index],
                left_out=left_out[table.names[index]],
                up_db=up_db,
                down_db=down_db,
                headroom_db=headroom_db,
                offset_ppm=offset_ppm,
                late_s=round(float(late_s[index]), 5),
                scatter_db=None if status.scatter_db is None else round(status.scatter_db, 2),
                duplicated=status.duplicated,
            )
        )
    return rows


def table_lines(rows: Sequence[MemberRow]) -> list[str]:
    """Return the rows for people, under a line of headings."""
    headings = ("member", "heard", "left out", "up dB", "down dB", "ppm", "late ms", "scatter dB")
    lines = [headings, *map(_cells, rows)]
    name_width, *widths = (max(map(len, column)) for column in zip(*lines, strict=True))
    return [
        "  ".join([name.ljust(name_width), *map(str.rjust, others, widths)])
        for name, *others in lines
    ]


def _cells(row: MemberRow) -> tuple[str, ...]:
    heard = "at first" if row.silent else "yes"
    return (
        row.name if row.name.isprintable() else repr(row.name),
        heard if row.heard else "no",
        str(row.left_out),
        _number(row.up_db, ".0f"),
        _number(row.down_db, ".0f"),
        _number(row.offset_ppm, "+.1f"),
        _number(1000 * row.late_s or None, ".1f"),
        _number(row.scatter_db, ".2f"),
    )


def _number(value: float | None, style: str) -> str:
    return "-" if value is None else format(value, style)
