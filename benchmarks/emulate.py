"""Emulating 8 nodes with gain, carrier offset, fractional delay and noise, beside GNU Radio.

Every node sends without pause, in bursts of 8 ms, and a sample is one of their sum. Ours draws a
new delay for each burst and new noise for each sample. GNU Radio is given the gains, offsets and
delay filters of our first bursts and keeps them; its noise is drawn from a pool made beforehand.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from benchmarks.report import Figure, least_cpu_s, main, require
from benchmarks.rival import run_gnuradio
from sdr_comac.arrays import Samples
from sdr_comac.channel.air import Air
from sdr_comac.channel.draws import FUSION, RadioId, Role
from sdr_comac.channel.impairments.delay import DELAY_REACH, delay_taps
from sdr_comac.config.link import air_for
from sdr_comac.config.load import load_flowgraph
from sdr_comac.phy.dsp import phasor, power, power_to_db
from sdr_comac.phy.waveform import Waveform

NODES = [RadioId(Role.NODE, index) for index in range(8)]
BURST, SILENCE = 1 << 14, 1 << 14
START_ERROR_SYMBOLS = 4
LEAD = 64
"""The first bursts' time. It leaves room for an early start, and for the filter's precursor."""
RX_GAIN_DB = 50.0
MODEL_ADVANCE = 3
"""Samples by which the resampler in `channel_model` moves a signal forward."""
WAVEFORM = Waveform()
FLOWGRAPH = load_flowgraph(
    None,
    {
        "network.nodes": len(NODES),
        "channel.model": "ideal",
        "channel.path_loss_spread_db": 20.0,
        "channel.oscillator_ppm": 25.0,
        "channel.start_error_symbols": START_ERROR_SYMBOLS,
    },
)


def make_bursts() -> list[Samples]:
    """Return a burst for each node, as a node sends it."""
    rng, symbols = np.random.default_rng(1), BURST // WAVEFORM.samples_per_symbol
    return [WAVEFORM.random_sequence(rng, symbols) * phasor(WAVEFORM.offset, BURST) for _ in NODES]


def emulate(bursts: list[Samples], count: int) -> None:
    """Send and receive this many bursts' time."""
    air = Air(air_for(FLOWGRAPH))
    for start in range(0, count * BURST, BURST):
        for node, burst in zip(NODES, bursts, strict=True):
            air.transmit(node, burst, start + LEAD, 0.0)
        air.receive(FUSION, start, BURST, RX_GAIN_DB)
        air.forget(start + BURST, start + BURST)


def first_bursts(bursts: list[Samples]) -> tuple[Samples, dict[str, Any]]:
    """Return what we make of one burst each and then silence, and that channel for GNU Radio."""
    air, gain = Air(air_for(FLOWGRAPH)), 10 ** (RX_GAIN_DB / 20)
    reach, draws = START_ERROR_SYMBOLS * WAVEFORM.samples_per_symbol, air.draws
    streams = np.zeros((len(NODES), BURST + SILENCE), np.complex64)
    taps, offsets = [], []
    for node, burst, stream in zip(NODES, bursts, streams, strict=True):
        air.transmit(node, burst, LEAD, 0.0)
        whole, fraction = divmod(draws.start_errors(node).uniform(-reach, reach), 1)
        stream[LEAD + int(whole) - DELAY_REACH :][:BURST] = burst
        offsets.append(draws.flaws(node).offset - draws.flaws(FUSION).offset)
        row = np.trim_zeros(delay_taps(np.array([fraction]))[0].round(12), "b")
        taps.append(
            row * phasor(-offsets[-1], len(row), gain=gain * draws.fades(0)[node.number, 0])
        )
    longest = max(map(len, taps))
    channel = {
        "streams": streams,
        "taps": np.array([np.pad(row, (0, longest - len(row))) for row in taps]),
        "offsets": offsets,
        "noise_power": air.noise_power * gain**2,
    }
    return air.receive(FUSION, 0, BURST + SILENCE, RX_GAIN_DB), channel


def compare(ours: Samples, theirs: Samples, noise_power: float) -> float:
    """Check that the two differ only by their noise. Return that over the signal, in dB."""
    quiet = slice(BURST + 4 * LEAD, len(theirs))
    for samples in (ours, theirs):
        ratio = power(samples[quiet]).mean() / noise_power
        require(abs(ratio - 1) < 0.05, f"the noise power is off by a factor of {ratio:.3f}")
    difference = float(power(ours[:BURST] - theirs[:BURST]).mean())
    excess = difference / (2 * noise_power)
    require(excess < 1.05, f"the outputs differ by {excess:.3g} times their noise")
    return power_to_db(difference / power(ours[:BURST]).mean())


def measure(quick: bool) -> Iterator[Figure]:
    count, repeats = (64, 2) if quick else (256, 5)
    bursts, total = make_bursts(), count * BURST
    ours = total / 1e6 / least_cpu_s(lambda: emulate(bursts, count), repeats)[0]
    yield Figure("ours", ours, "MS/CPU s")
    expected, channel = first_bursts(bursts)
    for tuned, label in ((False, "channel_model and adder"), (True, "tuned FFT filters, rotators")):
        streams = np.roll(channel["streams"], 0 if tuned else MODEL_ADVANCE, axis=1)
        job = channel | {"streams": streams, "tuned": tuned}
        check = run_gnuradio("emulate", **job, keep=True, total=len(expected), repeats=1)
        difference_db = compare(expected, check["samples"], channel["noise_power"])
        job["streams"] = bursts
        theirs = run_gnuradio("emulate", **job, keep=False, total=total, repeats=repeats)
        rate = total / 1e6 / theirs["cpu_s"]
        yield Figure(f"GNU Radio {theirs['version']}, {label}", rate, "MS/CPU s")
        yield Figure("  difference from ours, all of it noise", difference_db, "dB")
        yield Figure("  ours over GNU Radio", ours / rate, "times", at_least=None if tuned else 4)


if __name__ == "__main__":
    main(__doc__, measure)
