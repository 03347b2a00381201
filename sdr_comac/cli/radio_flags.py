"""The flags that choose a radio."""

from sdr_comac.cli.flags import Table
from sdr_comac.cli.network_flags import NETWORK
from sdr_comac.radio.spec import RadioSpec

_RADIO = Table(RadioSpec, "radio.")

RADIO_FLAGS = [
    _RADIO.flag("--board", str, "NAME"),
    _RADIO.flag("--device", str, "ARGS"),
    _RADIO.flag("--remote", str, "HOST"),
    _RADIO.flag("--frequency", float, "HZ", key="frequency_hz"),
    NETWORK.flag("--center", float, "HZ", key="center_hz"),
    NETWORK.flag("--bandwidth", float, "HZ", key="bandwidth_hz"),
    _RADIO.flag("--tx-gain", float, "DB", key="tx_gain_db"),
    _RADIO.flag("--rx-gain", float, "DB", key="rx_gain_db"),
    _RADIO.flag("--clock-source", str, "NAME"),
    _RADIO.flag("--time-source", str, "NAME"),
    _RADIO.flag("--duty-cycle", float),
    NETWORK.flag("--sample-rate", float, "HZ", key="sample_rate_hz"),
]
