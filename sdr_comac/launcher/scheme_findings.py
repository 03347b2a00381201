"""Judges a scheme's results against their truth: are they biased, and do their intervals hold?"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sdr_comac.analysis.scores import coverage, errors, ok
from sdr_comac.common.arrays import Floats
from sdr_comac.doctor.finding import Finding, judge
from sdr_comac.result import Result

FALSE_ALARM = 1e-3
"""The chance that a sound scheme fails one check."""
LEAST_HELD = 0.93
"""The share of 95 % intervals that must hold. A variance is itself an estimate, so it is less."""
LEAST_OK = 0.5
SMALL_BIAS = 0.25
"""A bias of this share of the rms error adds only 3 % to it, and is let pass."""
ROUNDING = 1e-4
"""So is one of this share of the truth's own spread, as a fine quantiser leaves."""


class Kind(NamedTuple):
    """Readings of one kind: a round's fill a stretch of this width between these two ends.

    All three are shares of the range.
    """

    name: str
    low: float
    high: float
    width: float

    def draw(self, rng: np.random.Generator, shape: tuple[int, ...]) -> Floats:
        """Return one round's readings, as shares of the range."""
        start = rng.uniform(self.low, self.high - self.width)
        return rng.uniform(start, start + self.width, shape)


SPREAD_OUT = (Kind("low", 0.0, 0.5, 0.5), Kind("high", 0.5, 1.0, 0.5), Kind("wide", 0.0, 1.0, 1.0))
CLOSE = Kind("close", 0.1, 0.9, 0.01)
KINDS = (*SPREAD_OUT, CLOSE)


def judge_function(by_kind: Mapping[Kind, Sequence[Result]]) -> Iterator[Finding]:
    """Judge one function's results."""
    groups = {kind.name: by_kind[kind] for kind in SPREAD_OUT}
    results = [result for group in groups.values() for result in group]
    yield _status(results)
    if len(ok(results)) > 1:
        yield _bias(groups | {"all": results})
        yield _intervals(results)
    if ok(by_kind[CLOSE]):
        yield _close_readings(by_kind[CLOSE])


def _status(results: Sequence[Result]) -> Finding:
    count = len(ok(results))
    reasons = ", ".join(sorted({reason for result in results for reason in result.reasons}))
    detail = f"{results[0].function}: {count} of {len(results)} results are ok"
    return judge(
        "status",
        f"{detail}; the others have {reasons}" if reasons else detail,
        (count < LEAST_OK * len(results), "failed", "The scheme does not work on this channel."),
        ok_share=count / len(results),
    )


def _bias(groups: Mapping[str, Sequence[Result]]) -> Finding:
    """Test each group's mean error by Student's t, as a wrong scale cancels over the range."""
    from scipy.special import stdtrit

    every = ok(groups["all"])
    rms = float(np.sqrt(np.mean(errors(every) ** 2)))
    negligible = max(SMALL_BIAS * rms, ROUNDING * np.ptp(np.array([r.truth for r in every])))
    biases, biased = {}, []
    for name, group in groups.items():
        if (count := len(ok(group))) < 2:
            continue
        # A vector's components share their pass, so only rounds count as independent.
        means = errors(ok(group)).reshape(count, -1).mean(axis=1)
        deviations = stdtrit(count - 1, 1 - FALSE_ALARM / (2 * len(groups)))
        biases[name] = float(means.mean())
        if abs(biases[name]) > max(deviations * means.std(ddof=1) / np.sqrt(count), negligible):
            biased.append(name)
    worst = max(biased or ["all"], key=lambda name: abs(biases[name]))
    return judge(
        "bias",
        f"{every[0].function}: {biases[worst]:+.3g} over {worst} readings; "
        f"the rms error is {rms:.3g}",
        (
            bool(biased),
            "failed",
            "That is more than chance. Check the scaling, the noise's mean, the rounding, and that "
            "the waveform allows for the guard.",
        ),
        bias=biases[worst],
        rmse=rms,
    )


def _intervals(results: Sequence[Result]) -> Finding:
    held = coverage(results)
    return judge(
        "intervals",
        f"{results[0].function}: {held:.1%} of the ok results' intervals hold the truth",
        (
            _too_few_hold(results),
            "failed",
            "Widen them by what they leave out, or give the Estimate a Fault where it is wrong.",
        ),
        held=held,
    )


def _close_readings(results: Sequence[Result]) -> Finding:
    held = coverage(results)
    return judge(
        "close readings",
        f"{results[0].function}: {held:.1%} hold where the readings nearly agree",
        (
            _too_few_hold(results),
            "warning",
            "Such nodes make the same error, as in rounding. Dither with Contribution.rng.",
        ),
        held=held,
    )


def _too_few_hold(results: Sequence[Result]) -> bool:
    from scipy.special import bdtr

    count = len(ok(results))
    return bool(bdtr(round(coverage(results) * count), count, LEAST_HELD) < FALSE_ALARM)
