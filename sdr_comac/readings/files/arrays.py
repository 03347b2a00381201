"""The one table in a file of NumPy's or MATLAB's arrays. Nothing is ever unpickled."""

import contextlib
import functools
import math
import os
import shutil
import struct
import subprocess
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdr_comac.readings.files import mat_to_npz
from sdr_comac.readings.files.report import Advice, Report
from sdr_comac.readings.files.sheet import Limit, Row, Sheet
from sdr_comac.readings.files.spool import damaged_as
from sdr_comac.readings.names import listed, matches, quoted, tidied

_BLOCK_BYTES = 1 << 16
_NUMBERS, _TEXTS, _TIMES = "biuf", "SU", "mM"
"""Kinds of NumPy's types."""
_MAT_HEADER_BYTES, _MAT_COMPRESSED = 128, 15


class _Array(NamedTuple):
    """An array that is looked at only when it is needed. `flaw` says why it cannot be read."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    view: Callable[[], NDArray[Any]]
    flaw: str = ""


def npy_sheet(file: IO[bytes], report: Report) -> Sheet:
    """The array in an npy file."""
    with damaged_as("npy file", report):
        return _table({"": _stored(file, os.fstat(file.fileno()).st_size)}, "npy", report)


def npz_sheet(archive: zipfile.ZipFile, report: Report) -> Sheet:
    """The table among the arrays of an npz file."""
    with damaged_as("npz file", report):
        return _table(_unpacked(archive, report), "npz", report)


def _unpacked(archive: zipfile.ZipFile, report: Report) -> dict[str, _Array]:
    report.check(sum(member.file_size for member in archive.infolist()), Limit.FILE_BYTES)
    report.check(len(archive.infolist()), Limit.NODES)
    copy, arrays = report.stack.enter_context(tempfile.TemporaryFile()), {}  # noqa: SIM115
    for member in archive.infolist():
        start = copy.seek(0, os.SEEK_END)
        shutil.copyfileobj(archive.open(member), copy)
        end = copy.tell()
        copy.seek(start)
        arrays[member.filename.removesuffix(".npy")] = _stored(copy, end)
    return arrays


def _stored(file: IO[bytes], end: int) -> _Array:
    """The array whose header comes next in a file."""
    major, _ = np.lib.format.read_magic(file)
    read = (
        np.lib.format.read_array_header_1_0 if major == 1 else np.lib.format.read_array_header_2_0
    )
    shape, is_by_column, dtype = read(file)
    if major == 3 and dtype.names:  # the header of version 3 is UTF-8, and that of 2 is Latin-1
        dtype.names = tuple(name.encode("latin-1").decode() for name in dtype.names)
    offset = file.tell()
    if not dtype.hasobject and (min(shape, default=0) < 0 or end - offset < _size(shape, dtype)):
        raise ValueError("it is shorter than its header says")
    if len(shape) > 2:
        shape = tuple(length for length in shape if length != 1)

    def view() -> NDArray[Any]:
        """A mapping counts as memory once it is read, so each is used for one block only."""
        return np.memmap(file, dtype, "r", offset, shape, "F" if is_by_column else "C")

    return _Array(shape, dtype, view, _flaw(shape, dtype))


def _size(shape: tuple[int, ...], dtype: np.dtype[Any]) -> int:
    return math.prod(shape) * dtype.itemsize


def _flaw(shape: tuple[int, ...], dtype: np.dtype[Any]) -> str:
    kinds = {dtype[field].kind for field in dtype.names} if dtype.names else {dtype.kind}
    if dtype.hasobject:
        return "holds Python objects, which are never unpickled; save it as an array of numbers"
    if "c" in kinds:
        return "has complex numbers"
    if not kinds <= {*_NUMBERS, *_TEXTS, *_TIMES}:
        return "has nested fields or raw bytes"
    if len(shape) > (1 if dtype.names else 2):
        return f"has the shape {shape}, where a table has rows and columns only"
    return "" if _size(shape, dtype) else "is empty"


def mat_sheet(file: IO[bytes], report: Report) -> Sheet:
    """The table among the variables of a MAT-file, up to version 7."""
    program = [
        sys.executable,
        "-P",
        mat_to_npz.__file__,
        str(4 * Limit.MATLAB_BYTES[0] + (1 << 26)),
    ]
    with damaged_as("MAT-file", report), tempfile.TemporaryFile() as npz:
        _check_mat_size(file, report)
        os.lseek(file.fileno(), 0, os.SEEK_SET)
        done = subprocess.run(program, stdin=file, stdout=npz, stderr=subprocess.PIPE)
        if done.returncode:
            last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise ValueError(last_words or "SciPy crashed on it")
        arrays = _unpacked(zipfile.ZipFile(npz), report)
        for name, array in arrays.items():
            if array.dtype == mat_to_npz.OPAQUE.dtype:
                flaw = "is no plain matrix; convert it first, as with table2array, cell2mat or full"
                arrays[name] = array._replace(flaw=flaw)
        return _table(arrays, "MAT-file", report)


def _check_mat_size(file: IO[bytes], report: Report) -> None:
    """From version 7 on, each variable is compressed by itself."""
    size = os.fstat(file.fileno()).st_size
    report.check(size, Limit.MATLAB_BYTES)
    descriptor, position = file.fileno(), _MAT_HEADER_BYTES
    byte_order = {b"IM": "<", b"MI": ">"}.get(os.pread(descriptor, 2, position - 2))
    while byte_order and len(tag := os.pread(descriptor, 8, position)) == 8:
        kind, length = struct.unpack(f"{byte_order}II", tag)
        start, position = position + 8, position + 8 + length
        if kind == _MAT_COMPRESSED:
            unpacker = zlib.decompressobj()
            for offset in range(start, position, 1 << 12):
                data = os.pread(descriptor, min(1 << 12, position - offset), offset)
                size += len(unpacker.decompress(data)) - len(data)
                report.check(size, Limit.MATLAB_BYTES)


def _table(arrays: dict[str, _Array], kind: str, report: Report) -> Sheet:
    """A table is one matrix, or vectors of one length. A vector of texts may name its sensors."""
    sound = {name: array for name, array in arrays.items() if array.shape and not array.flaw}
    chosen = _choose(arrays, sound, report)
    first = arrays[chosen[0]]
    report.notes.append(f"format: {kind}, {listed(chosen)}" if chosen[0] else f"format: {kind}")
    num_rows, parts = first.shape[0], [arrays[name].view for name in chosen]
    names: list[str] | None = chosen if len(chosen) > 1 else [""]
    if first.dtype.names:
        names = list(first.dtype.names)
    elif len(first.shape) == 2:
        report.check(first.shape[1], Limit.COLUMNS)
        length = first.shape[0 if report.spec.transpose else 1]
        labels = (a for a in sound.values() if a.dtype.kind in _TEXTS and a.shape == (length,))
        label = next(labels, None)
        names = None if first.dtype.kind in _TEXTS else [""] * first.shape[1]
        if names and label and report.spec.transpose:
            names, parts = ["", *names], [label.view, *parts]
        elif names and label:
            names = [tidied(text) for text in _texts(label.view())]
    report.check(num_rows * len(names or first.shape[1:]), Limit.CELLS)
    if report.spec.sheet is None:
        _warn_of_others(arrays, chosen, report)
    row_bytes = sum(_size(arrays[name].shape[1:], arrays[name].dtype) for name in chosen)
    report.check(row_bytes // 4, Limit.LINE_CHARS)
    return Sheet(functools.partial(_rows, parts, num_rows, row_bytes), names=names)


def _choose(arrays: dict[str, _Array], sound: dict[str, _Array], report: Report) -> list[str]:
    wanted = report.spec.sheet
    if wanted is not None and "" not in arrays:
        if not (found := matches(str(wanted), list(arrays))):
            raise report.error(f"--sheet {wanted!r} is none of {listed(arrays)}")
        arrays = {name: arrays[name] for name in (list(arrays)[index] for index in found)}
        sound = {name: array for name, array in sound.items() if name in arrays}
    matrices = [name for name, array in sound.items() if len(array.shape) == 2 or array.dtype.names]
    if len(matrices) > 1:
        choices = [Advice({"sheet": name}, f"for {quoted(name)}") for name in matrices[:4]]
        raise report.error(f"has several tables: {listed(matrices)}", *choices)
    lengths = [array.shape[0] for array in sound.values() if array.dtype.kind in _NUMBERS]
    if not (matrices or lengths):
        flawed = [(name, array.flaw) for name, array in arrays.items() if array.flaw]
        flaws = (f"{quoted(name) if name else 'the array'} {flaw}" for name, flaw in flawed[:3])
        raise report.error("; ".join(flaws) or "has no table of numbers")
    return matrices or [name for name, array in sound.items() if array.shape == (max(lengths),)]


def _warn_of_others(arrays: dict[str, _Array], chosen: list[str], report: Report) -> None:
    """Single values and texts are left out in silence, and so is a rising vector: an axis."""
    others = []
    for name, array in arrays.items():
        if name in chosen or math.prod(array.shape) == 1 or array.dtype.kind in _TEXTS + _TIMES:
            continue
        if not array.flaw and len(array.shape) == 1 and array.shape[0] in arrays[chosen[0]].shape:
            start = array.view()[:_BLOCK_BYTES]
            if (start[1:] > start[:-1]).all():
                report.notes.append(f"left out as times and indices: {quoted(name)}")
                continue
        others.append(name)
    if others:
        report.warn(f"left out, as no part of the table: {listed(others)}")


def _rows(parts: list[Callable[[], NDArray[Any]]], num_rows: int, row_bytes: int) -> Iterator[Row]:
    step = max(1, _BLOCK_BYTES // row_bytes)
    for start in range(0, num_rows, step):
        blocks = [np.array(view()[start : start + step]) for view in parts]
        if fields := blocks[0].dtype.names:
            blocks = [blocks[0][field] for field in fields]
        rows: list[list[str]] = [[] for _ in blocks[0]]
        for block in blocks:
            cells, width = _texts(block), block.size // len(rows)
            for index, row in enumerate(rows):
                row += cells[index * width : (index + 1) * width]
        yield from enumerate(rows, start + 1)


def _texts(array: NDArray[Any]) -> list[str]:
    """Each element in the fewest digits that give it back, so that a single 21.6 stays 21.6."""
    values, kind = array.ravel(), array.dtype.kind
    if kind == "S":
        return [value.decode("utf-8", "replace") for value in values.tolist()]
    if kind == "U":  # NumPy takes any four bytes for a character
        data, size = values.astype(values.dtype.newbyteorder("<")).tobytes(), values.itemsize
        spans = (data[size * index : size * (index + 1)] for index in range(len(values)))
        return [span.decode("utf-32-le", "replace").rstrip("\0") for span in spans]
    if kind == "M":
        return [text.removeprefix("NaT") for text in values.astype(str).tolist()]
    if kind == "m":
        with contextlib.suppress(TypeError):  # months and years have no fixed length
            values = values / np.timedelta64(1, "s")
    if kind == "b":
        values = values.astype(np.uint8)
    if values.dtype == np.float64:
        return [repr(value).removesuffix(".0") for value in values.tolist()]
    return [text.removesuffix(".0") for text in values.astype(str).tolist()]
