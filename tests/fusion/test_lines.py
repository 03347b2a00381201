"""Steady lines: found in silence, subtracted under the nodes' signals, and kept clear of."""

import numpy as np
import pytest

from sdr_comac.fusion.lines import find_lines, subtract_line, tone_shift
from sdr_comac.link.beacon import SHIFT_STEP

SPS, SYMBOLS = 4, 1 << 14


def noise(rng, count, per_symbol=1.0):
    return (rng.normal(size=(count, 2)) @ [1, 1j] * np.sqrt(SPS * per_symbol / 2)).astype("c8")


def carrier(frequency, count, power_db):
    return (10 ** (power_db / 20) * np.exp(2j * np.pi * frequency * np.arange(count))).astype("c8")


def test_lines_are_found_and_noise_and_packets_are_not(rng):
    count = SPS * SYMBOLS
    silence = noise(rng, count)
    assert find_lines(silence, 1.0, SPS) == []
    packet = carrier(0.05, count, 20) * (np.arange(count) < count // 3)
    assert find_lines(silence + packet, 1.0, SPS) == []
    both = silence + carrier(0.0123, count, 30) + carrier(-0.1, count, -12)
    strong, weak = find_lines(both, 1.0, SPS)
    assert (strong.frequency, weak.frequency) == pytest.approx((0.0123, -0.1), abs=0.2 / count)
    assert (strong.power, weak.power) == pytest.approx((1000, 10**-1.2), rel=0.2)


@pytest.mark.parametrize("symbols", [1800, 20_000])
@pytest.mark.parametrize("off_hz", [0, 10])
def test_a_line_is_subtracted_to_under_the_noise_while_nodes_send(symbols, off_hz, rng):
    count, quiet = SPS * symbols, SPS * 256
    rest = noise(rng, count)
    rest[quiet + 1200 : -600] += noise(rng, count - quiet - 1800, per_symbol=30)
    line = carrier(0.0123 + off_hz / 2e6, count, 10)
    samples = rest + line
    found = subtract_line(samples, 0.0123, 1.0, SPS, quiet)
    assert np.mean(np.abs(samples - rest) ** 2) < 0.1
    assert found.power == pytest.approx(10, rel=0.2)
    assert abs(found.frequency - 0.0123 - off_hz / 2e6) < 10 / 2e6


def test_tones_move_off_a_line_and_otherwise_stay():
    tones = np.array([-0.3, 0.0, 0.3])
    assert tone_shift([0.15], tones) == 0
    shifted = tones + SHIFT_STEP * tone_shift([0.301], tones)
    assert np.abs(shifted - 0.301).min() >= 1 / 64
