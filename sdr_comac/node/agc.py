"""A node's automatic gain control (AGC). Its analog gains are set once, before calibration."""

import logging
from collections import deque

import numpy as np

from sdr_comac.common.arrays import Samples
from sdr_comac.node.state import NodeState
from sdr_comac.phy.dsp import db_to_power, power, power_to_db
from sdr_comac.radio.base import Radio

log = logging.getLogger(__name__)

AGC_BEACONS = 4
"""Beacons to average, each in a fade of its own, before the gains are fixed."""
WATCHED_BEACONS = 16
CLIPPED_STEP_DB = 15.0
DEAF_STEP_DB, MAX_RISE_DB = 10.0, 6.0
"""The gain rises by little at a time: one beacon in a deep fade must not make the next one clip."""
BEACON_DBFS, LEVEL_DBFS = -20, -24
"""On the mean path: where a beacon is received, and where the nominal level is sent."""
COARSE_BITS, COARSE_BEACON_DBFS, COARSE_LEVEL_DBFS = 10, -14, -17
"""The same for converters of fewer than `COARSE_BITS`, which can spare less room for fades."""
FIT_TOLERANCE_DB = 3.0


class Agc:
    """Chooses both gains from the first beacons, and then leaves them alone.

    Real gain steps are inexact, so the fusion center has to measure the node anew after any change.
    Channel inversion is done in the samples' amplitude only.
    """

    def __init__(self, radio: Radio, state: NodeState) -> None:
        self._radio, self._state = radio, state
        capabilities = radio.capabilities
        coarse = capabilities.bits is not None and capabilities.bits < COARSE_BITS
        self._beacon_dbfs = COARSE_BEACON_DBFS if coarse else BEACON_DBFS
        self._level_dbfs = COARSE_LEVEL_DBFS if coarse else LEVEL_DBFS
        self._heard: list[tuple[float, float]] = []
        self._clips: deque[bool] = deque(maxlen=WATCHED_BEACONS)
        if state.beacon_power is None:
            state.rx_gain_db = sum(capabilities.rx_gain_range_db) / 2
            state.tx_gain_db = capabilities.tx_gain_range_db[1]
        self._set_rx(state.rx_gain_db)
        state.tx_gain_db = radio.set_tx_gain(state.tx_gain_db)

    @property
    def fixed(self) -> bool:
        """The gains have been chosen."""
        return self._state.beacon_power is not None

    def hear_beacon(self, samples: Samples, gain: float, clipped: bool) -> None:
        """Move the gain by one beacon, which had this power gain at the antenna port.

        The receiver makes room for all that its samples hold, a neighbour's signal included.
        """
        state = self._state
        self._clips.append(clipped)
        if clipped and not self._at_lowest:
            self._set_rx(state.rx_gain_db - CLIPPED_STEP_DB)
            return
        if clipped and not self._heard:
            log.warning("beacons clip the receiver at its lowest gain: add attenuation")
        self._heard.append((_ac_power(samples) / db_to_power(state.rx_gain_db), gain))
        total, own = np.mean(self._heard, axis=0).tolist()
        self._set_rx(min(self._beacon_dbfs - power_to_db(total), state.rx_gain_db + MAX_RISE_DB))
        if len(self._heard) >= AGC_BEACONS:
            state.beacon_power = own
            self._clips.clear()

    def watch(self, clipped: bool) -> None:
        """Lower a fixed gain that keeps clipping, as one does that was chosen in a long fade."""
        self._clips.append(clipped)
        if sum(self._clips) >= WATCHED_BEACONS // 4 and not self._at_lowest:
            log.info("beacons keep clipping the receiver, so its gain is lowered")
            self._set_rx(self._state.rx_gain_db - DEAF_STEP_DB)
            self._clips.clear()

    def hear_nothing(self, samples: Samples) -> None:
        """After a long search in vain, make sure that the noise is above the converter's step.

        Once a beacon has been heard, silence is only the pause until the next. A higher gain would
        make a strong one clip each time, and the AGC would never end.
        """
        capabilities = self._radio.capabilities
        if self.fixed or self._clips or capabilities.bits is None:
            return
        if capabilities.clips(samples):
            self._set_rx(self._state.rx_gain_db - CLIPPED_STEP_DB)
        elif _ac_power(samples) < 4.0 ** (2 - capabilities.bits):
            self._set_rx(self._state.rx_gain_db + DEAF_STEP_DB)

    def fit_transmitter(self, level_db: float) -> None:
        """Put this level, on the mean path, a fade's depth below full scale."""
        state = self._state
        if state.beacon_power is not None:
            wanted_db = level_db - power_to_db(state.beacon_power) - self._level_dbfs
            low_db, high_db = self._radio.capabilities.tx_gain_range_db
            if abs(min(max(wanted_db, low_db), high_db) - state.tx_gain_db) > FIT_TOLERANCE_DB:
                state.tx_gain_db = self._radio.set_tx_gain(wanted_db)

    @property
    def _at_lowest(self) -> bool:
        return self._state.rx_gain_db <= self._radio.capabilities.rx_gain_range_db[0]

    def _set_rx(self, gain_db: float) -> None:
        self._state.rx_gain_db = self._radio.set_rx_gain(gain_db)


def _ac_power(samples: Samples) -> float:
    return float(power(samples - samples.mean()).mean())
