"""What fading leaves of the nodes' gains, found by running their own predictor on sampled paths."""

import math
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from sdr_comac.arrays import Floats, Samples
from sdr_comac.channel.draws import NOMINAL_LEVEL, TX, Draws, RadioId, Role
from sdr_comac.channel.paths import MovingPaths
from sdr_comac.channel.spec import AirSpec
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.link import air_for
from sdr_comac.fusion.motion import MEDIAN_OF_CHI_SQUARED, MOVING_SCATTER
from sdr_comac.fusion.presence import LEVEL_THRESHOLD
from sdr_comac.link.pilots import pilot_symbols
from sdr_comac.phy.dsp import db_to_power
from sdr_comac.phy.prediction import NUM_PILOTS, SPACINGS_AHEAD, GainPredictor, gain_to_invert

MAX_PLACEMENTS, ENOUGH_NODES = 9, 2000
"""Large networks are all alike, so placements stop at this many nodes in all."""
LINKS, TRAINING_PASSES, PASSES, PASS_SPACING_S = 12, 20, 250, 0.37
"""What is sampled. Passes lie so far apart that each has a fade of its own."""
SLOT_SAMPLES, DEEP_FADE = 4, 0.03
AGE_STEP, SLOT_STEP, SHORT_SLOT_S = 1.1, 1.5, 0.002
"""Times are rounded to powers of a step, so that a search samples the paths only a few times."""


@dataclass(frozen=True)
class Residual:
    """Samples of a node's power gain, over its mean. Each array has the same passes.

    Attributes:
        uplink: During the data.
        inverted: What the node divides its power by.
        interpolated: What references before and after the data make of the uplink's gain.
        unheard: The share of passes in which it arrives too weak. Those are repeated, and so are
            not among the samples.
    """

    uplink: Floats
    inverted: Floats
    interpolated: Floats
    unheard: float

    @classmethod
    def of(cls, uplink: Floats, inverted: Floats, interpolated: Floats) -> Self:
        """Leave out the passes in which the node is not heard."""
        arriving = uplink / inverted
        heard = arriving > LEVEL_THRESHOLD
        # Deep fades are rare, and their density is flat, so count them over a wider range.
        unheard = float(np.mean(arriving < DEEP_FADE)) * LEVEL_THRESHOLD / DEEP_FADE
        return cls(uplink[heard], inverted[heard], interpolated[heard], unheard)

    @cached_property
    def arriving(self) -> Floats:
        """The gain with which it arrives, once calibration has removed the mean of that."""
        gains = self.uplink / self.inverted
        return np.asarray(gains / gains.mean())


class Inversion(StrEnum):
    """What a node divides its power by."""

    PILOT = "pilot"
    PREDICTION = "prediction"
    MEAN = "mean gain"


class Fading:
    """A flowgraph's channel, with its nodes placed in a typical way.

    Attributes:
        mean_shares: The share of its peak that each node needs for the nominal level, unfaded.
    """

    def __init__(self, flowgraph: Flowgraph) -> None:
        spec = replace(air_for(flowgraph), names=())
        seeds = range(min(MAX_PLACEMENTS, math.ceil(ENOUGH_NODES / spec.num_nodes)))
        placements = [_uplinks(Draws(replace(spec, seed=k)), spec.num_nodes) for k in seeds]
        shares = NOMINAL_LEVEL / np.square(placements)
        self.mean_shares: Floats = shares[np.argsort(shares.mean(axis=1))[len(seeds) // 2]]
        self.residuals = _links_of(
            replace(spec, num_nodes=LINKS, num_radios=LINKS, seed=0)
        ).residuals


def _amplitudes(draws: Draws, count: int) -> Floats:
    return np.array([draws.path_amplitude(node) for node in range(count)])


def _uplinks(draws: Draws, count: int) -> Floats:
    """Return the paths' amplitudes times the nodes' hidden transmit gains."""
    hidden = [draws.chain_gain(RadioId(Role.NODE, node), TX, 0) for node in range(count)]
    return np.asarray(_amplitudes(draws, count) * hidden)


class _Links:
    """A few links of one channel, which stand for those of any network on it."""

    def __init__(self, spec: AirSpec) -> None:
        self._spec, self._draws = spec, Draws(spec)
        self._amplitudes = _amplitudes(self._draws, LINKS)[:, None, None]
        self._paths = MovingPaths(spec, self._draws) if spec.impairments.moves else None
        self._sampled = lru_cache(maxsize=64)(self._sample)

    def residuals(self, age_s: float, slot_s: float) -> dict[Inversion, Residual]:
        """Return what each inversion leaves in a slot whose middle is `age_s` after the last pilot.

        Where the fusion center would find that the channel holds still, there is only one.
        """
        if not self._paths:
            return self._sampled(1.0, 1.0)
        steps = np.array([AGE_STEP, SLOT_STEP])
        powers = np.round(np.log([age_s, max(slot_s, SHORT_SLOT_S)]) / np.log(steps))
        return self._sampled(*(steps**powers).tolist())

    def _sample(self, age_s: float, slot_s: float) -> dict[Inversion, Residual]:
        separate = self._spec.impairments.antennas == "separate"
        pilots_s = age_s / SPACINGS_AHEAD * np.arange(1 - NUM_PILOTS, 1, dtype=np.float64)
        slot = (np.arange(SLOT_SAMPLES) + 0.5) / SLOT_SAMPLES - 0.5
        down = np.abs(self._gains(pilots_s, separate))
        up = np.abs(self._gains(age_s + slot_s * np.array([-1, 1, *slot]), False))
        uplink = np.square(up[:, TRAINING_PASSES:, 2:]).mean(axis=2).ravel()
        interpolated = np.square(up[:, TRAINING_PASSES:, :2].mean(axis=2)).ravel()
        stale = np.square(down[:, TRAINING_PASSES:, -1]).ravel()
        inverted = {Inversion.PILOT: stale}
        # The fusion center judges by a median, so single deep fades do not count.
        if np.median(np.log(uplink / stale) ** 2) > MEDIAN_OF_CHI_SQUARED * MOVING_SCATTER**2:
            inverted = {Inversion.PREDICTION: self._predicted(down), Inversion.MEAN: stale**0}
        return {how: Residual.of(uplink, gains, interpolated) for how, gains in inverted.items()}

    def _gains(self, times_s: Floats, second_antenna: bool) -> Samples:
        """Return amplitude gains of mean power 1, shaped (links, passes, times)."""
        passes, links = np.arange(TRAINING_PASSES + PASSES), range(LINKS)
        if self._paths:
            times = self._spec.rate_hz * np.add.outer(PASS_SPACING_S * (passes + 1), times_s)
            rays = [self._paths(link, second_antenna).at(times.ravel()) for link in links]
            gains = np.sum(rays, axis=1).reshape(LINKS, *times.shape)
        else:
            fades = np.array(
                [self._draws.fades(epoch, second_antenna) for epoch in passes.tolist()]
            )
            gains = np.repeat(fades.sum(axis=2).T[:, :, None], len(times_s), axis=2)
        return np.asarray(gains / self._amplitudes)

    def _predicted(self, amplitudes: Floats) -> Floats:
        energy = db_to_power(self._spec.snr_db) * pilot_symbols(self._spec.modem)
        error = math.sqrt(NOMINAL_LEVEL / (2 * energy)) / self._amplitudes
        heard = np.square(amplitudes + np.random.default_rng(0).normal(0, error, amplitudes.shape))
        inverted = np.empty(heard.shape[:2])
        for link, trains in enumerate(heard):
            predictor = GainPredictor()
            for number, train in enumerate(trains):
                predictor.hear(train.tolist())
                inverted[link, number] = gain_to_invert(*predictor.predict(SPACINGS_AHEAD))
        return inverted[:, TRAINING_PASSES:].ravel()


_links_of = lru_cache(maxsize=4)(_Links)
