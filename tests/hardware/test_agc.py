"""A node's receive gain, where beacons are strong and seconds apart, as on a cable."""

import numpy as np

from sdr_comac.node.agc import Agc
from sdr_comac.node.state import load_state
from sdr_comac.phy.dsp import power, power_to_db
from tests.hardware.support import RATE_HZ


def test_long_pauses_between_strong_beacons_do_not_keep_a_node_from_ranging(lab):
    radio = lab.radio("hackrf")
    gains = Agc(radio, load_state(None, ""))

    def hear(amplitude):
        lab.air.signal = lambda times: amplitude * np.exp(2j * np.pi * 5e5 / RATE_HZ * times)
        return radio.read(1000, radio.now()).samples

    for _ in range(8):
        for _ in range(6):
            gains.hear_nothing(hear(1e-5))
        beacon = hear(0.01)
        gains.hear_beacon(beacon, 0.01**2, radio.capabilities.clips(beacon))
    assert gains.fixed
    assert -17 < power_to_db(power(hear(0.01)).mean()) < -11
