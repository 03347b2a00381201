"""Power control alone, on a link whose variances are known."""

import numpy as np
import pytest

from sdr_comac.fusion.power_control import NOISE_SHARE, PowerControl
from sdr_comac.link.faults import Fault
from sdr_comac.scheme.aggregate import built_in
from sdr_comac.scheme.balanced import BalancedScheme
from sdr_comac.scheme.base import Budget, Medium
from sdr_comac.scheme.signals import Observation

SCHEME = BalancedScheme(built_in("mean", (0, 1)), Medium(4))
QUERY = SCHEME.slots(Budget(1000))


def seen_at(level_db, noise_at_nominal):
    noise = np.array([noise_at_nominal / 10 ** (level_db / 10)])
    return Observation(
        query=QUERY,
        nodes=4,
        values=np.ones(1),
        cross_term_variance=np.ones(1),
        noise_variance=noise,
    )


def test_the_level_settles_where_noise_has_its_share():
    control = PowerControl(SCHEME, 20, enabled=True)
    for _ in range(20):
        level_db = control.level_db(QUERY, 16)
        control.learn(seen_at(level_db, NOISE_SHARE / 10), [], 0, False)
        control.end_result()
    assert level_db == pytest.approx(-10, abs=0.01)


def test_the_ceiling_settles_where_about_one_result_in_twenty_warns(rng):
    control, warned = PowerControl(SCHEME, 20, enabled=True), []
    for fade_db in rng.normal(0, 4, 4000):
        level_db = control.level_db(QUERY, 16)
        warned.append(level_db > fade_db)
        control.learn(seen_at(level_db, 100), [], warned[-1], False)
        control.end_result()
    assert 0.03 < np.mean(warned[1000:]) < 0.08


def test_a_node_that_sat_out_lowers_the_rest_of_its_result_at_once():
    control = PowerControl(SCHEME, 20, enabled=True)
    assert control.level_db(QUERY, 16) == 0
    control.learn(None, [Fault.CANNOT_INVERT], 1, False)
    assert control.level_db(QUERY, 16) == -10
    control.end_result()
    assert -3 < control.level_db(QUERY, 16) < 0
