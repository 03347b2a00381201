"""What the readers of formats share, when a library parses for them."""

import json
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from sdr_comac.readings.files.report import Refusal, Report
from sdr_comac.readings.files.sheet import Limit, Row


def spooled(rows: Iterable[Row], report: Report) -> Callable[[], Iterator[Row]]:
    """Keep rows that are slow to parse in a temporary file, to be read again and again."""
    spool = report.stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    num_bytes = num_cells = 0
    for row in rows:
        num_bytes += spool.write(json.dumps(row).encode() + b"\n")
        report.check(num_bytes, Limit.FILE_BYTES)
        num_cells += len(row[1])
        if report.most_cells and num_cells > report.most_cells:
            break

    def read() -> Iterator[Row]:
        spool.seek(0)
        return map(json.loads, spool)

    return read


@contextmanager
def damaged_as(what: str, report: Report) -> Iterator[None]:
    """Libraries let through whatever their parsers raise. Make a refusal of that."""
    try:
        yield
    except Refusal:
        raise
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise
        cause = "".join(filter(str.isprintable, str(error)[:200])) or type(error).__name__
        raise report.error(f"a damaged {what}: {cause}") from None
