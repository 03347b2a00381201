"""The balanced scheme's tracker, on passes without error."""

from dataclasses import replace

import numpy as np
import pytest

from sdr_comac.link.query import PowerMap, Query
from sdr_comac.scheme.signals import Observation
from sdr_comac.scheme.tracker import SPAN_PER_DEVIATION, Outcome, State, Tracker

READINGS = np.array([18.0, 20.0, 21.0, 25.0])


def observe(tracker, readings, noise_variance=1e-12):
    query = Query(2, 500, (tracker.centre, tracker.span), PowerMap.BALANCED)
    sums = query.powers(readings[:, None]).sum(axis=0)
    noise = np.full(2, noise_variance)
    return Observation(query=query, nodes=len(readings), values=sums, noise_variance=noise)


def tracking():
    tracker = Tracker((-55.0, 130.0), lambda end: False)
    for _ in range(3):
        tracker.learn(observe(tracker, READINGS))
    return tracker


def test_it_acquires_from_one_side_and_then_tracks_the_mean_and_the_spread():
    tracker, states = Tracker((-55.0, 130.0), lambda end: False), []
    for _ in range(3):
        assert tracker.learn(observe(tracker, READINGS)) is Outcome.USEFUL
        states.append(tracker.state)
    assert states == [State.ACQUIRE, State.TRACK, State.TRACK]
    assert tracker.centre == pytest.approx(READINGS.mean())
    deviation = np.abs(READINGS - READINGS.mean()).mean()
    assert tracker.span == pytest.approx(SPAN_PER_DEVIATION * deviation, rel=1e-3)


def test_a_jump_makes_it_acquire_again():
    tracker = tracking()
    assert tracker.learn(observe(tracker, READINGS + 40)) is Outcome.MISSED
    assert (tracker.state, tracker.centre) == (State.ACQUIRE, pytest.approx(61))


def test_a_spoilt_pass_moves_nothing():
    tracker = tracking()
    before = dict(vars(tracker))
    assert tracker.learn(replace(observe(tracker, READINGS + 3), trusted=False)) is Outcome.SPOILT
    assert vars(tracker) == before


def test_overdriven_passes_widen_the_span_ever_faster():
    tracker = Tracker((0.0, 1e12), lambda end: False)
    tracker.span, spans = 1.0, []
    for _ in range(3):
        seen = replace(
            observe(tracker, np.full(4, tracker.centre)), overdriven=True, beyond_span=True
        )
        assert tracker.learn(seen) is Outcome.MISSED
        spans.append(tracker.span)
    assert spans == [16, 16**3, 16**7]


def test_readings_far_below_the_noise_of_a_steep_function_are_narrowed_in_on():
    tracker, states = Tracker((0.0, 1.0), lambda end: end == 0), []
    for _ in range(8):
        tracker.learn(observe(tracker, 1e-9 * READINGS, noise_variance=1e-6))
        states.append(tracker.state)
    assert State.NARROW in states
    assert (states[-1], tracker.centre) == (State.TRACK, pytest.approx(21e-9))
