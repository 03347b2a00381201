"""The reference channel `anywhere`: `room`, with a place and a set of boards drawn from the seed.

The ranges are assumptions, not measurements.
"""

import json
from typing import Any

import numpy as np

from sdr_comac.channel.draws import Stream
from sdr_comac.channel.spec import AirSpec, ChannelSpec, Impairments
from sdr_comac.phy.waveform import BANDWIDTH_SYMBOL_RATES, OVERSAMPLING

DIGITS = 4
"""Draws are rounded to so many significant digits, so that the log gives them exactly."""


def impairments_of(channel: ChannelSpec, seed: int, rate_hz: float) -> Impairments:
    """Return what is wrong with a channel, with all that its seed draws. Its own keys prevail."""
    return channel.impairments(draw(seed, rate_hz) if channel.model == "anywhere" else None)


def draw(seed: int, rate_hz: float) -> dict[str, Any]:
    """Return the keys in which a seed's `anywhere` differs from `room`.

    Every number is drawn whether it is needed or not, so that no key depends on another.
    """
    rng = np.random.default_rng([seed, Stream.ANYWHERE])

    def rounded(value: float) -> float:
        return float(f"{value:.{DIGITS}g}")

    def uniform(low: float, high: float) -> float:
        return rounded(rng.uniform(low, high))

    def either(chance: float, one: object, other: object) -> object:
        return one if rng.random() < chance else other

    half_band_hz = BANDWIDTH_SYMBOL_RATES / OVERSAMPLING * rate_hz / 2
    return {
        "fading": either(1 / 3, "rayleigh", "rice"),
        "rice_k_db": uniform(0, 10),
        "delay_spread_s": uniform(10e-9, 150e-9),
        "doppler_hz": either(1 / 2, 0.0, rounded(0.3 * (8 / 0.3) ** rng.random())),
        "shadow_db": 10.0,
        "antennas": either(1 / 3, "separate", "shared"),
        "path_loss_spread_db": uniform(10, 40),
        "oscillator_ppm": uniform(1, 20),
        "sample_clock": "crystal",
        "warm_up_hz_per_s": uniform(0, 10),
        "warm_up_db_per_s": uniform(0, 0.1),
        "droop_db": uniform(0, 0.5),
        "spur_db": either(1 / 2, uniform(-10, 10), "off"),
        "spur_offset_hz": uniform(-half_band_hz, half_band_hz),
        "blocker_db": either(1 / 2, uniform(0, 20), "off"),
        "blocker_offset_hz": uniform(-800e3, -200e3),
        "host_delay_s": uniform(0.002, 0.027),
    }


def describe(spec: AirSpec) -> str:
    """Return the drawn keys as a flowgraph would have them, without those that have no effect."""
    channel = spec.impairments
    idle = {
        "rice_k_db": channel.fading != "rice",
        "shadow_db": not channel.has_shadows,
        "spur_offset_hz": channel.spur_db == "off",
        "blocker_offset_hz": channel.blocker_db == "off",
    }
    keys = [key for key in draw(spec.seed, spec.rate_hz) if not idle.get(key)]
    return ", ".join(f"{key} = {json.dumps(getattr(channel, key))}" for key in keys)
