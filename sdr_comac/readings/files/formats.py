"""Knowing a file's format by its first bytes, whatever it is called, and unpacking it."""

import bz2
import gzip
import io
import lzma
import os
import re
import stat
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import ExitStack
from typing import IO

from sdr_comac.readings.files.arrays import mat_sheet, npy_sheet, npz_sheet
from sdr_comac.readings.files.delimited import delimited_sheet
from sdr_comac.readings.files.parquet import parquet_sheet
from sdr_comac.readings.files.report import Report
from sdr_comac.readings.files.sheet import Limit, Sheet
from sdr_comac.readings.files.stream import Lines, head_of
from sdr_comac.readings.files.structured import record_sheet
from sdr_comac.readings.files.workbook import workbook_sheet

_PACKINGS: dict[bytes, tuple[str, Callable[[IO[bytes]], io.BufferedIOBase]]] = {
    rb"\x1f\x8b": ("gzip", lambda file: gzip.GzipFile(fileobj=file, mode="rb")),
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": ("bz2", bz2.BZ2File),
    rb"\xfd7zXZ\0": ("xz", lzma.LZMAFile),
}
_UNPACK, _EXPORT = "unpack it, and give one of its files", "export its table as CSV"
_OTHER_FORMATS = {
    rb".{257}ustar(\x0000|  \0)": f"a tar archive; {_UNPACK}",
    rb"7z\xbc\xaf\x27\x1c": f"a 7z archive; {_UNPACK}",
    rb"Rar!\x1a\x07": f"a RAR archive; {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": "a Zstandard file; unpack it",
    rb"\x04\x22\x4d\x18": "an LZ4 file; unpack it",
    rb"LZIP\x01": "an lzip file; unpack it",
    rb"\x5d\0\0.{2}\xff{8}": "an LZMA file; unpack it",
    rb"\x1f\x9d": "a Unix compress (.Z) file; unpack it",
    rb"MATLAB 7\.3 MAT-file": "a MAT-file of version 7.3, which is HDF5; save it with -v7",
    rb"(.{512})?\x89HDF\r\n\x1a\n": f"an HDF5 or netCDF-4 file; {_EXPORT}",
    rb"\x0e\x03\x13\x01": f"an HDF4 file; {_EXPORT}",
    rb"CDF[\x01\x02\x05]": f"a netCDF file; {_EXPORT}",
    rb"GRIB.{3}[\x01\x02]": f"a GRIB file; {_EXPORT}",
    rb"BUFR.{3}[\x02-\x04]": f"a BUFR file; {_EXPORT}",
    rb"SIMPLE  = +T": f"a FITS file; {_EXPORT}",
    rb"ARROW1\0|FEA1\0|\xff{4}..\0\0\x10\0": "an Arrow or Feather file; save it as Parquet",
    rb"PARE[\0-\x1f]": "an encrypted Parquet file; save it without encryption",
    rb"Obj\x01": f"an Avro file; {_EXPORT}",
    rb"ORC[\0-\x08\x11]|ORC\n[\0-\x1f]": f"an ORC file; {_EXPORT}",
    rb"\x80([\x02\x03][]c}(X]|[\x04\x05]\x95)|c(numpy|pandas|copy_reg)[\w.]*\n": (
        "a Python pickle, which is never loaded, as it can run code; save it as npy or CSV"
    ),
    rb"RD[ABX][23]\n|X\n\0\0\0[\x02\x03]": f"an R data file; {_EXPORT}",
    rb"Octave-1-[LB]": "a binary Octave file; save it with -v7",
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0": f"a Stata file; {_EXPORT}",
    rb"\$FL[23]@\(#\)": f"an SPSS file; {_EXPORT}",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": f"a SAS file; {_EXPORT}",
    rb"TDS[mh].\0": f"a LabVIEW TDMS file; {_EXPORT}",
    rb"MDF {5}\d": f"an ASAM MDF file; {_EXPORT}",
    rb"#ROSBAG V|\x89MCAP": f"a ROS bag; {_EXPORT}",
    rb"SQLite format 3\0": f"an SQLite database; {_EXPORT}",
    rb".{8}DUCK.\0": f"a DuckDB database; {_EXPORT}",
    rb"\0\x01\0\0Standard (Jet|ACE)": f"an Access database; {_EXPORT}",
    rb"RRD\0": f"an RRDtool database; {_EXPORT}",
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file; save it as xlsx or CSV",
    rb"HOBO\x88": "a HOBO logger's own file; export it as CSV",
    rb'"TOB\d"': "a binary Campbell file; convert it to TOA5",
    rb"RIFF.{4}WAVE|fLaC\0|OggS\0": "a sound file, not a table",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "an image, not a table",
    rb"\xd4\xc3\xb2\xa1|\n\r\r\n.{4}\x4d\x3c\x2b\x1a": "a packet capture, not a table",
    rb"\x7fELF": "a program, not a table",
    rb"%PDF": "a PDF, not a table",
    rb"\{\\rtf": "an RTF document; save it as plain text",
    rb"(\xef\xbb\xbf)?\s*(?i:<!doctype html|<html|<table)": f"an HTML page; {_EXPORT}",
    rb"(\xef\xbb\xbf)?\s*<\?xml": f"an XML document; {_EXPORT}",
    rb"version https://git-lfs": "a Git LFS pointer, not the data; run git lfs pull",
}
_OTHER_ZIPS = {
    "content.xml": "an OpenDocument file; save it as xlsx or CSV",
    "xl/workbook.bin": "a binary Excel workbook (xlsb); save it as xlsx or CSV",
    "word/document.xml": "a Word document, not a table",
    "Index/Document.iwa": "an Apple Numbers file; export it as xlsx or CSV",
    "data.pkl": "a PyTorch pickle, which is never loaded, as it can run code; save it as npy",
}


def open_bytes(report: Report, stack: ExitStack) -> IO[bytes]:
    """Open and unpack the file, so that it can be read more than once. `stack` closes it."""
    assert report.spec.file is not None
    file: IO[bytes] = stack.enter_context(report.spec.file.open("rb"))
    status = os.fstat(file.fileno())
    report.check(status.st_size, Limit.FILE_BYTES)
    if not stat.S_ISREG(status.st_mode):
        file = _copy(file, report, stack)
    _refuse_other_formats(head_of(file), report)
    num_packings = 0
    while magic := _known_by(head_of(file), list(_PACKINGS)):
        num_packings += 1
        report.check(num_packings, Limit.PACKINGS)
        name, unpack = _PACKINGS[magic]
        file.seek(0)
        try:
            unpacked = _copy(unpack(file), report, stack)
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            if isinstance(error, OSError) and error.errno:
                raise
            raise report.error(f"a damaged {name} file: {error}") from None
        file.close()
        file = unpacked
    return file


def _copy(source: IO[bytes] | io.BufferedIOBase, report: Report, stack: ExitStack) -> IO[bytes]:
    copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
    while block := source.read(1 << 20):
        if copy.tell() == 0:
            _refuse_other_formats(block, report)
        report.check(copy.tell() + len(block), Limit.FILE_BYTES)
        copy.write(block)
    copy.flush()
    return copy


def _known_by(head: bytes, patterns: list[bytes]) -> bytes | None:
    return next((magic for magic in patterns if re.match(magic, head, re.DOTALL)), None)


def _refuse_other_formats(head: bytes, report: Report) -> None:
    if magic := _known_by(head, list(_OTHER_FORMATS)):
        raise report.error(f"this is {_OTHER_FORMATS[magic]}")


def _zip_sheet(file: IO[bytes], report: Report) -> Sheet:
    try:
        archive = zipfile.ZipFile(file)
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise report.error(f"a damaged xlsx, npz or zip file: {error}") from None
    names = archive.namelist()
    if any(name.startswith("xl/") and name.endswith("workbook.xml") for name in names):
        return workbook_sheet(file, archive, report)
    if names and all(name.endswith(".npy") for name in names):
        return npz_sheet(archive, report)
    for member, what in _OTHER_ZIPS.items():
        if any(name.endswith(member) for name in names):
            raise report.error(f"this is {what}")
    raise report.error(f"this is a zip archive; {_UNPACK}")


_BINARY_FORMATS: dict[bytes, Callable[[IO[bytes], Report], Sheet]] = {
    rb"PK(\x03\x04|\x05\x06)": _zip_sheet,
    rb"\x93NUMPY": npy_sheet,
    rb"PAR1[\0-\x08\x15\x16&]": parquet_sheet,
    rb".{124}(\0\x01IM|\x01\0MI)": mat_sheet,
    # Version 4 starts with its first matrix: type, rows, columns, "is complex" and a name's length.
    rb"[\0-\x34]\0{3}.{8}[\0\x01]\0{3}[\x02-\x40]\0{3}[A-Za-z]\w*\0": mat_sheet,
    rb"\0\0[\x03\x04].{9}\0{3}[\0\x01]\0{3}[\x02-\x40][A-Za-z]\w*\0": mat_sheet,
}


def is_text(file: IO[bytes]) -> bool:
    """Whether an unpacked file is in none of the binary formats that are read."""
    return _known_by(head_of(file), list(_BINARY_FORMATS)) is None


def open_sheet(file: IO[bytes], report: Report) -> Sheet:
    """The rows of an unpacked file."""
    file.seek(0)
    if magic := _known_by(head_of(file), list(_BINARY_FORMATS)):
        return _BINARY_FORMATS[magic](file, report)
    lines = Lines(file, report)
    return record_sheet(lines, report) or delimited_sheet(lines, report)
