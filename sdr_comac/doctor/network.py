"""Why a running network does not work: each problem, with one piece of advice."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import asdict, replace

import numpy as np

from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.link import schedule_of
from sdr_comac.doctor.finding import Finding, Status, judge
from sdr_comac.doctor.members import MemberRow, member_rows
from sdr_comac.doctor.spectrum import CHEAP_CRYSTAL_PPM
from sdr_comac.fusion.center import FusionCenter
from sdr_comac.link.faults import Fault
from sdr_comac.link.presence import WARNING_DB
from sdr_comac.link.search import MAX_OFFSET_SYMBOL_RATES
from sdr_comac.phy.dsp import power_to_db
from sdr_comac.radio.profiles import ProfileTiming
from sdr_comac.result import Result

LEAST_MARGIN_DB, SOUND_MARGIN_DB = 10.0, 20.0
"""A Rayleigh fade is deeper than these for 10 % and for 1 % of the time."""
USUAL_HOST_S = ProfileTiming().lead_s
"""A host is slow if it takes twice this, and more than its board's profile allows."""
STRONG_LINE_DB = 20.0
"""Over the noise. The receiver's phase noise spreads a line, and that part cannot be subtracted.
From here on it spoils passes. Empirical."""
USABLE_DB = 1.0
"""The rms gain error above which the channel's motion is the larger part of a mean's. Empirical."""


def check_network(
    flowgraph: Flowgraph, center: FusionCenter, results: Sequence[Result]
) -> list[Finding]:
    """Return the table of members, the band's lines, each problem, and what the results were."""
    rows = member_rows(flowgraph, center, results)
    heard = sum(row.heard for row in rows)
    found = [Finding("members", "ok", f"{heard} of {len(rows)} have answered", members=rows)]
    found += check_lines(flowgraph, center)
    # A strong line hides some nodes and feigns others, so it has to go before they are judged.
    if all(finding.status == "ok" for finding in found):
        found += check_offsets(flowgraph, rows)
        found += check_hosts(flowgraph, rows)
        found += filter(None, (check_path(flowgraph, row) for row in rows))
        found += (_duplicate(row) for row in rows if row.duplicated)
    if center.table.gains.known.any():
        found.append(check_motion(center))
    explained = any(finding.status != "ok" for finding in found)
    return [*found, check_results(results, explained)]


def check_lines(flowgraph: Flowgraph, center: FusionCenter) -> Iterator[Finding]:
    """List the band's steady lines, the strongest first."""
    band, rate_hz = center.receiver.band, flowgraph.link_rate_hz
    center_hz = flowgraph.carrier_hz + schedule_of(flowgraph).waveform.offset * rate_hz
    for line in sorted(band.lines, key=lambda line: -line.power):
        over_db, offset_hz = power_to_db(line.power / band.floor.power), line.frequency * rate_hz
        yield judge(
            "line",
            f"{over_db:.0f} dB over the noise at {(center_hz + offset_hz) / 1e6:.4f} MHz, "
            f"{offset_hz / 1000:+.1f} kHz from the band's centre",
            (
                over_db > STRONG_LINE_DB,
                "warning",
                f"weaken it by {over_db:.0f} dB: shield its source, or move the fusion center's "
                "antenna away from that. Until then the members cannot be judged",
            ),
            frequency_hz=center_hz + offset_hz,
            over_noise_db=round(over_db),
        )


def check_offsets(flowgraph: Flowgraph, rows: Sequence[MemberRow]) -> Iterator[Finding]:
    """Name the radios that are further off than two crystals can be, or half way to being deaf."""
    limit_ppm = min(2 * CHEAP_CRYSTAL_PPM, _reach_ppm(flowgraph) / 2)
    offsets_ppm = {row: row.offset_ppm for row in rows if row.offset_ppm is not None}
    far = {row: ppm for row, ppm in offsets_ppm.items() if abs(ppm) > limit_ppm}
    reach = f"beyond {_reach_ppm(flowgraph):.0f} ppm a node hears no beacon"
    shared_ppm = float(np.median(list(far.values()) or [0.0]))
    alike = all(abs(ppm - shared_ppm) < limit_ppm for ppm in offsets_ppm.values())
    if len(far) > 1 and alike:
        ppm = round(flowgraph.fusion_radio().ppm - shared_ppm, 1)
        detail = f"all nodes are about {shared_ppm:+.0f} ppm off the fusion center; {reach}"
        yield Finding("ppm", "warning", detail, f"set ppm = {ppm} in [fusion.radio]", {"ppm": ppm})
        return
    for row, offset_ppm in far.items():
        ppm = round(flowgraph.node_radio(row.index).ppm + offset_ppm, 1)
        detail = f"is {offset_ppm:+.0f} ppm off the fusion center; {reach}"
        yield _problem("ppm", row, detail, f"set ppm = {ppm} for its radio", ppm=ppm)


def check_hosts(flowgraph: Flowgraph, rows: Sequence[MemberRow]) -> Iterator[Finding]:
    """Name the hosts that all others have to wait for."""
    planned_s = schedule_of(flowgraph).nodes.lead / flowgraph.link_rate_hz
    for row in rows:
        if row.late_s > max(2 * USUAL_HOST_S, planned_s):
            yield _problem(
                "slow host",
                row,
                f"takes over {1000 * row.late_s:.0f} ms to answer, and every pass waits for it",
                f"get that under {1000 * USUAL_HOST_S:.0f} ms: stop other work on its host, or "
                "give its board a quicker one",
                within_s=USUAL_HOST_S,
            )


def check_path(flowgraph: Flowgraph, row: MemberRow) -> Finding | None:
    """Say whether a member is missing or too weak, if it is."""
    if not row.heard:
        advice = (
            "start it, with this network's name and key. If it runs, it is out of reach, or its "
            f"carrier is over {_reach_ppm(flowgraph):.0f} ppm off"
        )
        return _problem("missing", row, "has never answered", advice)
    if row.up_db is None or row.down_db is None or row.headroom_db is None:
        return _weak(row, "is heard too seldom to be calibrated", SOUND_MARGIN_DB)
    margin_db = min(row.up_db, row.down_db)
    needed_db = SOUND_MARGIN_DB if row.left_out else LEAST_MARGIN_DB
    if margin_db < needed_db or row.headroom_db < 0:
        detail = f"has {row.up_db:.0f} dB of margin up and {row.down_db:.0f} dB down"
        if row.headroom_db < 0:
            detail += f", and lacks {-row.headroom_db:.0f} dB for the nominal level"
        return _weak(row, detail, max(SOUND_MARGIN_DB - margin_db, WARNING_DB - row.headroom_db))
    if row.silent:
        advice = f"its path had {margin_db:.0f} dB to spare, so look at its log and start it again"
        return _problem("missing", row, "has fallen silent", advice)
    return None


def check_motion(center: FusionCenter) -> Finding:
    """Say how fast the channel moves, and how well it is predicted."""
    if not center.table.gains.known.any():
        advice = "start the nodes first, and stop any other fusion center of this network"
        return Finding("motion", "failed", "no node has answered", advice)
    report = center.motion()
    figures = {key: float(value) for key, value in asdict(report).items() if value is not None}
    poor = (report.error_db or 0.0) > USABLE_DB
    return judge(
        "motion",
        report.summary,
        (poor, "warning", report.advice),
        (report.moving, "ok", report.advice),
        **figures,
    )


def check_results(results: Sequence[Result], explained: bool) -> Finding:
    """Count the sound results. Unless another finding has `explained` the rest, advise on them."""
    whole = sum(result.status == "ok" and not result.missing for result in results)
    reasons = Counter(reason for result in results for reason in result.reasons).most_common()
    air_time_s = float(np.median([result.air_time_s for result in results]))
    detail = f"{whole} of {len(results)} are ok with every member, in {1000 * air_time_s:.0f} ms"
    detail += "".join(f"; {count} {reason}" for reason, count in reasons)
    advice = Fault(reasons[0][0]).advice if reasons else "run again: a member was left out"
    finding = judge(
        "results",
        detail,
        (2 * whole < len(results), "failed", advice),
        (whole < len(results), "warning", advice),
        whole=whole,
        results=len(results),
        air_time_s=air_time_s,
    )
    return replace(finding, advice=None) if explained else finding


def _weak(row: MemberRow, detail: str, lack_db: float) -> Finding:
    more_db = math.ceil(lack_db)
    advice = f"give its path {more_db} dB more: move it closer, or take out attenuation"
    return _problem("weak", row, detail, advice, more_db=more_db)


def _duplicate(row: MemberRow) -> Finding:
    detail = "is the name of 2 nodes or more, so all their readings are in the sum"
    return _problem("duplicate", row, detail, "stop or rename all but 1")


def _problem(check: str, row: MemberRow, detail: str, advice: str, **figures: float) -> Finding:
    """A problem is a failure if its member is now out of the results, or spoils them."""
    status: Status = "failed" if row.silent or row.duplicated else "warning"
    return Finding(check, status, f"{row.name!r} {detail}", advice, {"index": row.index} | figures)


def _reach_ppm(flowgraph: Flowgraph) -> float:
    offset_hz = MAX_OFFSET_SYMBOL_RATES * schedule_of(flowgraph).symbol_rate_hz
    return 1e6 * offset_hz / flowgraph.carrier_hz
