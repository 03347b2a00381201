"""The flags that choose a radio."""

from sdr_comac.cli.flags import Flag

RADIO_FLAGS = [
    Flag(
        "--board", "radio.board", str, "uhd, lime, bladerf, plutosdr or hackrf, through SoapySDR."
    ),
]
