"""The blocks of the paper's transmitter and receiver, on plain arrays. This module is public."""

from sdr_comac.channel.wmac import superpose
from sdr_comac.phy.energy import energy
from sdr_comac.phy.inversion import invert_channel
from sdr_comac.phy.power_map import to_power, to_total
from sdr_comac.phy.waveform import random_sequences
from sdr_comac.scheme.paper import remove_noise

__all__ = [
    "energy",
    "invert_channel",
    "random_sequences",
    "remove_noise",
    "superpose",
    "to_power",
    "to_total",
]
