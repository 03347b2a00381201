"""Whether the channel moves, and which nodes gain by predicting it. Only the uplink can tell.

A node that inverts its last pilot arrives with a gain that changes from pass to pass by as much as
the channel moves in a turnaround. Once that scatter is plain, beacons bring pilots, and nodes sound
three ways of inverting: by prediction, by the mean gain, and by the last pilot. Each node is then
told to use the better of the first two. The third shows when the channel has come to rest.
"""

import logging
from dataclasses import dataclass

import numpy as np

from sdr_comac.arrays import Floats
from sdr_comac.fusion.presence import Mask
from sdr_comac.fusion.receiver import Measurement
from sdr_comac.link.faults import Spoils, spoil
from sdr_comac.link.layout import Sounding
from sdr_comac.link.pilots import pilot_starts
from sdr_comac.phy.dsp import DB_PER_LOG

log = logging.getLogger(__name__)

MOVING_SCATTER, ONE_NODE_SCATTER, STILL_SCATTER = 0.05, 0.2, 0.025
"""Relative rms: of all nodes or of any one to start predicting, and of all to stop. Empirical."""
NOISE_ALLOWANCE = 3.0
STEPS, MEDIAN_OF_CHI_SQUARED = 5, 0.455
"""The scatter is the median over a node's last steps, so that one jump of its gain is no motion."""
MEMORY_PASSES, ENOUGH_PASSES = 24, 3
BETTER_SHARE = 0.8
"""A node predicts where that leaves less than this share of the mean gain's variance. Empirical."""
IDLE_PILOT_PASSES = 8
"""While no node gains by them, only one pass in so many has pilots."""
UNKNOWN_SCATTER = 0.36
"""The variance of a Rice power gain with K = 6 dB, until a node's own has been measured."""
CHANGE_PER_RADIAN = 0.74
"""For Jakes's spectrum, the rms change of the gain over τ is its rms times this times 2π·f_D·τ."""


@dataclass(frozen=True)
class MotionReport:
    """How the channel moves. Figures in dB are the rms of a gain, and None until measured.

    Attributes:
        age_s: From the last pilot to the data.
        doppler_hz: The shift that would change the downlink as much as is predicted.
        fading_db, stale_db, predicted_db: What is left by inverting the mean gain, the last pilot
            and the prediction.
        error_db: What is left by the choice that each node is using.
        predicting: How many nodes predict.
    """

    moving: bool
    age_s: float = 0.0
    doppler_hz: float | None = None
    fading_db: float | None = None
    stale_db: float | None = None
    predicted_db: float | None = None
    error_db: float | None = None
    predicting: int = 0

    @property
    def summary(self) -> str:
        """The figures in words."""
        if self.error_db is None:
            return (
                "the channel moves" if self.moving else "the channel holds still while nodes answer"
            )
        return (
            f"the channel moves at about {self.doppler_hz:.2g} Hz, and nodes answer "
            f"{1000 * self.age_s:.0f} ms after a pilot. Their gains are off by "
            f"{self.error_db:.1f} dB rms: by {self.predicted_db:.1f} with prediction, "
            f"{self.stale_db:.1f} with the last pilot and {self.fading_db:.1f} with the mean"
        )

    @property
    def advice(self) -> str:
        """What would help, if anything."""
        if self.fading_db is None or self.stale_db is None:
            return ""
        tones = "--sequences tones equalises each node, and --scheme tdma needs no inversion."
        if self.predicting and (self.error_db or 0.0) < self.fading_db / 3:
            return "It is predicted well. Boards that answer sooner would do better still."
        if self.stale_db > self.fading_db and (self.doppler_hz or 0.0) * self.age_s < 0.15:
            return (
                "The pilots say little of the uplink, so nodes invert their mean gain. Use one "
                f"antenna for both directions, through a switch or a circulator. Otherwise {tones}"
            )
        return (
            "It moves too far in a turnaround to be predicted well. Boards that answer sooner, or "
            f"a lower frequency, would help. Otherwise {tones}"
        )


class Motion:
    """Follows the scatter of each node's gain.

    Attributes:
        moving: Beacons should tell nodes so.
        predicting: For each node, whether it should predict.
    """

    def __init__(self, num_nodes: int, symbol_rate_hz: float, moving: bool = False) -> None:
        self.moving, self.predicting = moving, np.zeros(num_nodes, np.bool_)
        self._symbol_rate_hz, self._age_s, self._passes = symbol_rate_hz, 0.0, 0
        self._stale = np.full((STEPS + 1, num_nodes), np.nan)
        self._sounded = np.full((MEMORY_PASSES, len(Sounding), num_nodes), np.nan)
        self._variances = np.full((len(Sounding), num_nodes), np.nan)

    def wants_pilots(self, used: bool) -> bool:
        """Say whether the next pass should have pilots, if its scheme has a use for them or not."""
        self._passes += 1
        return bool(used and self.predicting.any()) or self._passes % IDLE_PILOT_PASSES == 0

    def scatter(self, predicting: Mask) -> Floats:
        """Return the relative variance of each node's gain."""
        mean, predicted = self._variances[[Sounding.MEAN, Sounding.PREDICTED]]
        chosen = np.asarray(np.where(predicting, predicted, mean), np.float64)
        return np.nan_to_num(chosen, nan=UNKNOWN_SCATTER)

    def learn(self, measured: Measurement, corrections: Floats) -> None:
        """Take in one pass, in which the nodes used these corrections, as logarithms."""
        beacon = measured.exchange.beacon
        presence = measured.presence
        soundings = measured.soundings
        if presence is None or spoil(measured.faults, Spoils.SUMS):
            return
        noise = presence.tone_variance
        if not beacon.moving and not self.moving:
            gains = presence.gains.mean(axis=0)
            nodes = presence.at_level & (noise / 2 < MOVING_SCATTER**2 * gains)
            scatter = self._stale_scatter(gains, corrections, nodes, 2)
            plain = self._stale_scatter_of_one() > ONE_NODE_SCATTER**2
            if plain or scatter > MOVING_SCATTER**2 + NOISE_ALLOWANCE * noise / 2:
                self._switch("the channel moves, so beacons now bring pilots to predict it from")
        elif self.moving and soundings is not None and len(soundings) == len(Sounding):
            nodes = presence.sent
            self._sounded[:-1, :, nodes] = self._sounded[1:, :, nodes]
            self._sounded[-1][:, nodes] = soundings[:, nodes] / np.exp(corrections[nodes])
            self._variances = _relative_variance(self._sounded)
            mean, predicted = self._variances[[Sounding.MEAN, Sounding.PREDICTED]]
            self.predicting = predicted < BETTER_SHARE * mean
            self._age_s = (
                beacon.turnaround_symbols - pilot_starts(beacon)[-1]
            ) / self._symbol_rate_hz
            scatter = self._stale_scatter(soundings[Sounding.LAST_PILOT], corrections, nodes, STEPS)
            if (
                scatter < STILL_SCATTER**2 + noise
                and not self._stale_scatter_of_one() > MOVING_SCATTER**2
            ):
                self._switch("the channel holds still again")

    def report(self) -> MotionReport:
        """Describe the channel, over the nodes that have been sounded."""
        sounded, known = self._sounded.copy(), ~np.isnan(self._variances[0])
        if not (self.moving and known.any()):
            return MotionReport(self.moving)
        sounded = np.maximum(sounded[:, :, known], 1e-9)
        spreads_db = DB_PER_LOG * np.sqrt(np.nanvar(np.log(sounded), axis=0).mean(axis=1))
        # The uplink's gain cancels in these ratios, and leaves the downlink's over its mean.
        ahead, last = (
            sounded[:, Sounding.MEAN] / sounded[:, k]
            for k in (Sounding.PREDICTED, Sounding.LAST_PILOT)
        )
        change = np.sqrt(
            np.median(np.nanvar(ahead - last, axis=0) / (np.nanvar(last, axis=0) + 1e-12))
        )
        error_db, predicted_db, fading_db, stale_db = spreads_db.tolist()
        return MotionReport(
            moving=True,
            age_s=self._age_s,
            doppler_hz=float(change / (CHANGE_PER_RADIAN * 2 * np.pi * self._age_s)),
            fading_db=fading_db,
            stale_db=stale_db,
            predicted_db=predicted_db,
            error_db=error_db,
            predicting=int(self.predicting.sum()),
        )

    def _switch(self, message: str) -> None:
        log.info(message)
        self.moving = not self.moving
        self._stale[:] = self._sounded[:] = self._variances[:] = np.nan
        self.predicting = np.zeros_like(self.predicting)

    def _stale_scatter(self, gains: Floats, corrections: Floats, nodes: Mask, least: int) -> float:
        """Add these nodes' gains, and return the mean variance of those with `least` steps."""
        self._stale[:-1, nodes] = self._stale[1:, nodes]
        self._stale[-1, nodes] = np.log(np.maximum(gains[nodes], 1e-9)) - corrections[nodes]
        variances = self._step_variances(least)
        return float(np.minimum(variances, 1.0).mean()) if len(variances) else float("nan")

    def _stale_scatter_of_one(self) -> float:
        return float(self._step_variances(STEPS).max(initial=0.0))

    def _step_variances(self, least: int) -> Floats:
        steps = np.sort(np.diff(self._stale, axis=0) ** 2, axis=0)
        counts = np.isfinite(steps).sum(axis=0)
        nodes = np.flatnonzero(counts >= least)
        return np.asarray(steps[(counts[nodes] - 1) // 2, nodes] / (2 * MEDIAN_OF_CHI_SQUARED))


def _relative_variance(gains: Floats) -> Floats:
    """Return variance over squared mean along the first axis, where that has enough numbers."""
    count = np.isfinite(gains).sum(axis=0)
    total, squares = np.nansum(gains, axis=0), np.nansum(gains**2, axis=0)
    ratio = count * squares / np.maximum(total, 1e-30) ** 2 - 1
    return np.where(count >= ENOUGH_PASSES, ratio * count / np.maximum(count - 1, 1), np.nan)
