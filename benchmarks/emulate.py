"""Emulating the uplink of 8 nodes beside GNU Radio, in million samples per CPU second.

Every node sends without pause, in bursts of 8 ms. Ours draws a new delay for each burst, and
computes noise, phase noise and fading for each sample. GNU Radio is given the channel that our
first bursts met and repeats it; its noise is drawn from a pool made beforehand.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.report import Row, cpu_s, main, require
from benchmarks.rival import contest, run_gnuradio
from sdr_comac.channel.air import Air
from sdr_comac.channel.draws import FUSION, RX, TX, Draws, RadioId, Role
from sdr_comac.channel.frontend import Frontend
from sdr_comac.channel.impairments.delay import DELAY_REACH, delay_taps
from sdr_comac.channel.impairments.tilt import Tilt
from sdr_comac.channel.paths import MovingPaths
from sdr_comac.channel.spec import AirSpec
from sdr_comac.common.arrays import Samples
from sdr_comac.config.link import air_for
from sdr_comac.config.load import load_flowgraph
from sdr_comac.phy.dsp import mix, phasor, power
from sdr_comac.phy.waveform import Waveform

NODES = [RadioId(Role.NODE, index) for index in range(8)]
BURST, AMPLITUDE, RX_GAIN_DB = 1 << 14, 0.5, 30.0
SNR_DB = 40.0
"""Every impairment then stands above the noise, so that the check would miss none."""
LEAD = 64
"""The first bursts' time. It leaves room for an early start, and for the filter's precursor."""
MODEL_ADVANCE = 3
"""Samples by which the resampler in `channel_model` moves a signal forward."""
PLAIN = {
    "channel.model": "ideal",
    "channel.path_loss_spread_db": 20.0,
    "channel.oscillator_ppm": 25.0,
    "channel.start_error_symbols": 4,
}


def make_bursts() -> list[Samples]:
    """Return a burst for each node, as a node sends it."""
    rng, waveform = np.random.default_rng(1), Waveform()
    sequences = (waveform.random_sequence(rng, BURST // waveform.samples_per_symbol) for _ in NODES)
    return [mix(sequence, waveform.offset, gain=AMPLITUDE) for sequence in sequences]


def emulate(air: Air, bursts: list[Samples], count: int) -> Samples:
    """Send and receive this many bursts' time, and return the last block."""
    for start in range(0, count * BURST, BURST):
        for node, burst in zip(NODES, bursts, strict=True):
            air.transmit(node, burst, start + LEAD, 0.0)
        block = air.receive(FUSION, start, BURST, RX_GAIN_DB)
        air.forget(start + BURST, start + BURST)
    return block


def first_channel(spec: AirSpec, bursts: list[Samples]) -> dict[str, Any]:
    """Return the first bursts and the channel that they meet, as GNU Radio takes them."""
    draws, moves = Draws(spec), spec.impairments.moves
    reach = spec.impairments.start_error_symbols * spec.modem.waveform.samples_per_symbol

    def gain(radio: RadioId, side: int, gain_db: float) -> float:
        return draws.step_gain(radio, side, gain_db) * draws.chain_gain(radio, side, 0)

    rx_gain, streams, taps, offsets = gain(FUSION, RX, RX_GAIN_DB), [], [], []
    for node, burst in zip(NODES, bursts, strict=True):
        whole, fraction = divmod(draws.start_errors(node).uniform(-reach, reach), 1)
        streams.append(np.roll(burst, LEAD + int(whole) - DELAY_REACH))
        offsets.append(draws.flaws(node).offset - draws.flaws(FUSION).offset)
        row = delay_taps([fraction])[0, : 2 * DELAY_REACH + 2]
        fade = 1.0 if moves else complex(draws.fades(0)[node.number, 0])
        taps.append(row * phasor(-offsets[-1], len(row), gain=rx_gain * gain(node, TX, 0.0) * fade))
    noise_power = Air(spec).noise_power * rx_gain**2
    return {"streams": streams, "taps": taps, "offsets": offsets, "noise_power": noise_power}


def room_flaws(spec: AirSpec) -> dict[str, Any]:
    """Return what `room` adds: an entry for each node's transmitter, and then the receiver's."""
    draws, ones = Draws(spec), np.ones(BURST, np.complex64)
    impulse = np.eye(2 * Tilt.reach + 1, dtype=np.complex64)[Tilt.reach]
    tilts, oscillators, images, dcs = [], [], [], []
    for node in NODES:
        front = Frontend(spec, draws, node)
        _, mixer, tilt, phase_noise, amplifier = front.transmit(0.0)
        tilts.append(tilt(impulse, 0))
        oscillators.append(phase_noise(ones, DELAY_REACH))
        images.append(mixer.image)
        dcs.append(front.leakage)
    tilt, phase_noise, mixer, converter = Frontend(spec, draws, FUSION).receive
    paths = MovingPaths(spec, draws)
    return {
        "tilts": [*tilts, tilt(impulse, 0)],
        "oscillators": [*oscillators, phase_noise(ones, -Tilt.reach)],
        "images": [*images, mixer.image],
        "dcs": [*dcs, mixer.dc],
        "fades": [paths(node.number, False).gains(0, BURST)[0] for node in NODES],
        "cubic": 1 - amplifier(ones, 0)[0].real,
        "steps": 2.0 ** (converter.bits - 1),
    }


def check(ours: Samples, theirs: Samples, noise_power: float) -> None:
    """Make sure that the two differ by the noise of both, and by nothing else."""
    steady = slice(2 * LEAD, BURST - 2 * LEAD)
    excess = power(ours[steady] - theirs[steady]).mean() / (2 * noise_power)
    require(abs(excess - 1) < 0.05, f"the outputs differ by {excess:.3g} times their noise")


def measure(quick: bool) -> Iterator[Row]:
    bursts, count = make_bursts(), 128 if quick else 256

    def ours_s(spec: AirSpec) -> float:
        air = Air(spec)
        emulate(air, bursts, 1)  # builds the radios' chains
        return cpu_s(partial(emulate, air, bursts, count))[0]

    def rival(spec: AirSpec, tuned: bool, advance: int = 0, lag: int = 0) -> partial[float]:
        """Check a flowgraph whose blocks move its input and its output by so many samples."""
        job = first_channel(spec, bursts) | {"tuned": tuned}
        job["streams"], name = np.roll(job["streams"], advance, axis=1), "emulate"
        noise_power = job["noise_power"]
        if spec.impairments.moves:
            job, name = job | room_flaws(spec), "room"
            noise_power += 1 / (6 * job["steps"] ** 2)
        theirs = run_gnuradio(name, **job, keep=True, total=2 * BURST)["samples"]
        check(emulate(Air(spec), bursts, 1), theirs[lag:], noise_power)
        return partial(lambda: run_gnuradio(name, **job, keep=False, total=count * BURST)["cpu_s"])

    network = {"network.nodes": len(NODES), "network.snr_db": SNR_DB}
    plain, room = (
        air_for(load_flowgraph(None, network | channel))
        for channel in (PLAIN, {"channel.model": "room"})
    )
    yield contest(
        "gain, offset, delay and noise",
        count * BURST,
        quick,
        ours=partial(ours_s, plain),
        tuned=rival(plain, tuned=True),
        stock=rival(plain, tuned=False, advance=MODEL_ADVANCE),
    )
    tuned = rival(room, tuned=True, advance=-Tilt.reach, lag=Tilt.reach)
    yield contest("`room`", count * BURST, quick, ours=partial(ours_s, room), tuned=tuned)


if __name__ == "__main__":
    main(__doc__, measure)
