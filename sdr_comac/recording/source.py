"""Reads a recording's passes, and checks each against its checksums."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from sdr_comac.common.arrays import Samples
from sdr_comac.common.section import validate
from sdr_comac.radio.iqfile import IqFile, RecordingError
from sdr_comac.recording import checksums
from sdr_comac.recording.extension import Pass, Span
from sdr_comac.recording.metadata import members


class Stored(NamedTuple):
    """One pass. Damage leaves it without `samples`, and a run of lost passes without `record`."""

    start: int
    record: Pass | None
    samples: Samples | None


def spans(meta: Path) -> Iterator[tuple[Span, Any]]:
    """Yield where each pass lies, and its `comac:pass`. Any fault in the metadata is an error."""
    end = 0
    for annotation in _annotations(meta, salvage=False):
        span = validate(Span, annotation, f"{meta}: the pass after sample {end}")
        if span.start < end:
            raise RecordingError(f"{meta}: the pass after sample {end} is misplaced")
        end = span.start + span.count
        yield span, annotation["comac:pass"]


def unverified(meta: Path, iq: IqFile) -> Iterator[tuple[int, Pass, Samples]]:
    """Yield each pass as it is, up to the first that cannot be one."""
    for span, fields in spans(meta):
        record, samples = validate(Pass, fields, f"{meta}: sample {span.start}"), _read(iq, span)
        if not np.isfinite(samples.view(np.float32)).all():
            raise RecordingError(
                f"{iq.path}: damaged, or not {iq.datatype}: the pass at sample {span.start} has "
                "samples that are no numbers"
            )
        yield span.start, record, samples


def verified(meta: Path, iq: IqFile) -> Iterator[Stored]:
    """Yield each pass without what is damaged in it. Passes lie end to end, so a loss shows."""
    end = 0
    for annotation in _annotations(meta, salvage=True):
        if annotation.get(checksums.FIELDS) != checksums.of_pass(annotation):
            yield Stored(end, None, None)
            continue
        span = validate(Span, annotation, f"{meta}: the pass after sample {end}")
        if span.start != end:
            yield Stored(end, None, None)
        if span.start >= end:
            record = validate(Pass, annotation["comac:pass"], f"{meta}: sample {span.start}")
            samples, end = _read(iq, span), span.start + span.count
            intact = checksums.of_samples(samples) == annotation.get(checksums.SAMPLES)
            yield Stored(span.start, record, samples if intact else None)


def _annotations(meta: Path, salvage: bool) -> Iterator[dict[str, Any]]:
    for each in members(meta, "annotations", salvage=salvage):
        if isinstance(each, dict) and (
            "comac:pass" in each or (salvage and checksums.FIELDS in each)
        ):
            yield each


def _read(iq: IqFile, span: Span) -> Samples:
    if (end := span.start + span.count) > iq.num_samples:
        raise RecordingError(
            f"{iq.path}: truncated, or not {iq.datatype}: it has {iq.num_samples} samples, "
            f"but a pass runs to sample {end}"
        )
    return iq.read(span.start, span.count)
