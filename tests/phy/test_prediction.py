"""The gain predictor, on a fading process that is made here from a sum of sinusoids."""

import numpy as np
import pytest

from sdr_comac.phy.prediction import GainPredictor, gain_to_invert

TRIALS, PASS_S, PILOTS_S, BURST_S = 1000, 0.033, (0.018, 0.027), 0.030


def rice_gains(rng, times, doppler, k_factor=4.0):
    shifts = doppler * np.cos(rng.uniform(0, np.pi, 64))
    rays = np.exp(2j * np.pi * (times[..., None] * shifts + rng.random(64))).sum(axis=-1) / 8
    return np.abs(np.sqrt(k_factor) + rays) ** 2 / (k_factor + 1)


def predicted(rng, cycles_ahead):
    """Return each pass's prediction and claimed error, its beacon's gain, and its burst's."""
    times_s = PASS_S * np.arange(TRIALS)[:, None] + [0.0, *PILOTS_S, BURST_S]
    gains = rice_gains(rng, times_s, cycles_ahead / BURST_S)
    heard = gains * (1 + 0.002 * rng.normal(size=gains.shape))
    predictor, answers = GainPredictor(), []
    for (beacon_s, *pilots_s, burst_s), (beacon, *pilots, _) in zip(times_s, heard, strict=True):
        predictor.hear_beacon(beacon_s, beacon)
        predictor.look_ahead(burst_s)
        answers.append(predictor.predict(burst_s))
        for pilot in zip(pilots_s, pilots, strict=True):
            predictor.hear_pilot(*pilot)
    return np.transpose(answers[TRIALS // 4 :]), gains[TRIALS // 4 :, [0, -1]]


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize(("cycles_ahead", "share"), [(0.03, 0.3), (0.09, 0.3), (0.2, 0.6)])
def test_it_beats_the_last_pilot_and_knows_its_own_error(cycles_ahead, share, rng):
    (gain, claimed), gains = predicted(rng, cycles_ahead)
    assert rms(gain - gains[:, -1]) < share * rms(gains[:, -2] - gains[:, -1])
    # The errors have heavy tails, so their rms is known as from a tenth as many normal ones.
    assert rms(claimed) / rms(gain - gains[:, -1]) == pytest.approx(1, abs=3 / np.sqrt(2 * 30))


def test_where_pilots_say_nothing_it_does_as_well_as_the_mean(rng):
    (gain, _), gains = predicted(rng, cycles_ahead=9.0)
    assert rms(gain - gains[:, -1]) < 1.1 * gains[:, -1].std()


@pytest.mark.parametrize(("mean", "deviation"), [(1.0, 0.1), (0.5, 0.4)])
def test_the_gain_to_invert_has_the_least_squared_error(mean, deviation, rng):
    gains, divisors = rng.normal(mean, deviation, 200_000), np.linspace(0.3, 1.5, 121)
    best = divisors[np.argmin([np.mean((gains / each - 1) ** 2) for each in divisors])]
    assert gain_to_invert(mean, deviation) == pytest.approx(best, abs=0.015)
