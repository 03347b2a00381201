"""The estimator of the nodes' gains, on gains that are made up here."""

import numpy as np
import pytest

from sdr_comac.fusion.gains import GainFilters
from sdr_comac.fusion.motion import TRAINING_SOUNDINGS, Motion
from sdr_comac.link.beacon import Inversion

NODES, PASSES, NOISE, PASS_S = 8, 300, 1 / 3000, 0.03


def follow(true_gains, rng):
    """Return the filters, and each pass's estimated gains and variances."""
    filters, nodes, beliefs = GainFilters(true_gains.shape[1]), np.arange(true_gains.shape[1]), []
    for number, gains in enumerate(true_gains):
        noise = rng.normal(size=(2, len(gains), 2)) @ [1, 1j] * np.sqrt(NOISE / 2)
        measured = np.mean(np.abs(np.sqrt(gains) + noise) ** 2, axis=0)
        belief = filters.weigh(nodes, measured, np.ones(len(nodes)), NOISE, number * PASS_S)
        filters.accept(belief, np.ones(len(nodes), bool))
        beliefs.append((belief.gains, belief.variances))
    return filters, *np.moveaxis(beliefs, 1, 0)


def still(rng):
    return np.tile(10 ** rng.uniform(-0.1, 0.1, NODES), (PASSES, 1))


KINDS = {
    "still": lambda rng: still(rng) * (1 + 0.003 * rng.normal(size=(PASSES, NODES))),
    "drifting": lambda rng: still(rng) * 10 ** (0.002 * np.outer(range(PASSES), [-1, 1] * 4)),
    "scattered": lambda rng: still(rng) * (1 + 0.05 * rng.normal(size=(PASSES, NODES))),
    "rayleigh": lambda rng: still(rng) * rng.exponential(size=(PASSES, NODES)),
}


@pytest.mark.parametrize("kind", KINDS)
def test_it_knows_its_own_error_and_is_no_worse_than_one_measurement(kind, rng):
    truth = KINDS[kind](rng)
    _, gains, variances = follow(truth, rng)
    errors = (gains - truth)[20:]
    assert np.mean(errors**2) < 1.1 * NOISE * truth.mean()
    # A still gain's error lasts for many passes, so there are only some tens of independent ones.
    assert np.sqrt(np.mean(errors**2) / variances[20:].mean()) == pytest.approx(1, abs=0.35)


def test_a_still_gain_is_averaged_and_a_faded_one_has_its_mean_found(rng):
    truth = still(rng)
    filters, *_ = follow(truth, rng)
    assert filters.slow == pytest.approx(truth[0], rel=4 * np.sqrt(NOISE / 30))
    assert filters.scatter.max() < 0.01**2
    filters, *_ = follow(truth * rng.exponential(size=truth.shape), rng)
    assert np.mean(filters.slow / truth[0]) == pytest.approx(1, abs=4 / np.sqrt(NODES * 30))
    assert filters.scatter.min() > 0.25


@pytest.mark.parametrize("jump_db", [-10, -1, 1, 10])
def test_a_jump_is_seen_in_its_own_pass_and_followed_within_six(jump_db, rng):
    truth = still(rng)[:66]
    truth[60:, 2] *= 10 ** (jump_db / 10)
    filters, gains, variances = follow(truth, rng)
    assert abs(gains[60, 2] - truth[60, 2]) < 4 * np.sqrt(variances[60, 2])
    assert filters.slow == pytest.approx(truth[-1], rel=4 * np.sqrt(NOISE / truth.min()))
    assert np.delete(variances[-1], 2).max() < NOISE / 4, "the other nodes are still averaged"


def test_one_node_may_move_while_the_others_are_still(rng):
    truth = still(rng)
    truth[:, 5] *= rng.exponential(size=PASSES)
    filters, *_ = follow(truth, rng)
    assert filters.scatter[5] > 0.1 > 0.01**2 > np.delete(filters.scatter, 5).max()


def sounded(motion, rng, scatters, count):
    for _ in range(count):
        gains = np.exp(np.transpose(scatters) * rng.normal(size=(3, len(scatters))))
        motion.learn(np.arange(len(scatters)), gains, NOISE, age_s=0.03)


def test_each_node_is_told_the_inversion_that_scatters_least_until_the_channel_rests(rng):
    motion = Motion(4)
    motion.notice(np.full(4, 0.01**2))
    assert not motion.moving
    motion.notice(np.full(4, 0.3**2))
    assert motion.moving
    sounded(motion, rng, [(0.3, 0.05, 0.6)] * 3 + [(0.9, 0.9, 0.2)], 3 * TRAINING_SOUNDINGS)
    assert motion.best.tolist() == [Inversion.PREDICTED] * 3 + [Inversion.MEAN]
    sounded(motion, rng, [(0.01, 0.01, 0.6)] * 4, 2 * TRAINING_SOUNDINGS)
    assert (motion.moving, set(motion.best)) == (False, {Inversion.LATEST})
