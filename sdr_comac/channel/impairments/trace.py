"""Fading that is played from a file of measured gains."""

import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sdr_comac.channel.impairments.fading import Fading
from sdr_comac.channel.impairments.knots import between_knots
from sdr_comac.common.arrays import Floats, Samples
from sdr_comac.common.textfile import read_text
from sdr_comac.errors import ConfigError

MAX_FILE_BYTES = 64 << 20
MAX_GAIN_DB = 300.0


@dataclass(frozen=True)
class Trace:
    """Times from 0 in seconds, and a row of amplitudes per link, each of mean power 1."""

    times_s: Floats
    amplitudes: Floats


class TraceFading(Fading):
    """Plays one link of a trace forwards and backwards in turn, so that its gain never jumps.

    Args:
        rays: The gain of each ray where the trace is at its mean.
        start_s: Where in the trace to begin.
    """

    def __init__(
        self, trace: Trace, link: int, rays: Samples, start_s: float, rate_hz: float
    ) -> None:
        self._times_s, self._amplitudes = trace.times_s, trace.amplitudes[link]
        self._rays, self._start_s, self._rate_hz = rays[:, None], start_s, rate_hz

    def gains(self, time: int, count: int) -> Samples:
        return between_knots(self.at, time, count)

    def at(self, times: Floats) -> Samples:
        length_s = self._times_s[-1]
        place_s = np.abs(
            (self._start_s + times / self._rate_hz + length_s) % (2 * length_s) - length_s
        )
        return np.asarray(
            self._rays * np.interp(place_s, self._times_s, self._amplitudes), np.complex64
        )


def read_trace(path: Path) -> Trace:
    """Read a table whose first column is a time in seconds, and each other one a gain in dB."""
    rows: list[list[float]] = []
    named = False
    for number, line in enumerate(read_text(path, MAX_FILE_BYTES).splitlines(), 1):
        cells = _cells(line)
        try:
            numbers = [float(cell) for cell in cells]
        except ValueError:
            numeric = [bool(re.fullmatch(r"[-+.\d]+", cell.strip())) for cell in cells]
            # Titles and names come first. Below the names, a line with numbers is a bad row.
            if not (rows or numeric[0] or (named and any(numeric))):
                named = len(cells) > 1 and not any(numeric)
                continue
            numbers = [np.nan]
        if cells and (
            not np.isfinite(numbers).all() or len(numbers) != len((rows or [numbers])[0])
        ):
            raise ConfigError(f"{path}, line {number}: a trace needs a number in every cell")
        if cells:
            rows.append(numbers)
    if len(rows) < 2 or len(rows[0]) < 2:
        raise ConfigError(f"{path}: a trace needs two rows or more, of a time in s and gains in dB")
    times_s, *gains_db = np.array(rows).T
    if not (np.diff(times_s) > 0).all():
        raise ConfigError(f"{path}: the times in the first column must rise")
    if np.abs(gains_db).max() > MAX_GAIN_DB:
        raise ConfigError(f"{path}: gains are in dB, so within ±{MAX_GAIN_DB:g}")
    powers = 10 ** (np.array(gains_db) / 10)
    return Trace(times_s - times_s[0], np.sqrt(powers / powers.mean(axis=1, keepdims=True)))


def _cells(line: str) -> list[str]:
    """Split at semicolons or tabs, beside which a comma is decimal; else at commas or spaces."""
    line = line.replace('"', "").replace("−", "-").strip().strip(",;")
    if re.search(r"[;\t]", line):
        return re.split(r"[;\t]", line.replace(",", "."))
    return line.split("," if "," in line else None)
