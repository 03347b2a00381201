"""What gain errors added to an interval: on a still channel, on a moving one, and with tones."""

from dataclasses import replace
from typing import Any

import numpy as np

from sdr_comac.common.arrays import Floats, Mask
from sdr_comac.fusion.presence import Presence
from sdr_comac.fusion.scatter import MEMORY_PASSES, Scatter
from sdr_comac.recording.legacy.beacon import OldBeacon
from sdr_comac.recording.legacy.presence import OldPresence
from sdr_comac.scheme.signals import Statistic, ToneGains

_STILL_MEMORY_PASSES, _PASS_DEVIATIONS, _MEMORY_DEVIATIONS = 32, 5.0, 2.0
_COMMON_VARIANCE, _NOISY_SHARE = 0.005**2, 0.3
_REFERENCE_POWER, _EQUALISED_VARIANCE = 0.5, 0.004**2


class StillGains:
    """Gain errors that the presence tones show beyond doubt, in one pass or in the last few."""

    def __init__(self) -> None:
        self._sums = np.zeros(4)

    def update(self, old: OldPresence, trusted: bool) -> tuple[float, float]:
        """Return lower bounds on the variance of a node's own gain error, and of the common one."""
        head, tail = old.presence.gains[:, old.at_level] - 1
        noise = 2 * old.presence.noise
        # The two tones share a node's gain error but not their noise, so their product is clean.
        now = np.array([len(head), head @ tail, (head + tail).sum() / 2, noise * len(head)])
        if trusted and not old.mismatched:
            self._sums = self._sums * (1 - 1 / _STILL_MEMORY_PASSES) + now
        bounds = [_bounds(now, _PASS_DEVIATIONS), _bounds(self._sums, _MEMORY_DEVIATIONS)]
        own, common = np.max(bounds, axis=0).tolist()
        return own, common


def _bounds(sums: Floats, deviations: float) -> tuple[float, float]:
    count, products, errors, noise = sums
    if count < 0.5:
        return 0.0, 0.0
    mean, noise = errors / count, noise / count
    own = products / count - deviations * noise * (1 / np.sqrt(count) + 1 / count)
    return max(own, 0.0), max(mean**2 - deviations**2 * noise / (2 * count), 0.0)


class MovingGains:
    """Each node's gain, between its head tone and the sounding after its data."""

    def __init__(self) -> None:
        self._scatter, self._products = Scatter(), np.zeros((2, 2))

    def fields(
        self, data: Statistic, beacon: OldBeacon, presence: Presence, after: Floats, trusted: bool
    ) -> dict[str, Any]:
        """Return the fields of an `Observation` whose sums are divided by the mean gain."""
        layout, noise = beacon.layout(), 2 * presence.noise
        tones = np.stack([presence.gains[0], after])[:, presence.sent]
        first, last = (r.window_start + r.symbols / 2 for r in (layout.head, layout.soundings))
        late = ((layout.data.start + layout.data.end) / 2 - first) / (last - first)
        means, nodes = tones.mean(axis=1), tones.shape[1]
        mean = max(float(np.array([1 - late, late]) @ means), 1e-9)
        relative = tones / np.maximum(means, 1e-9)[:, None]
        errors = self._between(relative - 1, late, trusted) / np.sqrt(max(nodes - 1, 1))
        measured, data = float(errors @ errors), _divided(data, mean)
        variance = max(measured - noise / mean, _NOISY_SHARE * measured)
        query, drift = beacon.query, float(np.diff(means)[0] / mean) ** 2 / 12
        return vars(data) | {
            "gains": relative.min(axis=0),
            "gain_errors": errors,
            "scatter_variance": self._scatter.variances(
                data, beacon.function, query, relative, variance, trusted
            ),
            "common_gain_variance": noise / (2 * nodes * mean) + drift + _COMMON_VARIANCE,
        }

    def _between(self, relative: Floats, late: float, trusted: bool) -> Floats:
        """Return the errors at a share of the way between two tones, and what that may miss."""
        if trusted:
            self._products += (relative @ relative.T - self._products) / MEMORY_PASSES
        (head, tail), ((first, both), (_, last)) = relative, self._products
        unexplained = 1 - max(both, 0.0) ** 2 / max(first * last, 1e-30)
        missed = np.sqrt(max(unexplained, 0.0) * late * (1 - late)) * (tail - head)
        return np.concatenate([head + late * (tail - head), missed])


def _divided(data: Statistic, gain: float) -> Statistic:
    squared = ("square_sums", "unbiased_square_sums", "cross_term_variance", "noise_variance")
    changes: dict[str, Any] = {key: getattr(data, key) / gain**2 for key in squared}
    return replace(data, values=data.values / gain, noise_mean=data.noise_mean / gain, **changes)


def tone_gains(references: Floats, sent: Mask, noise: float, num_slots: int) -> ToneGains:
    """Return the gains between each node's two references, whose bins have this noise."""
    before, after = np.sqrt(np.maximum(references[:, sent] - noise, noise) / _REFERENCE_POWER)
    late = np.linspace(0, 1, num_slots + 2)[1:-1, None]
    gains = ((1 - late) * before + late * after) ** 2
    of_noise = 2 * noise * (late**2 + (1 - late) ** 2) / (_REFERENCE_POWER * gains)
    bend = ((after - before) ** 2 / gains) ** 2
    return ToneGains(sent, gains, of_noise + _EQUALISED_VARIANCE + bend)
