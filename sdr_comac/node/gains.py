"""Which gain a node inverts, for each slot of its burst."""

from dataclasses import dataclass

from sdr_comac.link.beacon import Beacon, BeaconFlags
from sdr_comac.link.layout import Sounding
from sdr_comac.link.pilots import pilot_starts
from sdr_comac.phy.pilot import ChannelEstimate
from sdr_comac.phy.prediction import NUM_PILOTS, GainPredictor, gain_to_invert


@dataclass(frozen=True)
class Gains:
    """What one pass's pilots have shown. Gains are of power, as the node's samples have it.

    Attributes:
        channel: The beacon's.
        last_pilot: The gain of the last pilot after it.
        pilot_symbols: A pilot's length.
        agc_gain: The mean gain of the first beacons.
    """

    beacon: Beacon
    channel: ChannelEstimate
    predictor: GainPredictor
    last_pilot: float
    pilot_symbols: int
    agc_gain: float

    def to_invert(
        self, node: int, tone: float | None, time: float, sounding: Sounding = Sounding.AS_DATA
    ) -> tuple[float, float]:
        """Return the gain for a slot so many symbols into the burst, and its relative error."""
        beacon = self.beacon
        if BeaconFlags.UNINVERTED in beacon.flags:
            return self.agc_gain, 0.0
        if not beacon.moving:
            return self.channel.gain(tone)
        if sounding == Sounding.AS_DATA:
            sounding = Sounding.PREDICTED if beacon.predicts(node) else Sounding.MEAN
        if sounding == Sounding.MEAN or beacon.pilots != NUM_PILOTS:
            return self.predictor.mean_gain, 0.0
        if sounding == Sounding.LAST_PILOT:
            return self.last_pilot, 0.0
        ahead = beacon.turnaround_symbols + time - pilot_starts(beacon)[-1] - self.pilot_symbols / 2
        return gain_to_invert(*self.predictor.predict(ahead / beacon.pilot_spacing_symbols)), 0.0
