"""Turns a fusion center's passes into a recording's samples, captures and annotations."""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from sdr_comac import __version__
from sdr_comac.fusion.measurement import Measurement
from sdr_comac.radio.iqfile import RecordingError, sigmf_paths
from sdr_comac.recording import checksums
from sdr_comac.recording.extension import DECLARATION, Header, Pass
from sdr_comac.recording.files import NoRoomError, SigmfFiles
from sdr_comac.result import iso_time

log = logging.getLogger(__name__)

SAMPLE_BYTES = 8


class Recorder:
    """Records passes until the size cap or the disk ends that, at the last whole round.

    Args:
        channel: The emulator's model, or None on a real board.
        spare: The store, which the recording must not crowd out.
    """

    def __init__(
        self,
        base: Path,
        max_mb: float,
        header: Header,
        rate_hz: float,
        frequency_hz: float,
        channel: str | None,
        spare: Path | None = None,
    ) -> None:
        if os.path.isdir(base):
            raise RecordingError(f"{base} is a folder; name the recording, as in {base / 'run1'}")
        stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
        paths = sigmf_paths(base.parent / base.name.replace("{time}", stamp))
        self._name, self._frequency_hz = paths[0], frequency_hz
        self._captures: list[dict[str, Any]] = []
        self._annotations: list[dict[str, Any]] = []
        self._passes: list[dict[str, Any]] = []
        self._next_index = self._index_offset = 0
        self._dated = False
        self._files: SigmfFiles | None = None
        try:
            core = _global(header, rate_hz, channel)
            self._files = SigmfFiles(paths, core, round(1e6 * max_mb), spare)
            log.info("recording to %s", self._name)
        except NoRoomError as error:
            log.warning("%s is not recorded: %s; rounds carry on", self._name, error.strerror)
        except OSError as error:
            raise RecordingError(f"cannot record to {base}: {error.strerror}") from None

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
        start = self._files.data_bytes // SAMPLE_BYTES
        self._capture(start, measured.exchange.time, len(samples))
        own = {"comac:pass": record, checksums.SAMPLES: checksums.of_samples(samples)}
        self._passes.append(_annotation("pass", start, len(samples)) | own)
        self._annotations += [self._passes[-1], *_windows(measured, start)]
        with self._ending_on_error():
            self._files.add_samples(samples.tobytes())

    def end_results(self, round_index: int) -> None:
        """Note that the last pass was the last of its round."""
        if self._passes:
            self._passes[-1]["comac:pass"]["ends_round"] = round_index

    def end_round(self, *, abandoned: bool = False) -> None:
        """Make all passes so far a part of the recording. A lost radio has `abandoned` them."""
        self._dated &= not abandoned
        if not (self._files and self._passes):
            return
        for each in self._passes:
            each["comac:pass"] |= {"abandoned": True} if abandoned else {}
            each[checksums.FIELDS] = checksums.of_pass(each)
        with self._ending_on_error():
            self._files.commit(self._captures, self._annotations)
        self._captures, self._annotations, self._passes = [], [], []

    def close(self) -> None:
        """End the recording at its last whole round."""
        files, self._files = self._files, None
        if files:
            files.close()

    def _capture(self, start: int, radio_time: int, count: int) -> None:
        """Begin a capture wherever samples were left out, as SigMF asks."""
        # A radio that was opened again counts from the start, but the index must not go back.
        self._index_offset = max(self._index_offset, self._next_index - radio_time)
        index = radio_time + self._index_offset
        if index != self._next_index or not self._dated:
            place = {"core:sample_start": start, "core:global_index": index}
            date = {} if self._dated else {"core:datetime": iso_time(time.time())}
            self._captures.append(place | {"core:frequency": self._frequency_hz} | date)
        self._next_index, self._dated = index + count, True

    @contextmanager
    def _ending_on_error(self) -> Iterator[None]:
        try:
            yield
        except (OSError, RecordingError) as error:
            self._stop(str(getattr(error, "strerror", error)))

    def _stop(self, why: str) -> None:
        whole = self._files and self._files.whole_bytes
        fate = "ends here" if whole else "holds no whole round, and is removed"
        log.warning("%s %s: %s; rounds carry on", self._name, fate, why)
        self.close()


def _global(header: Header, rate_hz: float, channel: str | None) -> dict[str, Any]:
    air = f"the emulator's {channel} channel" if channel else "a radio"
    return {
        "core:version": "1.2.0",
        "core:datatype": "cf32_le",
        "core:sample_rate": rate_hz,
        "core:recorder": f"sdr-comac {__version__}",
        "core:description": f"A fusion center's passes on {air}, without the gaps between.",
        "core:extensions": [DECLARATION],
        "comac:setup": header.model_dump(),
        checksums.SETUP: checksums.of_json(header.model_dump()),
    }


def _annotation(label: str, start: int, count: int) -> dict[str, Any]:
    return {"core:sample_start": start, "core:sample_count": count, "core:label": label}


def _windows(measured: Measurement, start: int) -> list[dict[str, Any]]:
    """Annotate the windows, those of data with all that it takes to check them by hand."""
    beacon = measured.exchange.beacon
    annotations = []
    for label, first, count, number in measured.windows:
        annotation = _annotation(label, start + first, count)
        if label in ("data", "noise"):
            annotation["comac:round"] = beacon.round
        if number is not None:
            part = beacon.parts[number]
            annotation["comac:function"] = part.function
            annotation["comac:level"] = measured.looks[number].unit_power
            annotation["comac:symbols"] = part.query.slot_symbols
        annotations.append(annotation)
    return annotations
