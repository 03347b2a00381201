"""Beacons and pilots keep to what a radio needs between bursts, and to its duty cycle."""

from itertools import pairwise

import numpy as np
import pytest

from sdr_comac.config.link import schedule_of
from sdr_comac.config.load import load_flowgraph
from sdr_comac.fusion.pacing import Lead
from sdr_comac.fusion.turnaround import Turnaround
from sdr_comac.launcher.simulation import Simulation
from sdr_comac.link.beacon import Beacon
from sdr_comac.link.pilots import pilot_symbols
from sdr_comac.link.timing import Pace, lead_in, pass_timing


@pytest.mark.parametrize("rate_hz", [1e6, 2e6])
def test_a_bladerf_has_time_to_fill_up_its_buffer_after_each_burst(rate_hz):
    flowgraph = load_flowgraph(None, {"radio.board": "bladerf", "network.sample_rate_hz": rate_hz})
    schedule, silences = schedule_of(flowgraph), []
    length = pilot_symbols(schedule.modem)
    for lead in range(schedule.nodes.least_lead, 30_000, 500):
        beacon = pass_timing(Beacon(), schedule, Pace(lead, pilots=True)).beacon
        for each in (beacon, lead_in(beacon, schedule, beacon.turnaround_symbols)):
            ends = [0, *(start + length for start in each.pilots)]
            silences += list(np.subtract([*each.pilots, each.next_symbols], ends))
    assert 2048 + 64 <= 4 * min(silences) < 3000


def test_the_pilot_before_a_pass_counts_towards_the_duty_cycle():
    keys = {"channel.model": "room", "channel.host_delay_s": 0.01, "radio.duty_cycle": 0.05}
    simulation = Simulation(load_flowgraph(None, keys | {"network.nodes": 2, "network.seed": 3}))
    send, sent, rests = simulation.radio.send, [], []

    def note(samples, at):
        sent.append((at, len(samples)))
        send(samples, at)

    def end_pass(_):
        rests.append((sent[0][0], sum(length for _, length in sent), len(sent)))
        sent.clear()

    simulation.radio.send = note
    simulation.center.watchers.append(end_pass)
    for _ in range(4):
        simulation.compute([20.0, 24.0])
    assert rests[-1][2] == 5, "a beacon and its pilot, then a beacon and its two"
    for (start, on_air, _), (following, _, _) in pairwise(rests):
        assert on_air <= 0.05 * (following - start)


def test_a_radio_that_refuses_every_burst_cannot_lengthen_a_lead_for_ever():
    lead = Lead(least=10, first=100, most=1000)
    for _ in range(5000):
        lead.was_missed(lead.trial())
    assert lead.proven == pytest.approx(1000, rel=0.02)


def passes_for(needs, count):
    """Return the lead of each pass and whether it was missed, for a node that never tells that."""
    turnaround = Turnaround(schedule_of(load_flowgraph(None, {"radio.board": "lime"})), 1)
    passes, misses = [], 0
    for number in range(count):
        lead = turnaround.next(may_try=True)
        missed = lead < needs(number)
        turnaround.learn(lead, np.array([missed and misses < 2]), np.array([False]))
        misses = misses + 1 if missed else 0
        passes.append((lead, missed))
    return passes


def test_a_lead_holds_wherever_in_a_chunk_a_read_ends(rng):
    """Only trials are missed, which come once in 24 passes and are made twice."""
    passes = passes_for(lambda _: 8000 + rng.integers(2040), 330)[30:]
    assert sum(missed for _, missed in passes) <= 2 * 300 / 24
    assert max(lead for lead, _ in passes) < 1.03 * (8000 + 2040) + 2040 + 200


def test_a_host_that_slows_down_and_never_tells_is_followed():
    passes = passes_for(lambda number: 2000 if number < 20 else 15_000, 80)[60:]
    assert sum(missed for _, missed in passes) <= 2
