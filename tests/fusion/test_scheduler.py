"""The scheduler, its causes and its parts, without samples."""

import numpy as np
import pytest

from sdr_comac.fusion.causes import RESPONSES, Cause, Learner, diagnose
from sdr_comac.fusion.computation import Computation, Limits
from sdr_comac.fusion.enrolment import ATTEMPTS, SEARCH_ROUNDS
from sdr_comac.fusion.nodes import Stage
from sdr_comac.fusion.pacing import CALM_PASSES, Lead
from sdr_comac.fusion.scheduler import HOPELESS_PASSES
from sdr_comac.link.faults import Fault
from sdr_comac.link.presence import Report
from sdr_comac.scheme.base import Budget
from tests.fusion.passes import Bench, presence_of

ALL, ONE_OFF = [1, 1, 1], [1, 0, 1]


@pytest.mark.parametrize(
    ("faults", "presence", "cause"),
    [
        ([], presence_of(ALL, {0: Report.NO_READING, 1: Report.AT_PEAK}), Cause.SOUND),
        ([], presence_of(ALL, joining=True), Cause.SOUND),
        ([], presence_of(ALL, {2: Report.OUT_OF_RANGE}), Cause.REFUSAL),
        ([], presence_of(ALL, {2: Report.SHORT_OF_POWER}), Cause.WEAK),
        ([], presence_of(ONE_OFF, {2: Report.SHORT_OF_POWER}), Cause.SILENCE),
        ([], presence_of(ONE_OFF, joining=True), Cause.NEWCOMER),
        ([Fault.TIMING], presence_of(ONE_OFF), Cause.MISPLACED),
        ([Fault.CLIPPED, Fault.TIMING], presence_of(ALL), Cause.CLIPPED),
        ([Fault.CLIPPED], presence_of(ALL, {0: Report.BEYOND_SPAN}), Cause.BEYOND_SPAN),
        ([Fault.CLIPPED, Fault.INTERFERENCE], presence_of(ONE_OFF), Cause.INTERFERENCE),
        ([Fault.INTERFERENCE, Fault.LOST_SAMPLES], presence_of(ONE_OFF), Cause.RADIO),
    ],
)
def test_a_pass_has_the_first_cause_that_it_shows(faults, presence, cause):
    assert diagnose(faults, presence, awaited=np.ones(3, bool)) == cause


@pytest.mark.parametrize(("nodes", "silent", "cause"), [(299, 1, "SILENCE"), (1000, 3, "SOUND")])
def test_a_large_network_repeats_no_pass_for_a_few_fades(nodes, silent, cause):
    presence = presence_of(np.arange(nodes) >= silent)
    assert diagnose([], presence, np.ones(nodes, bool)).name == cause


def enrolled(offsets_db=(0, 0, 0), **keys):
    bench = Bench(offsets_db, **keys)
    bench.call_the_roll()
    while bench.scheduler.in_training:
        bench.run(bench.scheduler.roll_call(may_try=True))
    return bench


def one_round(bench, **how):
    """Return the plans of one round, in whose every pass the same happens."""
    scheduler, limits, plans = bench.scheduler, Limits(None, 0, np.inf), []
    results = [Computation(k, s, Budget(1000), limits) for k, s in enumerate(bench.schemes)]
    while waiting := [each for each in results if each.request]:
        served = scheduler.share(waiting)
        plans.append(scheduler.data(served, first=not plans))
        measured = bench.run(plans[-1], **how)
        again = scheduler.repeats(served, measured)
        for each, look in zip(served, measured.looks, strict=True):
            each.take(look, repeated=again and each.extra_passes > 0)
    scheduler.end_round()
    bench.round += 1
    return plans


def test_two_calls_settle_every_node_with_its_correction():
    offsets_db = np.linspace(-12, 12, 100)
    bench = Bench(offsets_db)
    assert bench.call_the_roll() == 2 * 2
    assert set(bench.table.stage) == {Stage.SETTLED}
    assert bench.table.correction_db == pytest.approx(-offsets_db, abs=0.01)


def test_a_node_that_arrives_too_weak_is_asked_for_more_and_one_that_is_off_costs_few_calls():
    bench = Bench([0, -45, -np.inf])
    assert bench.call_the_roll() == len(ATTEMPTS) + 1
    assert bench.table.stage.tolist() == [Stage.SETTLED, Stage.SETTLED, Stage.UNKNOWN]
    assert bench.table.correction_db[1] == pytest.approx(45, abs=0.05)
    calls = 0
    for _ in range(2 * SEARCH_ROUNDS):
        bench.scheduler.end_round()
        calls += bench.call_the_roll()
    assert calls == 2 * 2


def test_a_name_stays_duplicated_until_a_few_calls_have_found_one_owner():
    bench = Bench([0])
    bench.call_the_roll(double_picks=4)
    states = []
    for _ in range(5):
        states.append(bool(bench.table.duplicated[0]))
        bench.scheduler.end_round()
        bench.call_the_roll()
    assert states == [True, True, True, False, False]


@pytest.mark.parametrize("cause", [Cause.RADIO, Cause.INTERFERENCE, Cause.CLIPPED, Cause.MISPLACED])
def test_a_spoilt_pass_is_repeated_and_teaches_nothing_until_that_is_hopeless(cause):
    fault = {"RADIO": "lost_samples", "MISPLACED": "timing"}.get(cause.name, cause.name.lower())
    bench = enrolled(scheme="paper")
    before = bench.table.gains.slow.copy()
    bench.offsets_db += 3
    passes = [len(one_round(bench, faults=[Fault(fault)])) for _ in range(4)]
    assert RESPONSES[cause].learners == Learner.NOBODY
    assert passes == [4, HOPELESS_PASSES - 4, 1, 1]
    assert bench.table.gains.slow.tolist() == before.tolist()


def test_a_node_that_is_switched_off_costs_two_repeats_and_no_longer_turnaround():
    bench = enrolled(scheme="paper")
    [usual] = one_round(bench)
    bench.offsets_db[1] = -np.inf
    rounds = [one_round(bench) for _ in range(10)]
    assert [len(plans) for plans in rounds] == [3] + [1] * 9
    assert {plans[0].lead for plans in rounds} == {usual.lead}
    assert bench.table.attendance.members.tolist() == [True, False, True]


def test_a_weak_node_lowers_the_level_at_once_and_for_later_rounds():
    bench = enrolled(scheme="paper")
    plans = one_round(bench, reports={0: Report.SHORT_OF_POWER})
    assert [plan.beacon.parts[0].level_db for plan in plans] == [0, -10, -20]
    assert -3 < one_round(bench)[0].beacon.parts[0].level_db < 0


@pytest.mark.parametrize(("headroom_db", "level_db"), [(20, 0), (-5, -11), (-40, 0)])
def test_the_level_leaves_room_for_a_node_unless_that_is_out_of_reach(headroom_db, level_db):
    bench = Bench([0], scheme="paper")
    bench.headroom_db = headroom_db
    bench.call_the_roll()
    assert one_round(bench)[0].beacon.parts[0].level_db == level_db


def test_functions_share_a_pass_unless_a_node_refuses_one_of_them():
    bench = enrolled(scheme="paper", function="mean,sum,geomean")

    def parts(**how):
        return [len(plan.beacon.parts) for plan in one_round(bench, **how)]

    refusal = {"reports": {1: Report.OUT_OF_RANGE}}
    assert [parts(), parts(**refusal), parts(**refusal)] == [[3], [3, 1, 1, 1], [1, 1, 1]]
    assert [parts(), parts()] == [[1, 1, 1], [3]]


@pytest.mark.parametrize("needs", [80, 5000, 54_321])
def test_a_lead_is_found_by_bisection_and_then_tried_seldom(needs):
    lead, failures = Lead(least=80, first=80_000), []
    for _ in range(10 + 4 * CALM_PASSES):
        trial = lead.trial()
        failures.append(trial < needs)
        (lead.was_missed if trial < needs else lead.was_met)(trial)
    assert needs <= lead.proven <= 1.05 * needs
    assert sum(failures[10:]) <= 4


def test_a_lead_follows_a_host_that_has_recovered_within_30_passes():
    lead = Lead(least=80, first=80_000)
    for needs in [54_321] * 40 + [3000] * 30:
        trial = lead.trial()
        (lead.was_missed if trial < needs else lead.was_met)(trial)
    assert 3000 <= lead.proven < 6000
