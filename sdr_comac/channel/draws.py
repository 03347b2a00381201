"""Everything random about the channel, keyed on the seed and never on the order of arrival."""

import logging
from dataclasses import dataclass
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from sdr_comac.channel.impairments.delay import MAX_DELAY_SAMPLES, SHORT_DELAY_SAMPLES
from sdr_comac.channel.impairments.noise import Noise
from sdr_comac.channel.impairments.sample_clock import SampleClock
from sdr_comac.channel.spec import AirSpec
from sdr_comac.common.arrays import Floats, Samples
from sdr_comac.errors import ConfigError
from sdr_comac.phy.dsp import db_to_power

log = logging.getLogger(__name__)

WEAKEST_GAIN = 1e-6
"""The weakest node's mean uplink power gain, its hidden transmit gain included."""
NOMINAL_LEVEL = WEAKEST_GAIN / 10
"""At the fusion center's antenna. Full power is 1, so the weakest node has 10 dB of headroom."""
DRIFT_LIMIT_DB = 3.0
_ECHO_KEYS = frozenset({"delay_spread_s", "rice_k_db"})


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


FUSION = RadioId(Role.FUSION, 0)


class Stream(IntEnum):
    """What a generator is for. It follows the seed in the generator's key."""

    RADIO = 0
    FADING = 1
    NOISE = 2
    START = 3
    OWN = 4
    PATH = 5
    STEP = 6
    ANALOG = 7
    ANYWHERE = 8
    SHADOW = 9
    WARM_UP = 10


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

    def __init__(self, spec: AirSpec) -> None:
        channel, num_nodes = self._channel, self._num_nodes = spec.impairments, spec.num_nodes
        self._seed, self._centre = spec.seed, spec.modem.waveform.offset
        self._faults = dict(spec.faults)
        self._cycles_per_ppm = spec.channel.carrier_hz * 1e-6 / spec.rate_hz
        self.flaws = lru_cache(maxsize=None)(self._flaws)
        self.sample_clock = lru_cache(maxsize=None)(self._sample_clock)
        self.fades = lru_cache(maxsize=8)(self._fades)
        self.step_gain = lru_cache(maxsize=1 << 16)(self._step_gain)
        nodes = [self.flaws(RadioId(Role.NODE, index)) for index in range(num_nodes)]
        self._weakest_db = min(node.path_db + node.hidden_db[TX] for node in nodes)
        self.weakest_path = self._sound_amplitude(int(np.argmin([n.path_db for n in nodes])))
        """The least of the nodes' mean path gains, as an amplitude, but for planted faults."""
        self._path_amplitudes = np.array([self.path_amplitude(k) for k in range(num_nodes)])
        k_factor = db_to_power(channel.rice_k_db) if channel.fading == "rice" else 0.0
        self.direct_share = 0.0 if channel.trace else k_factor / (k_factor + 1)
        self.tap_delays: Floats = np.zeros(1)
        """In samples. The scattered power is shared equally, and the direct ray is the first."""
        if channel.delay_spread_s:
            powers = (1 - self.direct_share) / 3 + np.array([self.direct_share, 0.0, 0.0])
            steps = np.arange(3, dtype=np.float64)
            spread = float(np.sqrt(powers @ steps**2 - (powers @ steps) ** 2))
            self.tap_delays = steps * (channel.delay_spread_s * spec.rate_hz / spread)
        last = float(self.tap_delays[-1])
        needs = f"channel.delay_spread_s needs an echo {last:.0f} samples late, at this sample rate"
        if last > MAX_DELAY_SAMPLES:
            raise ConfigError(f"{needs} and Rice factor; the limit is {MAX_DELAY_SAMPLES}")
        drawn = spec.channel.model == "anywhere" and not spec.channel.model_fields_set & _ECHO_KEYS
        if last > SHORT_DELAY_SAMPLES and not drawn:
            log.warning("%s; the link allows for %d, and will suffer", needs, SHORT_DELAY_SAMPLES)

    def chain_gain(self, radio: RadioId, side: int, epoch: int) -> float:
        """Return a hidden amplitude gain. Drift is steady, and turns round 3 dB from its start."""
        flaws = self.flaws(radio)
        travelled = self._channel.gain_drift_db * epoch / 1000 + DRIFT_LIMIT_DB
        drift = DRIFT_LIMIT_DB - abs(travelled % (4 * DRIFT_LIMIT_DB) - 2 * DRIFT_LIMIT_DB)
        return float(10 ** ((flaws.hidden_db[side] + flaws.drift_signs[side] * drift) / 20))

    def path_amplitude(self, node: int) -> float:
        """Return a node's mean path gain."""
        loss_db = self._faults[node].loss_db if node in self._faults else 0.0
        return float(self._sound_amplitude(node) * 10 ** (-loss_db / 20))

    def steady_rays(self) -> Samples:
        """Return equal rays that add up to 1 at the band's centre: multipath without fading."""
        return np.asarray(
            np.exp(2j * np.pi * self._centre * self.tap_delays) / len(self.tap_delays)
        )

    def path(self, node: int, second_antenna: bool) -> np.random.Generator:
        """Return the generator of a path that moves."""
        return np.random.default_rng([self._seed, Stream.PATH, node, second_antenna])

    def analog(self, radio: RadioId) -> np.random.Generator:
        """Return the generator of a radio's filters and oscillator."""
        return np.random.default_rng([self._seed, Stream.ANALOG, *radio])

    def shadow(self, node: int, period: int) -> np.random.Generator:
        """Return the generator of a link's shadow in one period, which may be before the first."""
        return np.random.default_rng([self._seed, Stream.SHADOW, node, period % (1 << 32)])

    def warm_up(self, radio: RadioId) -> tuple[float, tuple[float, float]]:
        """Return how fast a radio's carrier moves in Hz/s, and its two gains in dB/s."""
        rng, channel = np.random.default_rng([self._seed, Stream.WARM_UP, *radio]), self._channel
        carrier, tx, rx = rng.uniform(-1, 1, 3).tolist()
        db_per_s = channel.warm_up_db_per_s
        return carrier * channel.warm_up_hz_per_s, (tx * db_per_s, rx * db_per_s)

    def start_errors(self, radio: RadioId) -> np.random.Generator:
        """Return the source of one radio's start errors, one draw per burst."""
        return np.random.default_rng([self._seed, Stream.START, *radio])

    def noise(self, radio: RadioId) -> Noise:
        """Return one radio's noise."""
        return Noise(np.random.PCG64([self._seed, Stream.NOISE, *radio]))

    def own(self, radio: RadioId, side: int, number: int) -> np.random.Generator:
        """Return the generator of one of the user's own impairments."""
        return np.random.default_rng([self._seed, Stream.OWN, *radio, side, number])

    def _sound_amplitude(self, node: int) -> float:
        """A node that joins later is no weaker than the weakest."""
        flaws = self.flaws(RadioId(Role.NODE, node))
        path_db = max(flaws.path_db - self._weakest_db, -flaws.hidden_db[TX])
        return float(np.sqrt(WEAKEST_GAIN * 10 ** (path_db / 10)))

    def _sample_clock(self, radio: RadioId) -> SampleClock:
        """Return a radio's clock. The air's own is the first fusion center's."""
        if self._channel.sample_clock == "exact":
            return SampleClock()
        offset = self.flaws(radio).offset - self.flaws(FUSION).offset
        return SampleClock(1e-6 * offset / self._cycles_per_ppm)

    def _flaws(self, radio: RadioId) -> Flaws:
        channel = self._channel
        draw = np.random.default_rng([self._seed, Stream.RADIO, *radio]).uniform(-1, 1, 10).tolist()

        def pair(level_db: float | str, turns: list[float]) -> tuple[complex, complex]:
            size = 0.0 if isinstance(level_db, str) else 10 ** (level_db / 20)
            first, second = (complex(size * np.exp(1j * np.pi * turn)) for turn in turns)
            return first, second

        ppm = draw[1] * channel.oscillator_ppm
        if radio.role == Role.NODE and radio.number in self._faults:
            ppm += self._faults[radio.number].offset_ppm
        return Flaws(
            path_db=draw[0] * channel.path_loss_spread_db / 2,
            offset=ppm * self._cycles_per_ppm,
            hidden_db=(draw[2] * channel.hidden_gain_db, draw[3] * channel.hidden_gain_db),
            drift_signs=(float(np.sign(draw[4])), float(np.sign(draw[5]))),
            dc=pair(channel.dc_dbfs, draw[6:8]),
            image=pair(channel.image_db, draw[8:10]),
        )

    def _fades(self, epoch: int, second_antenna: bool = False, newcomer: int = 0) -> Samples:
        """Return the taps of every node, or of one beyond those, shaped (nodes, taps)."""
        amplitudes = (
            np.array([self.path_amplitude(newcomer)]) if newcomer else self._path_amplitudes
        )
        if self._channel.fading == "none":
            return np.asarray(np.outer(amplitudes, self.steady_rays()), dtype=np.complex64)
        key = [self._seed, Stream.FADING, epoch]
        key += [second_antenna, newcomer] if second_antenna or newcomer else []
        num_taps, direct = len(self.tap_delays), self.direct_share
        rays = np.random.default_rng(key).standard_normal((len(amplitudes), num_taps + 1, 2)) @ [
            1,
            1j,
        ]
        taps = rays[:, 1:] * np.sqrt((1 - direct) / (2 * num_taps))
        taps[:, 0] += np.sqrt(direct) * rays[:, 0] / np.abs(rays[:, 0])
        return np.asarray(taps * amplitudes[:, None], dtype=np.complex64)

    def _step_gain(self, radio: RadioId, side: int, gain_db: float) -> float:
        """Return the amplitude gain that a setting of an analog gain really gives."""
        if size_db := self._channel.gain_step_error_db:
            key = [self._seed, Stream.STEP, *radio, side, round(4 * gain_db) % (1 << 16)]
            gain_db += size_db * np.random.default_rng(key).standard_normal()
        return float(10 ** (gain_db / 20))
