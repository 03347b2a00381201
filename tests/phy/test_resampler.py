from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest

from sdr_comac.phy.resampler import REACH, Resampler
from sdr_comac.phy.waveform import OFFSET_CYCLES

RATIOS = [Fraction(1), Fraction(6, 5), Fraction(4), Fraction(16), Fraction(800, 173)]


def tone(cycles, first, count):
    return np.exp(2j * np.pi * cycles * np.arange(first, first + count)).astype(np.complex64)


@pytest.mark.parametrize("ratio", RATIOS, ids=str)
@pytest.mark.parametrize("offset", [-0.34, -0.2, 0, 0.13, 0.34])
def test_a_tone_in_the_band_keeps_its_frequency_level_and_time(ratio, offset):
    link, board = OFFSET_CYCLES + offset, (OFFSET_CYCLES + offset) / float(ratio)
    for resampler, given, wanted in [
        (Resampler(ratio), link, board),
        (Resampler(1 / ratio), board, link),
    ]:
        low, high = resampler.inputs_for(12_345, 700)
        made = resampler.apply(tone(given, low, high - low), low, 12_345, 700)
        np.testing.assert_allclose(made, tone(wanted, 12_345, 700), atol=10 ** (0.01 / 20) - 1)


@pytest.mark.parametrize("offset", [-7.1, -1, -0.66, 0.66, 0.9, 4])
def test_a_signal_beside_the_band_is_70_db_down(offset):
    given = tone((OFFSET_CYCLES + offset) / 16, 0, 4000)
    made = Resampler(Fraction(1, 16)).apply(given, 0, REACH, 200)
    assert np.abs(made).max() < 10 ** (-70 / 20)


@pytest.mark.parametrize("ratio", [*RATIOS, Fraction(1, 16), Fraction(173, 800)], ids=str)
def test_the_output_does_not_depend_on_the_cuts(rng, ratio):
    resampler = Resampler(ratio)
    given = rng.standard_normal(8000, np.float32).view(np.complex64)
    whole = resampler.apply(given, 0, 0, count := int(4500 * ratio))
    cuts = [0, *np.sort(rng.integers(count, size=9)).tolist(), count]
    parts = [resampler.apply(given, 0, a, b - a) for a, b in pairwise(cuts)]
    np.testing.assert_allclose(np.concatenate(parts), whole, atol=1e-5)
