"""Which gain each node should invert. Only the uplink can tell.

A node starts by inverting the beacon's. Once gains scatter plainly from pass to pass, nodes sound
all three ways of inverting, and each is told the one that scatters least. The soundings also show
how fast the channel moves, and when it has come to rest.
"""

import logging
from dataclasses import dataclass

import numpy as np

from sdr_comac.common.arrays import Floats, Integers
from sdr_comac.link.beacon import Inversion
from sdr_comac.phy.dsp import DB_PER_LOG

log = logging.getLogger(__name__)

MOVING_SCATTER = 0.025
"""The relative rms at which soundings start. Lower, a weak beacon's own error starts them; higher,
that error shows in results. Empirical."""
TRAINING_SOUNDINGS = 16
"""So many come in a row, and the first quarter only trains the predictors. Fewer leave the choice
to chance, and more lengthen start-up. Empirical."""
BETTER_SHARE = 0.8
"""A node changes its way for one that leaves this share of the variance. Nearer to 1 it would
change back and forth, and lower it would miss a gain. Empirical."""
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
    """Keeps each node's latest soundings.

    Attributes:
        moving: Gains scatter, so that soundings pay.
        soundings: How many there have been since it began to move.
        best: The `Inversion` that each node should use.
        doppler_hz: As in `MotionReport`; 0 until it is known.
    """

    def __init__(self, num_nodes: int) -> None:
        self.moving, self.soundings, self.doppler_hz = False, 0, 0.0
        self.best = np.full(num_nodes, Inversion.LATEST, np.int64)
        self._sounded = np.full((2 * TRAINING_SOUNDINGS, len(Inversion), num_nodes), np.nan)
        self._age_s = self._scatter = 0.0

    @property
    def trained(self) -> bool:
        """There have been enough soundings to rely on."""
        return self.soundings >= TRAINING_SOUNDINGS

    def notice(self, scatters: Floats) -> None:
        """Take in the relative variance of each gain that one pass has measured.

        Their mean is averaged over about three passes. Each is capped, so that one node alone
        cannot make a large network seem to move.
        """
        limit = MOVING_SCATTER**2
        self._scatter += (float(np.minimum(scatters, 32 * limit).mean()) - self._scatter) / 3
        if self._scatter > limit and not self.moving:
            log.info("the channel moves, so nodes now try to predict it")
            self.moving = True

    def learn(self, nodes: Integers, gains: Floats, noise: float, age_s: float) -> None:
        """Take in these nodes' gains, shaped (inversions, nodes), with the variance `noise`."""
        self.soundings += 1
        if self.soundings <= TRAINING_SOUNDINGS // 4:
            return
        self._sounded[:-1, :, nodes] = self._sounded[1:, :, nodes]
        self._sounded[-1][:, nodes], self._age_s = gains, age_s
        counts = np.isfinite(self._sounded[:, 0]).sum(axis=0)
        known = np.flatnonzero(counts >= TRAINING_SOUNDINGS // 4)
        if not len(known):
            return
        sounded, counts = self._sounded[:, :, known], counts[known]
        variances = np.nanvar(sounded / np.nanmean(sounded, axis=0), axis=0, ddof=1)
        log_variances = np.log(variances + noise)
        stale_variance = np.exp(log_variances[Inversion.LATEST]).mean() - 2 * noise
        if self.trained and stale_variance < (MOVING_SCATTER / 2) ** 2:
            self._come_to_rest()
            return
        # The network's experience counts for each node as much as eight soundings of its own.
        shared = log_variances.mean(axis=1, keepdims=True)
        costs = shared + (log_variances - shared) * counts / (counts + TRAINING_SOUNDINGS / 2)
        costs[self.best[known], np.arange(len(known))] += np.log(BETTER_SHARE)
        self.best[known] = costs.argmin(axis=0)
        # The uplink's gain cancels in these ratios, and leaves the downlink's over its mean.
        latest, ahead, _ = np.moveaxis(sounded[:, [Inversion.MEAN]] / sounded, 1, 0)
        changes = np.nanvar(ahead - latest, axis=0) / (np.nanvar(latest, axis=0) + 1e-12)
        self.doppler_hz = float(np.median(changes) ** 0.5 / (CHANGE_PER_RADIAN * 2 * np.pi * age_s))

    def report(self) -> MotionReport:
        """Describe the channel, over the nodes that have been sounded."""
        sounded = self._sounded.copy()
        known = np.flatnonzero(np.isfinite(sounded[:, 0]).sum(axis=0) > 1)
        if not (self.doppler_hz and len(known)):
            return MotionReport(self.moving)
        variances = DB_PER_LOG**2 * np.nanvar(np.log(sounded[:, :, known]), axis=0)
        stale_db, predicted_db, fading_db = np.sqrt(variances.mean(axis=1)).tolist()
        return MotionReport(
            moving=True,
            age_s=self._age_s,
            doppler_hz=self.doppler_hz,
            fading_db=fading_db,
            stale_db=stale_db,
            predicted_db=predicted_db,
            error_db=float(variances[self.best[known], np.arange(len(known))].mean() ** 0.5),
            predicting=int(np.sum(self.best == Inversion.PREDICTED)),
        )

    def _come_to_rest(self) -> None:
        log.info("the channel holds still again")
        self.moving, self.soundings, self.doppler_hz, self._scatter = False, 0, 0.0, 0.0
        self.best[:], self._sounded[:] = Inversion.LATEST, np.nan
