"""Choosing among the columns and nodes of a file."""

from collections.abc import Sequence

from sdr_comac.readings.files.sheet import Report
from sdr_comac.readings.names import matches
from sdr_comac.readings.wording import listed, quoted


def choose(
    names: Sequence[str], sensors: Sequence[int], report: Report, numbers: bool = True
) -> list[int]:
    """The positions that `--columns` picks, or all `sensors` without it."""
    chosen: dict[int, None] = {}
    globbed = set(sensors)
    for entry in report.spec.columns:
        whole = matches(entry, names, globbed, numbers)  # a name may hold commas itself
        for pattern in [entry] if whole else entry.strip(", ").split(","):
            found = whole or matches(pattern, names, globbed, numbers)
            if not found:
                known = listed((names[index] for index in sensors or range(len(names))), 50)
                raise report.error(f"--columns {quoted(pattern)} matches no sensor among {known}")
            chosen |= dict.fromkeys(found)
    return list(chosen or sensors)
