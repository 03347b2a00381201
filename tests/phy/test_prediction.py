"""The gain predictor, on a fading process that is made here from a sum of sinusoids."""

import numpy as np
import pytest

from sdr_comac.phy.prediction import NUM_PILOTS, SPACINGS_AHEAD, GainPredictor, gain_to_invert

TRIALS = 400


def rice_gains(rng, times, doppler, k_factor=4.0):
    shifts = doppler * np.cos(rng.uniform(0, np.pi, 64))
    rays = np.exp(2j * np.pi * (times[..., None] * shifts + rng.random(64))).sum(axis=-1) / 8
    return np.abs(np.sqrt(k_factor) + rays) ** 2 / (k_factor + 1)


def predicted(gains):
    """Return each train's prediction and claimed error. The last gain of each row is the truth."""
    predictor, answers = GainPredictor(), []
    for train in gains:
        predictor.hear(train[:-1])
        answers.append(predictor.predict(SPACINGS_AHEAD))
    return np.transpose(answers[TRIALS // 4 :]), gains[TRIALS // 4 :]


def trains(rng, cycles_ahead):
    offsets = [*range(NUM_PILOTS), NUM_PILOTS - 1 + SPACINGS_AHEAD]
    times = 37.0 * np.arange(TRIALS)[:, None] + offsets
    return rice_gains(rng, times, cycles_ahead / SPACINGS_AHEAD) * (
        1 + 0.002 * rng.normal(size=times.shape)
    )


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


@pytest.mark.parametrize(("cycles_ahead", "share"), [(0.03, 0.3), (0.09, 0.3), (0.2, 0.6)])
def test_it_beats_the_last_pilot_and_knows_its_own_error(cycles_ahead, share, rng):
    (gain, claimed), gains = predicted(trains(rng, cycles_ahead))
    assert rms(gain - gains[:, -1]) < share * rms(gains[:, -2] - gains[:, -1])
    # The errors have heavy tails, so their rms is known as from a tenth as many normal ones.
    assert rms(claimed) / rms(gain - gains[:, -1]) == pytest.approx(1, abs=3 / np.sqrt(2 * 30))


def test_where_pilots_say_nothing_it_does_as_well_as_the_mean(rng):
    (gain, _), gains = predicted(trains(rng, cycles_ahead=9.0))
    assert rms(gain - gains[:, -1]) < 1.1 * gains[:, -1].std()


@pytest.mark.parametrize(("mean", "deviation"), [(1.0, 0.1), (0.5, 0.4)])
def test_the_gain_to_invert_has_the_least_squared_error(mean, deviation, rng):
    gains, divisors = rng.normal(mean, deviation, 200_000), np.linspace(0.3, 1.5, 121)
    best = divisors[np.argmin([np.mean((gains / each - 1) ** 2) for each in divisors])]
    assert gain_to_invert(mean, deviation) == pytest.approx(best, abs=0.015)
