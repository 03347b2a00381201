"""A wrong clock at the fusion center must not lock the nodes out."""

import re

import pytest

from sdr_comac.link.beacon import COUNTER_EPOCH_S
from sdr_comac.service.clock import SteadyClock
from tests.service.harness import NOW_S, rig

YEAR_S = 365 * 86_400


@pytest.mark.parametrize("step_s", [YEAR_S, 3600, -YEAR_S])
def test_the_counter_keeps_its_pace_through_a_step_of_the_clock(host, step_s, caplog):
    clock = SteadyClock(None, "it")
    for host.elapsed_s, host.error_s in ((1, 0), (2, step_s), (7200, step_s), (10**6, 0)):
        assert clock() == NOW_S + host.elapsed_s
    assert caplog.text.count("leapt") == (step_s > 0)


def test_a_start_with_a_clock_a_year_ahead_goes_on_from_the_store(host):
    host.error_s = YEAR_S
    assert SteadyClock(NOW_S, "it")() == NOW_S
    host.error_s = 86_400
    assert SteadyClock(NOW_S, "it")() == NOW_S + 86_400


def test_a_clock_that_was_never_set_is_followed_as_soon_as_it_is(host, caplog):
    host.error_s = 1000 - NOW_S
    clock = SteadyClock(None, "it")
    assert clock() == 1000
    host.error_s = 0
    assert clock() == NOW_S
    # A run that kept the clock out of its beacons has stored a counter near 0.
    assert SteadyClock(COUNTER_EPOCH_S + 1, "it")() == NOW_S
    assert not caplog.text


@pytest.mark.parametrize(("in_step", "wait_s"), [(False, 86_400), (True, 300)])
def test_a_leap_that_lasts_is_followed(host, in_step, wait_s):
    clock, host.error_s = SteadyClock(None, "it", in_step), YEAR_S
    for host.elapsed_s, lead_s in ((0, 0), (wait_s - 1, 0), (wait_s, YEAR_S)):
        assert clock() == NOW_S + host.elapsed_s + lead_s


def test_locked_out_nodes_name_the_way_out_and_it_works(host, tmp_path, caplog):
    (tmp_path / "key").write_text("a network key of enough bytes")
    keys = {"security__key_file": tmp_path / "key", "state_dir": tmp_path}

    def status(**more):
        with rig(2, **keys, **more) as running:
            running.repeatable = False
            return running.run(1)[0].status

    host.error_s = YEAR_S
    assert status() == "ok"
    host.error_s = 0
    assert status() == "failed"
    (asked,) = set(re.findall(r"clock was set back.*--min-beacon-counter (\d+)", caplog.text))
    assert status(service__min_beacon_counter=int(asked), service__store=tmp_path / "s") == "ok"
    host.elapsed_s = 10
    with rig(2, **keys, service__store=tmp_path / "s") as running:
        running.repeatable = False
        running.start()
        host.elapsed_s = 20  # past what a node reserves in its state
        assert running.run(8)[-1].status == "ok"
