"""How loud and how long the tones of a pass are that carry no data, and the receiver's load."""

import math
from typing import NamedTuple

from sdr_comac.link.presence import min_presence_symbols
from sdr_comac.link.spec import LinkSpec
from sdr_comac.phy.dsp import db_to_power, power_to_db

LOAD_DBFS = -14.0
"""All nodes at the nominal level arrive at this. Their sum is Gaussian, and the rails 7σ away."""
MIN_LOAD_NODES = 12
"""Room for a single node that is 12 dB too loud before its calibration."""
PRESENCE_ENERGY, ROLL_CALL_ENERGY = 3000.0, 30_000.0
"""A tone's energy E over the noise density. Head and tail measure a gain to 1/√E: to 1.8 % beside
data, where they must still be heard in a fade of 20 dB, and to 0.6 % in a roll call."""
PRESENCE_DB, ROLL_CALL_DB, LOWEST_DB = -6.0, -3.0, -12.0
"""Over the nominal level: where tones usually lie, and the lowest that they go without need."""
MIN_TONE_SYMBOLS, LONG_TONE_SYMBOLS = 64, 1200
"""To reach its energy, a tone grows to `LONG_TONE_SYMBOLS` before it is made louder than usual."""


def converter_snr_db(bits: int | None, num_nodes: int) -> float:
    """Return the highest SNR worth asking for: the one that leaves the noise half a step rms.

    The receiver keeps room for all nodes at once. Were the level higher still, its gain would fall
    until the noise no longer smoothed the converter's steps, and rounding would make spurs. A step
    is 6.02·(bits − 1) dB below full scale, and such noise has 9 dB less per symbol.
    """
    if not bits:
        return math.inf
    return 6.02 * bits + 3.3 + LOAD_DBFS - power_to_db(max(num_nodes, MIN_LOAD_NODES))


class ToneSize(NamedTuple):
    """A length, and a level in dB over the nominal one."""

    symbols: int
    level_db: float


def tone_size(
    link: LinkSpec, snr_db: float, energy: float, usual_db: float, ceiling_db: float
) -> ToneSize:
    """Return the size of presence tones that have this energy, as far as that is worth the air.

    If the ceiling leaves them less than half of `PRESENCE_ENERGY`, they grow up to twice as long as
    they otherwise may. If it would still leave less than a tenth, they exceed the ceiling.
    """
    snr = db_to_power(snr_db)
    oversampled = link.schedule.waveform.samples_per_symbol > 1 and not link.tones
    shortest = max(min_presence_symbols(link.num_nodes, oversampled), MIN_TONE_SYMBOLS)
    longest = max(LONG_TONE_SYMBOLS, PRESENCE_ENERGY / snr)
    ceiling_db = max(ceiling_db, power_to_db(PRESENCE_ENERGY / 10 / (snr * 2 * longest)))
    wanted = min(energy / (snr * db_to_power(min(usual_db, ceiling_db))), longest)
    audible = min(PRESENCE_ENERGY / 2 / (snr * db_to_power(ceiling_db)), 2 * longest)
    symbols = 8 * math.ceil(max(wanted, audible, shortest) / 8)  # Such FFTs are quick.
    level_db = max(power_to_db(energy / (snr * symbols)), LOWEST_DB)
    return ToneSize(symbols, min(level_db, ceiling_db))
