"""A recording's two files, which are whole and valid after every round."""

import json
import os
import shutil
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from sdr_comac.radio.iqfile import RecordingError

FIRST_ROOM_BYTES = 4096
MAX_SPARED_BYTES = 256_000_000
_MIDDLE, _TAIL = b'\n],\n "annotations": [', b"\n]}\n"


class NoRoomError(OSError):
    """The recording may not grow."""


class SigmfFiles:
    """Appends samples at once, and their captures and annotations when a round has ended.

    New annotations overwrite the metadata's closing brackets and bring their own. New captures
    overwrite blanks that were left for them. When those run out, the metadata is written anew
    with twice the room, and replaces the old in one step.

    Args:
        spare: A file for which room is left on the disk, if it is on the same one.

    Attributes:
        data_bytes: Written so far.
        whole_bytes: Of those, up to the last whole round.
    """

    def __init__(
        self, paths: tuple[Path, Path], core: dict[str, Any], max_bytes: int, spare: Path | None
    ) -> None:
        self._paths, self._max_bytes = paths, max_bytes
        head = json.dumps({"global": core}, indent=1).removesuffix("\n}") + ',\n "captures": ['
        self._captures_end = len(head)
        self._room_end = len(head) + FIRST_ROOM_BYTES
        self._annotations_end = self._room_end + len(_MIDDLE)
        self.data_bytes = self.whole_bytes = 0
        with ExitStack() as undo:
            self._meta, self._data = (_create(path, undo) for path in paths)
            self._shared = bool(spare and spare.stat().st_dev == os.fstat(self._data).st_dev)
            self._check_disk(0)
            _write(self._meta, head.encode().ljust(self._room_end) + _MIDDLE + _TAIL, 0)
            undo.pop_all()

    def add_samples(self, data: bytes) -> None:
        """Append to the data."""
        self._check(len(data))
        _write(self._data, data, self.data_bytes)
        self.data_bytes += len(data)

    def commit(self, captures: Sequence[Any], annotations: Sequence[Any]) -> None:
        """Make all samples so far a part of the recording."""
        captured, annotated = self._lines(captures), self._lines(annotations)
        if self._captures_end + len(captured) > self._room_end:
            self._widen(self._room_end + len(captured))
        self._check(len(annotated))
        _write(self._meta, annotated + _TAIL, self._annotations_end)
        _write(self._meta, captured, self._captures_end)
        self._annotations_end += len(annotated)
        self._captures_end += len(captured)
        self.whole_bytes = self.data_bytes

    def close(self) -> None:
        """Cut off any unfinished round. A recording without a single one is removed."""
        with suppress(OSError):
            os.ftruncate(self._data, self.whole_bytes)
            _write(self._meta, _TAIL, self._annotations_end)
            os.ftruncate(self._meta, self._annotations_end + len(_TAIL))
        for path, file in zip(self._paths, (self._meta, self._data), strict=True):
            with suppress(OSError):
                os.close(file)
                if not self.whole_bytes:
                    path.unlink()

    def _lines(self, items: Sequence[Any]) -> bytes:
        text = "".join(",\n" + json.dumps(each, separators=(",", ":")) for each in items)
        return text.encode() if self.whole_bytes else text[1:].encode()

    def _widen(self, more_bytes: int) -> None:
        self._check(more_bytes)
        self._check_disk(self._annotations_end + more_bytes)
        draft = self._paths[0].with_name(f"{self._paths[0].name}.new")
        with ExitStack() as undo:
            file = _create(draft, undo)
            with (
                open(self._meta, "rb", closefd=False) as old,
                open(file, "wb", closefd=False) as new,
            ):
                old.seek(0)
                new.write(old.read(self._room_end) + b" " * more_bytes)
                shutil.copyfileobj(old, new)
            os.fsync(file)
            draft.replace(self._paths[0])
            undo.pop_all()
        os.close(self._meta)
        self._meta = file
        self._room_end += more_bytes
        self._annotations_end += more_bytes

    def _check(self, more_bytes: int) -> None:
        if self._annotations_end + len(_TAIL) + self.data_bytes + more_bytes > self._max_bytes:
            raise NoRoomError(0, f"it has reached its size cap of {self._max_bytes / 1e6:g} MB")
        self._check_disk(more_bytes)

    def _check_disk(self, more_bytes: int) -> None:
        if self._shared:
            disk = os.fstatvfs(self._data)
            spared = min(disk.f_blocks * disk.f_frsize // 2, MAX_SPARED_BYTES)
            if disk.f_bavail * disk.f_frsize - more_bytes < spared:
                raise NoRoomError(0, f"the disk's last {spared / 1e6:.3g} MB are left to the store")


def _create(path: Path, undo: ExitStack) -> int:
    try:
        file = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666)
    except FileExistsError:
        raise RecordingError(
            f"{path} exists, and a recording is never overwritten; remove it, or choose another "
            "name (`{time}` in it becomes the time of the start)"
        ) from None
    undo.callback(path.unlink)
    undo.callback(os.close, file)
    return file


def _write(file: int, data: bytes, offset: int) -> None:
    done = 0
    while done < len(data):
        done += os.pwrite(file, memoryview(data)[done:], offset + done)
