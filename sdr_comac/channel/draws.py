"""Everything random about the channel, keyed on the seed and never on the order of arrival."""

from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sdr_comac.arrays import Floats, Samples
from sdr_comac.channel.spec import Impairments
from sdr_comac.phy.dsp import db_to_power

WEAKEST_GAIN = 1e-6
"""The weakest node's mean uplink power gain, its hidden transmit gain included."""
NOMINAL_LEVEL = WEAKEST_GAIN / 10
"""At the fusion center's antenna. Full power is 1, so the weakest node has 10 dB of headroom."""
DRIFT_LIMIT_DB = 3.0


class Role(IntEnum):
    """A radio's place in the network."""

    NODE = 0
    FUSION = 1
    RECEIVER = 2


class RadioId(NamedTuple):
    """One radio."""

    role: Role
    number: int

    def __str__(self) -> str:
        return f"{self.role.name.lower()} {self.number}"


class _Stream(IntEnum):
    RADIO = 0
    FADING = 1
    NOISE = 2
    START = 3


@dataclass(frozen=True)
class Flaws:
    """What is fixed about one radio. `offset` is its oscillator's, in cycles per sample."""

    path_db: float
    offset: float
    hidden_db: tuple[float, float]
    drift_signs: tuple[float, float]
    dc: tuple[complex, complex]
    image: tuple[complex, complex]


TX, RX = 0, 1
"""Indices of the pairs in `Flaws`."""


class Draws:
    """The channel that one seed gives."""

    def __init__(
        self, channel: Impairments, seed: int, num_nodes: int, rate_hz: float, carrier_hz: float
    ) -> None:
        self._channel, self._seed, self._num_nodes = channel, seed, num_nodes
        self._cycles_per_ppm = carrier_hz * 1e-6 / rate_hz
        self.flaws = lru_cache(maxsize=None)(self._flaws)
        self.fades = lru_cache(maxsize=4)(self._fades)
        nodes = [self.flaws(RadioId(Role.NODE, index)) for index in range(num_nodes)]
        weakest_db = min(node.path_db + node.hidden_db[TX] for node in nodes)
        paths_db = np.array([node.path_db for node in nodes]) - weakest_db
        self._path_amplitudes = np.sqrt(WEAKEST_GAIN * 10 ** (paths_db / 10))
        k_factor = db_to_power(channel.rice_k_db) if channel.fading == "rice" else 0.0
        self._direct = k_factor / (k_factor + 1)
        self.tap_delays: Floats = np.zeros(1)
        """In samples. The scattered power is shared equally, and the direct ray is the first."""
        if channel.delay_spread_s:
            powers = (1 - self._direct) / 3 + np.array([self._direct, 0.0, 0.0])
            steps = np.arange(3, dtype=np.float64)
            spread = float(np.sqrt(powers @ steps**2 - (powers @ steps) ** 2))
            self.tap_delays = steps * min(channel.delay_spread_s * rate_hz / spread, 4.0)

    def chain_gain(self, radio: RadioId, side: int, epoch: int) -> float:
        """Return a hidden amplitude gain. Drift is steady, and turns round 3 dB from its start."""
        flaws = self.flaws(radio)
        travelled = self._channel.gain_drift_db * epoch / 1000 + DRIFT_LIMIT_DB
        drift = DRIFT_LIMIT_DB - abs(travelled % (4 * DRIFT_LIMIT_DB) - 2 * DRIFT_LIMIT_DB)
        return float(10 ** ((flaws.hidden_db[side] + flaws.drift_signs[side] * drift) / 20))

    def start_errors(self, radio: RadioId) -> np.random.Generator:
        """Return the source of one radio's start errors, one draw a burst."""
        return np.random.default_rng([self._seed, _Stream.START, *radio])

    def noise(self, radio: RadioId) -> "Noise":
        """Return one radio's noise."""
        return Noise(np.random.PCG64([self._seed, _Stream.NOISE, *radio]))

    def _flaws(self, radio: RadioId) -> Flaws:
        channel = self._channel
        draw = (
            np.random.default_rng([self._seed, _Stream.RADIO, *radio]).uniform(-1, 1, 10).tolist()
        )

        def pair(level_db: float | str, turns: list[float]) -> tuple[complex, complex]:
            size = 0.0 if isinstance(level_db, str) else 10 ** (level_db / 20)
            first, second = (complex(size * np.exp(1j * np.pi * turn)) for turn in turns)
            return first, second

        return Flaws(
            path_db=draw[0] * channel.path_loss_spread_db / 2,
            offset=draw[1] * channel.oscillator_ppm * self._cycles_per_ppm,
            hidden_db=(draw[2] * channel.hidden_gain_db, draw[3] * channel.hidden_gain_db),
            drift_signs=(float(np.sign(draw[4])), float(np.sign(draw[5]))),
            dc=pair(channel.dc_dbfs, draw[6:8]),
            image=pair(channel.image_db, draw[8:10]),
        )

    def _fades(self, epoch: int) -> NDArray[np.complex128]:
        """Return every node's taps, path loss included, shaped (nodes, taps)."""
        num_taps = len(self.tap_delays)
        fading = self._channel.fading != "none"
        if not fading and num_taps == 1:
            return self._path_amplitudes[:, None].astype(np.complex128)
        rng = np.random.default_rng([self._seed, _Stream.FADING, epoch if fading else 0])
        rays = rng.standard_normal((self._num_nodes, num_taps + 1, 2)) @ np.array([1, 1j])
        taps = rays[:, 1:] * np.sqrt((1 - self._direct) / (2 * num_taps))
        taps[:, 0] += np.sqrt(self._direct) * rays[:, 0] / np.abs(rays[:, 0])
        return np.asarray(taps * self._path_amplitudes[:, None], dtype=np.complex128)


class Noise:
    """White Gaussian noise that is a function of the sample's index.

    The Box–Muller transform takes exactly one 64-bit word a sample, so the generator can jump to
    any index. The tail ends at 22 times the mean power.
    """

    def __init__(self, words: np.random.PCG64) -> None:
        self._words = words
        self._position = 0

    def render(self, start: int, count: int, noise_power: float) -> Samples:
        """Return `count` samples from index `start`."""
        self._words.advance((start - self._position) % (1 << 128))
        self._position = start + count
        uniform = self._words.random_raw(count).view(np.int32).astype(np.float32)
        radius = np.abs(uniform[0::2])
        radius += np.float32(0.5)
        radius *= np.float32(2.0**-31)
        np.log(radius, out=radius)
        radius *= np.float32(-noise_power)
        np.sqrt(radius, out=radius)
        angle = uniform[1::2] * np.float32(np.pi * 2.0**-31)
        samples = np.empty(count, np.complex64)
        np.multiply(np.cos(angle), radius, out=samples.real)
        np.multiply(np.sin(angle, out=angle), radius, out=samples.imag)
        return samples
