"""Computes results again from a recording's samples, with the live receiver's own code."""

import logging
import statistics
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from sdr_comac.common.arrays import Samples
from sdr_comac.common.section import validate
from sdr_comac.errors import ComacError
from sdr_comac.link.spec import LinkSpec
from sdr_comac.radio.iqfile import RecordingError, is_raw, open_iq, open_sigmf, sigmf_paths
from sdr_comac.recording import checksums, extension, source
from sdr_comac.recording.extension import Header, Pass
from sdr_comac.recording.legacy.beacon import VERSIONS
from sdr_comac.recording.legacy.passes import OldPasses
from sdr_comac.recording.metadata import members
from sdr_comac.recording.passes import Passes
from sdr_comac.recording.source import Stored
from sdr_comac.result import Result
from sdr_comac.scheme.base import Scheme

log = logging.getLogger(__name__)

SCALE_PASSES = 32
"""The scale is the median over so many results' last passes."""
SCALE_TOLERANCE = 0.02
MAX_STRETCHES_LOGGED = 100
_NO_BEACON = (
    "no beacon in this recording. A fusion center cannot hear its own beacons, so only a "
    "recording made with `--record` has them, in its metadata"
)


class Replay:
    """One recording, read a pass at a time.

    Args:
        path: Either of its files, or their base name.
        network: Makes the link and the schemes from the recording's header and its name.
        verify: Use only passes that match their checksums, if the recording has checksums.
    """

    def __init__(
        self,
        path: Path,
        network: Callable[[Header, str], tuple[LinkSpec, Sequence[Scheme]]],
        verify: bool = True,
    ) -> None:
        if is_raw(path):
            open_iq(path)
            raise RecordingError(f"{path}: {_NO_BEACON}")
        self._path = sigmf_paths(path)[0]
        core: Any = next(members(self._path, "global"), None)
        self._iq = open_sigmf(self._path, core, whole=False)
        self._kind_of_passes = OldPasses if self._major_version(core) == "1" else Passes
        header = self._header(core)
        self._link, self._schemes = network(header, str(self._path))
        self._warned, self._verify = False, verify and checksums.SETUP in core
        if self._verify and core[checksums.SETUP] != checksums.of_json(core["comac:setup"]):
            log.warning("%s: comac:setup is not as it was recorded; results may differ", self._path)
        if self._verify and self._is_converted():
            self._verify = False
            log.warning(
                "%s: no pass matches its checksum. It is taken to be rescaled or converted, in "
                "which damage can go unseen",
                self._iq.path,
            )

    def results(self) -> Iterator[Result]:
        """Yield each result that no damage touches. Any damage then raises an error."""
        passes = self._kind_of_passes(self._link, self._schemes)
        scale = 1.0 if self._verify else self._power_scale()
        found = spoiled = False
        stored = self._checked() if self._verify else self._unchecked(scale)
        for start, record, samples in stored:
            if record is None or samples is None:
                passes.looks, spoiled = [], record is None or record.ends_round is None
                continue
            exchange = record.exchange(samples, scale, self._iq.on_rail(samples))
            results = []
            try:
                with np.errstate(all="ignore"):
                    if passes.add(exchange, record):
                        spoiled = False
                    if record.ends_round is not None:
                        results = [] if spoiled else passes.results(record.ends_round)
                        passes.looks, spoiled = [], False
                for result in results:
                    result.to_json()  # This raises an error if a value is not finite.
            except (ComacError, ValueError, TypeError, LookupError, ArithmeticError) as error:
                raise RecordingError(
                    f"{self._path}: the pass at sample {start} is damaged: {error}"
                ) from None
            if results and not record.abandoned:
                found = True
                yield from results
        if not found:
            raise RecordingError(f"{self._path}: no beacon in this recording led to a result")

    def _is_converted(self) -> bool:
        """Say whether every pass's samples have changed, while some pass's metadata has not."""
        described = False
        with suppress(ComacError):  # It is reported when the replay gets there.
            for _, record, samples in source.verified(self._path, self._iq):
                if samples is not None:
                    return False
                described |= record is not None
        return described

    def _header(self, core: dict[str, Any]) -> Header:
        if not isinstance(core.get("comac:setup"), dict):
            raise RecordingError(f"{self._path}: {_NO_BEACON}")
        return validate(Header, core["comac:setup"], f"{self._path}: comac:setup")

    def _major_version(self, core: dict[str, Any]) -> str:
        """Return the extension's. If a tool has dropped its declaration, the beacons tell."""
        declared = core.get("core:extensions")
        if not isinstance(declared, list):
            declared = []
        for each in declared:
            if isinstance(each, dict) and each.get("name") == extension.NAME:
                version = str(each.get("version"))[:20]
                major = version.removeprefix("v").partition(".")[0]
                if major not in ("1", str(extension.MAJOR_VERSION)):
                    raise RecordingError(
                        f"{self._path}: version {version!r} of the comac extension is from a newer "
                        f"release; this one reads up to {extension.MAJOR_VERSION}.x"
                    )
                return major
        with suppress(ComacError):  # It is reported when the replay gets there.
            for _, record, _ in source.unverified(self._path, self._iq):
                return (
                    "1" if int(record.beacon[:2], 16) in VERSIONS else str(extension.MAJOR_VERSION)
                )
        return str(extension.MAJOR_VERSION)

    def _checked(self) -> Iterator[Stored]:
        """Yield every pass. Log where each stretch of damage starts, and raise after the last."""
        stretches, was_intact, place = 0, True, "at the start"
        for stored in source.verified(self._path, self._iq):
            start, record, samples = stored
            if samples is None and was_intact:
                stretches += 1
                if stretches <= MAX_STRETCHES_LOGGED:
                    path = self._iq.path if record else self._path
                    log.warning("%s fails its checksum from sample %d, %s", path, start, place)
            was_intact = samples is not None
            if record and record.ends_round is not None:
                place = f"after a result of round {record.ends_round}"
            yield stored
        if stretches:
            places = "1 place" if stretches == 1 else f"{stretches} places"
            raise RecordingError(
                f"{self._path}: damaged in {places}, whose results "
                "are left out. --no-verify replays samples that fail their checksum"
            )

    def _unchecked(self, scale: float) -> Iterator[Stored]:
        for start, record, samples in source.unverified(self._path, self._iq):
            self._check_reference(start, record, samples, scale)
            yield Stored(start, record, samples)

    def _power_scale(self) -> float:
        """Return by how much another tool has scaled the samples' power: 1 if none has."""
        ratios = []
        with suppress(ComacError):  # It is reported when the replay gets there.
            passes = source.unverified(self._path, self._iq)
            last_passes = (each for each in passes if each[1].ends_round is not None)
            for _, record, samples in islice(last_passes, SCALE_PASSES):
                if record.reference.power:
                    ratios.append(record.reference.measure(samples) / record.reference.power)
        scale = statistics.median(ratios) if ratios else 1.0
        if not 1e-20 < scale < 1e20:
            raise RecordingError(f"{self._iq.path}: it is silent, or not {self._iq.datatype}")
        if abs(scale - 1) > SCALE_TOLERANCE:
            self._check_width()
        return scale

    def _check_width(self) -> None:
        """Refuse samples that are wider than their datatype says. They seem to be too many."""
        end = 0
        with suppress(ComacError):
            for span, _ in source.spans(self._path):
                end = span.start + span.count
        if self._iq.num_samples in (2 * end, 4 * end, 8 * end):
            raise RecordingError(
                f"{self._iq.path}: it is not {self._iq.datatype}: it would then have "
                f"{self._iq.num_samples // end} times the samples that were recorded"
            )

    def _check_reference(self, start: int, record: Pass, samples: Samples, scale: float) -> None:
        if self._warned or record.ends_round is None:
            return
        expected = record.reference.power * scale
        if abs(record.reference.measure(samples) - expected) > SCALE_TOLERANCE * expected:
            self._warned = True
            log.warning(
                "%s: from sample %d on, the samples are not the recorded ones at any one scale, "
                "so results may differ from the live ones",
                self._iq.path,
                start,
            )
