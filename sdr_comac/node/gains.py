"""Which gain a node inverts, for each slot of its burst."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sdr_comac.link.beacon import Beacon, BeaconFlags, Inversion
from sdr_comac.phy.pilot import ChannelEstimate
from sdr_comac.phy.prediction import GainPredictor, gain_to_invert


@dataclass(frozen=True)
class Gains:
    """What a node knows of its downlink in one pass. Gains are of power, at the antenna port.

    Attributes:
        channel: The beacon's, as the node's samples have it.
        rx_gain: From the antenna port to the samples.
        first_gain: The mean gain of the first beacons.
        start_s, symbol_s: When the burst starts, and a symbol's length.
    """

    beacon: Beacon
    channel: ChannelEstimate
    predictor: GainPredictor
    rx_gain: float
    first_gain: float
    start_s: float
    symbol_s: float

    @property
    def fade(self) -> float:
        """The beacon's gain over the mean one."""
        return self.channel.gain() / self.rx_gain / self.predictor.mean_gain

    def response(
        self, inversion: Inversion, symbols: float, frequencies: ArrayLike
    ) -> NDArray[np.complex128]:
        """Return what inversion leaves of the beacon's complex gain, for a wide slot."""
        taps = self.channel.taps / np.sqrt(self.rx_gain * self.to_invert(inversion, None, symbols))
        if BeaconFlags.COMPLEX in self.beacon.flags:
            taps = taps * np.exp(-1j * np.angle(taps.sum()))
        delays = np.arange(len(taps)) - len(taps) // 2
        turns = np.asarray(frequencies, np.float64)[..., None] * delays
        return np.asarray(np.exp(-2j * np.pi * turns) @ taps, np.complex128)

    def to_invert(self, inversion: Inversion, tone: float | None, symbols: float) -> float:
        """Return the gain for a tone, or for the whole band, so many symbols into the burst."""
        if BeaconFlags.UNINVERTED in self.beacon.flags:
            return self.first_gain
        if inversion == Inversion.LATEST:
            return self.channel.gain(tone) / self.rx_gain
        if inversion == Inversion.MEAN:
            return self.predictor.mean_gain
        return gain_to_invert(*self.predictor.predict(self.start_s + symbols * self.symbol_s))
