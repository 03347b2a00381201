"""Parquet files, through pyarrow, which the extra `parquet` installs."""

import re
from collections.abc import Iterator
from typing import IO, Any

from sdr_comac.readings.files.report import Report
from sdr_comac.readings.files.sheet import Limit, Row, Sheet
from sdr_comac.readings.files.spool import damaged_as
from sdr_comac.readings.names import listed, tidied

_BATCH_CELLS = 20_000
_PANDAS_INDEX = re.compile(r"__index_level_\d+__")


def parquet_sheet(file: IO[bytes], report: Report) -> Sheet:
    """The columns of a Parquet file. The fields of a structure are named like `air.t`."""
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        extra = "pip install 'sdr-comac[parquet]'"
        raise report.error(f"this is a Parquet file, which needs an extra: {extra}") from None
    with damaged_as("Parquet file", report):
        source = pyarrow.parquet.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)
        about = source.metadata
        report.check(about.num_columns, Limit.COLUMNS)
        report.check(about.num_rows * about.num_columns, Limit.CELLS)
        sizes = (about.row_group(index).total_byte_size for index in range(about.num_row_groups))
        report.check(sum(sizes), Limit.FILE_BYTES)
        fields = _flat(source.schema_arrow.empty_table()).schema
    kept = [index for index, field in enumerate(fields) if _can_be_text(field.type)]
    if others := [field.name for field in fields if not _can_be_text(field.type)]:
        report.warn(f"left out, as they hold lists or raw bytes: {listed(others)}")
    if not kept:
        raise report.error("the Parquet file has no column of single values")
    report.notes.append("format: Parquet")

    def rows() -> Iterator[Row]:
        number, num_bytes = 1, 0
        size = max(1, _BATCH_CELLS // len(fields))
        with damaged_as("Parquet file", report):
            for batch in source.iter_batches(size, use_threads=False):
                table = _flat(pyarrow.Table.from_batches([batch]))
                num_bytes += table.nbytes  # repeated values take no room in the file
                report.check(num_bytes, Limit.FILE_BYTES)
                columns = [table.column(i).cast("string").fill_null("").to_pylist() for i in kept]
                yield from enumerate(map(list, zip(*columns, strict=True)), number)
                number += len(table)

    names = [tidied(_PANDAS_INDEX.sub("index", fields[index].name)) for index in kept]
    return Sheet(rows, names=names)


def _flat(table: Any) -> Any:
    while (flatter := table.flatten()).schema != table.schema:
        table = flatter
    return table


def _can_be_text(kind: Any) -> bool:
    import pyarrow

    try:
        pyarrow.nulls(1, kind).cast("string")
    except pyarrow.ArrowException:
        return False
    return "binary" not in str(kind)
