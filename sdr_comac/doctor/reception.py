"""Checks of a receiver with nothing on the air: noise, DC, clipping and the sustained rate."""

import math
import time
from collections.abc import Iterator

import numpy as np

from sdr_comac.common.arrays import Samples
from sdr_comac.doctor.finding import Finding, judge
from sdr_comac.fusion.noise import robust_noise
from sdr_comac.link.framing import LOAD_DBFS, MIN_LOAD_NODES, converter_snr_db
from sdr_comac.link.interference import line_power, pulse_energies
from sdr_comac.phy.dsp import db_to_power, power, power_to_db
from sdr_comac.phy.energy import detector_for
from sdr_comac.phy.waveform import OVERSAMPLING, Waveform
from sdr_comac.radio.base import CLIP_AMPLITUDE, Radio

LISTEN_SAMPLES = 1 << 17
RATE_TEST_S = 1.0
LOUD_NOISE_DBFS = -25.0
LARGE_DC_DBFS = -20.0
GAIN_STEP_DB = 10.0
_FILTER_EDGE = 256


def check_quiet(radio: Radio, origin_db: float, snr_db: float, num_nodes: int) -> Iterator[Finding]:
    """Listen at the gain that a fusion center would choose for so many nodes at this SNR.

    `origin_db` turns the radio's gain into the board's own scale.
    """
    bits = radio.capabilities.bits or 24
    step_power = 4.0 ** (1 - bits)
    first_db, first = _lift_noise(radio, step_power)
    lifted = _ac_power(first) >= step_power
    gain_db = origin_db + radio.set_rx_gain(
        first_db + _gain_to_load_db(first, bits, snr_db, num_nodes)
    )
    samples = radio.read(LISTEN_SAMPLES).samples
    noise = _ac_power(samples)
    noise_dbfs, dc_dbfs = power_to_db(noise), power_to_db(abs(complex(samples.mean())) ** 2)
    yield judge(
        "noise floor",
        f"{noise_dbfs:.1f} dBFS at a gain of {gain_db:g} dB, as for {num_nodes} nodes",
        (noise == 0, "failed", "the samples are constant: check rx_antenna, and raise rx_gain_db"),
        (
            not lifted,
            "warning",
            "the noise stays below the converter's step: check rx_antenna, and raise rx_gain_db",
        ),
        (
            max(noise_dbfs, power_to_db(_ac_power(first))) > LOUD_NOISE_DBFS,
            "warning",
            "something loud is in the band: try another frequency_hz, or a 50 ohm load",
        ),
        noise_dbfs=noise_dbfs,
        rx_gain_db=gain_db,
    )
    detector = detector_for(Waveform())
    baseband = detector.baseband(samples)[_FILTER_EDGE:-_FILTER_EDGE]
    foreign = lifted and bool(
        line_power(detector, baseband, robust_noise(detector, baseband))
        or pulse_energies(detector, baseband[None]).any()
    )
    yield judge(
        "interference",
        "a carrier or pulses in the band" if foreign else "only noise in the band",
        (foreign, "warning", "rounds would be degraded: move frequency_hz by a megahertz or more"),
    )
    yield judge(
        "dc",
        f"{dc_dbfs:.1f} dBFS",
        (dc_dbfs > LARGE_DC_DBFS, "warning", "it eats the converter's range: lower rx_gain_db"),
        dc_dbfs=dc_dbfs,
    )
    share = float(np.mean(np.abs(samples.view(np.float32)) >= CLIP_AMPLITUDE))
    yield judge(
        "clipping",
        f"{100 * share:.3g} % of the samples are on a rail",
        (share > 0, "failed", "lower rx_gain_db, add attenuation, or try another frequency_hz"),
        clipped_share=share,
    )


def _lift_noise(radio: Radio, step_power: float) -> tuple[float, Samples]:
    """Listen at the lowest gain, from the middle up, that lifts the noise off a converter step."""
    low_db, high_db = radio.capabilities.rx_gain_range_db
    for asked_db in [*np.arange((low_db + high_db) / 2, high_db, GAIN_STEP_DB).tolist(), high_db]:
        gain_db = radio.set_rx_gain(asked_db)
        samples = radio.read(LISTEN_SAMPLES).samples
        if _ac_power(samples) >= step_power:
            break
    return gain_db, samples


def _gain_to_load_db(quiet: Samples, bits: int, snr_db: float, num_nodes: int) -> int:
    """Return the change of gain that puts all nodes and the noise at `LOAD_DBFS`.

    As in the fusion center, the noise is that in the band, without other signals.
    """
    detector = detector_for(Waveform())
    rounding = 4.0 ** (1 - bits) / 6 / OVERSAMPLING
    noise = max(robust_noise(detector, detector.baseband(quiet)), rounding)
    level = noise * db_to_power(min(snr_db, converter_snr_db(bits, num_nodes)))
    load = max(num_nodes, MIN_LOAD_NODES) * level + 2 * OVERSAMPLING * noise
    return math.floor(LOAD_DBFS - power_to_db(load))


def _ac_power(samples: Samples) -> float:
    return float(power(samples - np.complex64(samples.mean(dtype=np.complex128))).mean())


def check_rate(radio: Radio, link_rate_hz: float, rate_hz: float) -> Finding:
    """Stream for a second, and count what arrives. The first and last block edge are the ends."""
    count = round(link_rate_hz / 50)
    radio.read(1, radio.now())
    first, started_s, lost = radio.now(), time.monotonic(), 0
    for _ in range(round(RATE_TEST_S * link_rate_hz / count)):
        if radio.read(count).lost:
            lost += 1
    radio.read(1, radio.now())
    measured_hz = (radio.now() - first) * rate_hz / link_rate_hz / (time.monotonic() - started_s)
    paced = radio.capabilities.wall_clock
    advice = "lower sample_rate_hz, or give the board a USB port or a cable of its own"
    return judge(
        "sustained rate",
        f"{measured_hz / 1e6:.3g} MS/s of {rate_hz / 1e6:g}, with {lost} gaps"
        + ("" if paced else "; without --realtime a virtual board runs as fast as it can"),
        (lost > 0 or (paced and measured_hz < 0.9 * rate_hz), "failed", advice),
        rate_hz=measured_hz,
        gaps=lost,
    )
