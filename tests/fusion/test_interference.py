"""Others in the band: a little goes into the interval, and a spoilt pass is repeated."""

import numpy as np
import pytest

from sdr_comac.analysis.scores import coverage, far_off, ok, rmse
from sdr_comac.fusion.computation import EXTRA_PASSES
from tests.networks import Sim, binomial_reach, temperatures

RATE_HZ, ROUNDS = 2_000_000, 60


def bursts(path, rng, length_s, period_s):
    samples, length = np.zeros(RATE_HZ, np.complex64), int(length_s * RATE_HZ)
    for start in rng.integers(0, RATE_HZ - length, int(1 / period_s)):
        samples[start:][:length] += rng.normal(size=(length, 2)) @ [1, 1j]
    samples.tofile(path)
    return path


@pytest.mark.parametrize(
    ("length_s", "period_s", "power_db"), [(50e-6, 5e-3, -25), (4e-3, 60e-3, 5)]
)
def test_weak_pulses_and_loud_packets_cost_few_results(length_s, period_s, power_db, tmp_path, rng):
    path = bursts(tmp_path / "others_2000k.cf32", rng, length_s, period_s)
    readings = temperatures(rng, ROUNDS, 6)
    results = Sim(6, "lab", channel__interferer={"file": path, "power_db": power_db}).run(readings)
    assert len(ok(results)) >= 0.9 * ROUNDS
    assert coverage(results) >= 0.95 - binomial_reach(0.95, ROUNDS)
    assert far_off(results) == []
    deviation = np.abs(readings - readings.mean(axis=1, keepdims=True)).mean()
    assert rmse(results) < 2 * deviation / np.sqrt(1000)


@pytest.mark.parametrize(("spoilt", "reasons"), [(1, []), (99, ["interference"])])
def test_a_spoilt_pass_is_repeated_and_moves_nothing(spoilt, reasons, rng):
    sim, readings = Sim(4, "lab"), [[19.0, 20.0, 21.0, 23.0]]
    usual = sim.run(readings * 6)[-1]
    before_db = sim.center.corrections_db()

    def jam(block):
        if len(sim.passes) < spoilt:
            block.samples[:] += 0.05 * rng.normal(size=(len(block.samples), 2)) @ [1, 1j]
        return block

    sim.radio.on_read = jam
    [result] = sim.run(readings)
    assert result.reasons == reasons
    assert len(sim.passes) <= EXTRA_PASSES
    assert sim.center.corrections_db() == pytest.approx(before_db, abs=0.05)
    spoilt = 0
    [after] = sim.run(readings)
    assert sim.passes[0].exchange.beacon.parts[0].query.origin == pytest.approx(20.75, abs=0.3)
    assert after.status == "ok"
    assert after.high - after.low < 2 * (usual.high - usual.low)
