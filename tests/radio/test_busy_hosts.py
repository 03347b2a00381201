"""A paused network on a wall clock that is simulated, with hosts that take a random time."""

from dataclasses import replace

import numpy as np
import pytest

from sdr_comac.config.load import load_flowgraph
from sdr_comac.launcher.simulation import Simulation

RATE_HZ, ROUNDS = 5e5, 16


def make_busy(radio, rng):
    """Its host takes 12 ms in the median, and 30 ms or more once in thirty times."""
    send, quick = radio.send, radio._lead

    def send_late(samples, at):
        radio._lead = quick + round(0.012 * rng.lognormal(0, 0.5) * RATE_HZ)
        send(samples, at)

    def idle(duration_s):
        radio.read(1, radio.now() + round(duration_s * RATE_HZ))

    radio.send, radio.idle = send_late, idle
    radio.capabilities = replace(radio.capabilities, wall_clock=True)


def run(seed, off=0):
    rng = np.random.default_rng(seed)
    keys = {"network.nodes": 3 + off, "network.seed": seed, "network.sample_rate_hz": RATE_HZ}
    air = {"model": "room", "doppler_hz": 1, "host_delay_s": 0, "realtime": True}
    simulation = Simulation(load_flowgraph(None, keys | {"channel": air}))
    for radio in (simulation.radio, *simulation.radios.values()):
        make_busy(radio, rng)
    for index in range(3, 3 + off):
        del simulation.nodes[index]
    results = []
    for _ in range(ROUNDS):
        results += simulation.compute(20.0 + np.arange(3 + off))
        for _ in range(2):
            simulation.center.pause(simulation.radio, 0.15)
    return results


@pytest.mark.parametrize("off", [0, 1])
def test_busy_hosts_cost_repeats_but_no_node_and_no_wrong_value(off):
    """A member that is off makes the fusion center offer recalls, and degrades three rounds."""
    results = run(seed=1, off=off)
    whole = [each for each in results if (each.status, each.nodes) == ("ok", 3)]
    assert len(whole) >= ROUNDS - 1 - 3 * off, results
    for result in whole:
        assert abs(result.value - 21) < 1.25 * (result.high - result.low)
