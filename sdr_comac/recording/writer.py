"""Writes a recording so that, after every round, both of its files are whole and valid."""

import json
import logging
import os
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import numpy as np

from sdr_comac import __version__
from sdr_comac.fusion.receiver import Measurement
from sdr_comac.radio.iqfile import RecordingError, sigmf_paths
from sdr_comac.recording.extension import DECLARATION, Header, Pass
from sdr_comac.result import iso_time

log = logging.getLogger(__name__)

SAMPLE_BYTES = 8
_TAIL = b"\n]}\n"


class Recorder:
    """Appends each pass's samples at once, and a round's annotations when it has ended.

    New annotations overwrite the metadata's closing brackets and bring their own. At the size cap
    or on a full disk, the files go back to the last whole round, and recording stops.
    """

    def __init__(
        self,
        base: Path,
        max_mb: float,
        header: Header,
        rate_hz: float,
        frequency_hz: float,
        channel: str | None,
    ) -> None:
        """`channel` is the emulator's model, or None on a real board."""
        if os.path.isdir(base):
            raise RecordingError(f"{base} is a folder; name the recording, as in {base / 'run1'}")
        stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        self._paths = sigmf_paths(base.parent / base.name.replace("{time}", stamp))
        self._max_bytes = round(1e6 * max_mb)
        self._annotations: list[dict[str, Any]] = []
        self._passes: list[dict[str, Any]] = []
        self._data_bytes = 0
        head = _head(header, rate_hz, frequency_hz, channel)
        self._whole = (len(head), 0)
        """The bytes of metadata, without its tail, and of data, up to the last whole round."""
        with ExitStack() as undo:
            try:
                self._files = [_create(path, undo) for path in self._paths]
                _write(self._files[0], head + _TAIL, 0)
            except OSError as error:
                raise RecordingError(f"cannot record to {base}: {error.strerror}") from None
            undo.pop_all()
        log.info("recording to %s", self._paths[0])

    def watch(self, measured: Measurement) -> None:
        """Record one pass."""
        if not self._files:
            return
        samples = np.ascontiguousarray(measured.exchange.samples, "<c8")
        try:
            record = Pass.of(measured).model_dump(exclude_defaults=True)
        except ValueError:
            self._stop("the radio gave samples that are no numbers")
            return
        start = self._data_bytes // SAMPLE_BYTES
        self._passes.append(record)
        self._annotations.append(_annotation("pass", start, len(samples)) | {"comac:pass": record})
        self._annotations += _windows(measured, start)
        self._data_bytes += samples.nbytes
        self._append(1, samples.tobytes(), start * SAMPLE_BYTES, self._whole[0])

    def end_result(self, round_index: int) -> None:
        """Note that the last pass was the last of a result."""
        if self._passes:
            self._passes[-1]["ends_round"] = round_index

    def end_round(self, *, abandoned: bool = False) -> None:
        """Make all passes so far a part of the recording."""
        if not self._passes:
            return
        for record in self._passes if abandoned else ():
            record["abandoned"] = True
        meta_bytes, data_bytes = self._whole
        lines = ",\n".join(json.dumps(each, separators=(",", ":")) for each in self._annotations)
        text = (b",\n" if data_bytes else b"\n") + lines.encode()
        self._annotations, self._passes = [], []
        if self._append(0, text + _TAIL, meta_bytes, meta_bytes + len(text)):
            self._whole = (meta_bytes + len(text), self._data_bytes)

    def close(self) -> None:
        """Cut off any unfinished round. A recording without a single one is removed."""
        files, self._files, self._annotations, self._passes = self._files, [], [], []
        if not files:
            return
        meta_bytes, data_bytes = self._whole
        with suppress(OSError):
            os.ftruncate(files[1], data_bytes)
            _write(files[0], _TAIL, meta_bytes)
            os.ftruncate(files[0], meta_bytes + len(_TAIL))
        for path, file in zip(self._paths, files, strict=True):
            with suppress(OSError):
                os.close(file)
                if not data_bytes:
                    path.unlink()

    def _append(self, which: int, data: bytes, offset: int, meta_bytes: int) -> bool:
        if meta_bytes + len(_TAIL) + self._data_bytes > self._max_bytes:
            self._stop(f"it has reached its size cap of {self._max_bytes / 1e6:g} MB")
            return False
        try:
            _write(self._files[which], data, offset)
        except OSError as error:
            self._stop(str(error.strerror))
            return False
        return True

    def _stop(self, why: str) -> None:
        fate = "ends here" if self._whole[1] else "holds no whole round, and is removed"
        log.warning("%s %s: %s; rounds carry on", self._paths[0], fate, why)
        self.close()


def _create(path: Path, undo: ExitStack) -> int:
    try:
        file = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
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


def _head(header: Header, rate_hz: float, frequency_hz: float, channel: str | None) -> bytes:
    """Return the metadata up to the opening bracket of its annotations."""
    air = f"the emulator's {channel} channel" if channel else "a radio"
    metadata = {
        "global": {
            "core:version": "1.2.0",
            "core:datatype": "cf32_le",
            "core:sample_rate": rate_hz,
            "core:recorder": f"sdr-comac {__version__}",
            "core:description": f"A fusion center's passes on {air}, without the gaps between.",
            "core:extensions": [DECLARATION],
            "comac:setup": header.model_dump(),
        },
        "captures": [
            {
                "core:sample_start": 0,
                "core:frequency": frequency_hz,
                "core:datetime": iso_time(time.time()),
            }
        ],
    }
    return json.dumps(metadata, indent=1).removesuffix("\n}").encode() + b',\n "annotations": ['


def _annotation(label: str, start: int, count: int) -> dict[str, Any]:
    return {"core:sample_start": start, "core:sample_count": count, "core:label": label}


def _windows(measured: Measurement, start: int) -> list[dict[str, Any]]:
    """Annotate the windows, those of data with all that it takes to check them by hand."""
    exchange, beacon = measured.exchange, measured.exchange.beacon
    for_data = {
        "comac:level": exchange.sample_power(beacon.level_db),
        "comac:symbols": beacon.query.slot_symbols,
    }
    return [
        _annotation(label, start + first, count)
        | ({"comac:round": beacon.round} if label in ("data", "noise") else {})
        | (for_data if label == "data" else {})
        for label, first, count in measured.windows
    ]
