"""Checks of a receiver with nothing on the air: noise, DC, clipping and the sustained rate."""

import time
from collections.abc import Iterator

import numpy as np

from sdr_comac.doctor.finding import Finding, judge
from sdr_comac.fusion.noise import robust_noise
from sdr_comac.link.interference import line_power, pulse_energies
from sdr_comac.phy.dsp import power, power_to_db
from sdr_comac.phy.energy import detector_for
from sdr_comac.phy.waveform import Waveform
from sdr_comac.radio.base import CLIP_AMPLITUDE, Radio

LISTEN_SAMPLES = 1 << 17
RATE_TEST_S = 1.0
LOUD_NOISE_DBFS = -25.0
LARGE_DC_DBFS = -20.0
GAIN_STEP_DB = 10.0


def check_quiet(radio: Radio, origin_db: float) -> Iterator[Finding]:
    """Listen at the lowest gain, from the middle up, that lifts the noise off the converter's step.

    `origin_db` turns the radio's gain into the board's own scale.
    """
    low_db, high_db = radio.capabilities.rx_gain_range_db
    step_power = 4.0 ** (1 - (radio.capabilities.bits or 24))
    for asked_db in [*np.arange((low_db + high_db) / 2, high_db, GAIN_STEP_DB).tolist(), high_db]:
        gain_db = origin_db + radio.set_rx_gain(asked_db)
        samples = radio.read(LISTEN_SAMPLES).samples
        dc = complex(samples.mean(dtype=np.complex128))
        noise = float(power(samples - np.complex64(dc)).mean())
        if noise >= step_power:
            break
    noise_dbfs, dc_dbfs = power_to_db(noise), power_to_db(abs(dc) ** 2)
    yield judge(
        "noise floor",
        f"{noise_dbfs:.1f} dBFS at a gain of {gain_db:g} dB",
        (noise == 0, "failed", "the samples are constant: check rx_antenna, and raise rx_gain_db"),
        (
            noise < step_power,
            "warning",
            "the noise stays below the converter's step: check rx_antenna, and raise rx_gain_db",
        ),
        (
            noise_dbfs > LOUD_NOISE_DBFS,
            "warning",
            "something loud is in the band: try another frequency_hz, or a 50 ohm load",
        ),
        noise_dbfs=noise_dbfs,
        rx_gain_db=gain_db,
    )
    detector = detector_for(Waveform())
    baseband = detector.baseband(samples)[256:-256]
    foreign = noise >= step_power and bool(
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


def check_rate(radio: Radio, link_rate_hz: float, rate_hz: float) -> Finding:
    """Stream for a second, and count what arrives. The first and last block edge are the ends."""
    count = round(link_rate_hz / 50)
    radio.read(1, radio.now())
    first, started_s, lost = radio.now(), time.monotonic(), 0
    for _ in range(round(RATE_TEST_S * link_rate_hz / count)):
        lost += radio.read(count).lost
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
