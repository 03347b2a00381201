"""Power control alone, on a link whose variances are known."""

import numpy as np
import pytest

from sdr_comac.fusion.causes import Cure
from sdr_comac.fusion.power_control import NOISE_SHARE, PowerControl
from sdr_comac.link.beacon import Part
from sdr_comac.link.presence import Report
from sdr_comac.scheme.aggregate import built_in
from sdr_comac.scheme.balanced import BalancedScheme
from sdr_comac.scheme.base import Budget, Medium
from tests.fusion.passes import look_of, presence_of

SCHEME = BalancedScheme(built_in("mean", (0, 1)), Medium(4))
QUERY = SCHEME.slots(Budget(1000))


def seen_at(level_db, noise_at_nominal, report=Report.SENT):
    noise = np.array([noise_at_nominal / 10 ** (level_db / 10)])
    presence = presence_of([1] * 4, {0: report})
    return look_of(
        Part(0, "", QUERY), presence, cross_term_variance=np.ones(1), noise_variance=noise
    )


def test_the_level_settles_where_noise_has_its_share():
    control = PowerControl(SCHEME, 20, floor_db=-20)
    for _ in range(20):
        level_db = control.level_db(QUERY, 16)
        control.learn(seen_at(level_db, NOISE_SHARE / 10), Cure.NONE)
        control.end_result()
    assert level_db == pytest.approx(-10, abs=0.01)


def test_the_ceiling_settles_where_about_one_result_in_twenty_warns(rng):
    control, warned = PowerControl(SCHEME, 20, floor_db=-20), []
    for fade_db in rng.normal(0, 4, 4000):
        level_db = control.level_db(QUERY, 16)
        warned.append(level_db > fade_db)
        report = Report.LOW_HEADROOM if warned[-1] else Report.SENT
        control.learn(seen_at(level_db, 100, report), Cure.NONE)
        control.end_result()
    assert 0.03 < np.mean(warned[1000:]) < 0.08


def test_a_node_that_sat_out_lowers_the_rest_of_its_result_at_once():
    control = PowerControl(SCHEME, 20, floor_db=-20)
    assert control.level_db(QUERY, 16) == 0
    control.learn(seen_at(0, 1, Report.SHORT_OF_POWER), Cure.LOWER_LEVEL)
    assert control.level_db(QUERY, 16) == -10
    control.end_result()
    assert -3 < control.level_db(QUERY, 16) < 0
