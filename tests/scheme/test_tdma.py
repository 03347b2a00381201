"""TDMA through the radios, against its quantiser, and its modem against theory."""

import numpy as np
import pytest
from scipy import stats

from sdr_comac import simulate
from sdr_comac.analysis.scores import coverage
from sdr_comac.link.layout import Slots, layout_of
from sdr_comac.scheme.aggregate import built_in
from sdr_comac.scheme.base import Budget, Medium
from sdr_comac.scheme.signals import Contribution, Observation, Received
from sdr_comac.scheme.tdma import TdmaScheme
from tests.networks import Sim, temperatures


def quantised(readings, bits=12):
    step = 185 / 2**bits
    return -55 + (np.floor((readings + 55) / step) + 0.5) * step


@pytest.mark.parametrize(
    ("channel", "nodes", "rounds"), [("lab", 50, 50), ("cheap", 4, 12), ("ideal", 3, 5)]
)
def test_the_mean_is_exact_to_the_quantiser(channel, nodes, rounds, rng):
    readings = temperatures(rng, rounds, nodes)
    results = simulate(readings, scheme="tdma", channel=channel)
    exact = np.isclose([r.value for r in results], quantised(readings).mean(axis=1), 0, 1e-9)
    assert exact.sum() >= rounds - 1
    assert [r.status == "ok" for r in results] == exact.tolist()


def test_any_function_follows_and_its_interval_always_holds(rng):
    names = "sum,weighted_sum,geomean,count,norm,max,min,median,std,variance,histogram,alarm,vote"
    keys = {"weights": [1, -2, 0, 3], "threshold": 21.0, "limits": (15, 27), "bits": 7}
    readings = temperatures(rng, 6, 4)
    results = simulate(readings, scheme="tdma", function=names, channel="ideal", **keys)
    for result in results:
        is_open = result.function in ("alarm", "vote") and result.low < result.high
        assert result.reasons == (["undecided"] if is_open else [])
    for first in range(13):
        assert coverage(results[first::13]) == 1
    assert [r.value for r in results[5::13]] == quantised(readings, 7).max(axis=1).tolist()
    assert [r.value for r in results[8::13]] == pytest.approx(quantised(readings, 7).std(axis=1))


def test_a_packet_that_fails_its_check_is_a_missing_node(rng):
    sim = Sim(4, "lab", scheme="tdma")
    sim.compute([20.0] * 4)
    first = 4 * (layout_of(sim.passes[-1].exchange.beacon).data[0].start + 6)

    def garble(samples, at):
        samples[first : first + 24] *= np.exp(2j * np.pi * rng.random(24))
        samples[first + 24 : first + 200] = 0
        return samples, at

    sim.radios[0].on_send = garble
    [result] = sim.compute([10.0, 20.0, 30.0, 40.0])
    assert (result.status, result.reasons, result.nodes) == (
        "degraded",
        ["nodes_lost", "packet_lost"],
        3,
    )
    assert result.low <= 30 <= result.high


def test_a_lost_packet_costs_one_slots_repeat(rng):
    sim, readings = Sim(20, "lab", scheme="tdma", bits=8), temperatures(rng, 2, 20)
    sim.compute(readings[0])
    [slots] = layout_of(sim.passes[0].exchange.beacon).data
    assert slots.period <= 30
    garbles, silences = iter([True]), iter([True])

    def garble(samples, at):
        if next(garbles, False):
            samples[4 * slots.start : 4 * slots.end] = 0
        return samples, at

    sim.radios[7].on_send = garble
    sim.radios[11].on_send = lambda *burst: None if next(silences, False) else burst
    [result] = sim.compute(readings[1])
    assert [m.exchange.beacon.parts[0].query.num_slots for m in sim.passes] == [20, 2]
    assert (result.status, result.nodes) == ("ok", 20)
    assert result.value == pytest.approx(quantised(readings[1], 8).mean())


def test_a_packet_in_a_silent_nodes_slot_is_no_reading():
    scheme = TdmaScheme(built_in("mean", (-55, 130)), Medium(2))
    values, senders = np.array([[20.0], [57.2]]), np.array([True, False])
    seen = Observation(values=values, query=scheme.slots(Budget(1)), nodes=1, senders=senders)
    found = scheme.estimate([seen])
    assert (found.value, found.verified) == (20.0, False)


def test_the_modem_loses_packets_as_dqpsk_should(rng):
    scheme, trials, snr = TdmaScheme(built_in("mean", (-55, 130)), Medium(1)), 1500, 10**1.2
    query, lost = scheme.slots(Budget(1)), 0
    slots = Slots(0, 1, query.slot_symbols, 16, tone=False)
    for reading in rng.uniform(-55, 130, trials):
        [emission] = scheme.modulate(Contribution(0, reading), query)
        window = rng.normal(size=(1, 4 * slots.period, 2)) @ [1, 1j] * np.sqrt(2 / snr)
        window[0, rng.integers(64) :][: len(emission.samples)] += emission.samples * 1j
        [[value]] = scheme.detect(
            Received(window.astype(np.complex64), slots, 1, 0, 1), query
        ).values
        lost += np.isnan(value)
        assert np.isnan(value) or value == quantised(reading)

    def packet_error_rate(snr):  # Proakis, Digital Communications: Gray-coded DQPSK.
        return 1 - (1 - stats.norm.sf(np.sqrt(2 * snr) * 2 * np.sin(np.pi / 8) / np.sqrt(2))) ** 28

    least, most = (stats.binom(trials, packet_error_rate(snr * loss)) for loss in (1, 10**-0.1))
    assert least.ppf(0.001) <= lost <= most.ppf(0.999), "within 1 dB of theory"
