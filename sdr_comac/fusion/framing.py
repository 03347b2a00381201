"""How long and how loud the parts of a pass are that carry no data."""

import math
from dataclasses import dataclass
from typing import Self

from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.schedule import Schedule
from sdr_comac.phy.beacon import MAX_CALLS
from sdr_comac.phy.dsp import db_to_power, power_to_db
from sdr_comac.phy.layout import CHIP_STATES, ROSTER_LIMIT, num_seats

CHIP_ENERGY = 3000.0
"""A chip's energy over the noise density: 35 dB, so that it is heard in a fade of 20 dB."""
CALL_LEVEL_DB = -3.0
CALL_ENERGY, FIRST_CALL_ENERGY = 12_000.0, 80_000.0
"""A call measures to √(2/energy): 1.3 % in the rotation, and 0.5 % in a calibration pass."""
MIN_COUNT_SYMBOLS = 256


def converter_snr_db(bits: int | None, num_nodes: int) -> float:
    """Return the highest SNR worth asking for: the one that leaves the noise half a step rms.

    The receiver keeps room for all nodes at once. Were the level higher still, its gain would fall
    until the noise no longer smoothed the converter's steps, and rounding would make spurs.
    """
    return 6.02 * bits - 21.5 - power_to_db(max(num_nodes / 12, 1.0)) if bits else math.inf


@dataclass(frozen=True)
class Framing:
    """Lengths in symbols, and levels in dB over the nominal one."""

    crowd: bool
    chip_symbols: int
    chip_level_db: float
    call_symbols: int
    first_call_symbols: int
    calls_per_pass: int

    @classmethod
    def of(cls, flowgraph: Flowgraph, schedule: Schedule) -> Self:
        """Size everything for the flowgraph's SNR."""
        nodes, snr = flowgraph.num_nodes, db_to_power(flowgraph.network.snr_db)
        crowd = nodes > ROSTER_LIMIT
        # Where the SNR allows, a chip is long enough to go out 6 dB below the nominal level.
        for_energy = max(min(4 * CHIP_ENERGY / snr, 1200), CHIP_ENERGY / snr)
        chip = 8 * math.ceil(max((CHIP_STATES + 1) * num_seats(nodes), 64, for_energy) / 8)
        call_snr = snr * db_to_power(CALL_LEVEL_DB)
        shortest = max(64, nodes if flowgraph.network.sequences == "tones" else 0)

        def call(energy: float) -> int:
            return max(8 * math.ceil(min(energy / call_snr, 16_384) / 8), shortest)

        return cls(
            crowd=crowd,
            chip_symbols=chip,
            chip_level_db=max(power_to_db(CHIP_ENERGY / (snr * chip)), -12.0),
            call_symbols=call(CALL_ENERGY if schedule.timed else FIRST_CALL_ENERGY),
            first_call_symbols=call(CALL_ENERGY if crowd else FIRST_CALL_ENERGY),
            calls_per_pass=(MAX_CALLS if crowd else 16) if schedule.timed else 8,
        )

    def count_symbols(self, data_symbols: int, needs_count: bool) -> int:
        """Return the count slot's length: none with a roster, and long where the value needs it."""
        if not self.crowd:
            return 0
        return max(data_symbols if needs_count else 0, MIN_COUNT_SYMBOLS)
