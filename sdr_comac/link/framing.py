"""How long and how loud the parts of a pass are that carry no data, and the beacons for them."""

import math
from dataclasses import replace

from sdr_comac.link.beacon import MAX_PROBES, Beacon, BeaconFlags, Probe, short_hash
from sdr_comac.link.layout import PRESENCE_STATES, num_tone_groups, shares_tones
from sdr_comac.link.query import Query
from sdr_comac.link.spec import LinkSpec
from sdr_comac.phy.dsp import db_to_power, power_to_db

LOAD_DBFS = -14.0
"""All nodes at the nominal level arrive at this. Their sum is Gaussian, and the rails 7σ away."""
MIN_LOAD_NODES = 12
"""Room for a single node that is 12 dB too loud before its calibration."""
PRESENCE_ENERGY = 3000.0
"""A presence tone's energy over the noise density: 35 dB, to be heard in a fade of 20 dB."""
PRESENCE_BACKOFF, MAX_BACKOFF_SYMBOLS = 4.0, 1200
"""Up to this length, a presence tone is long enough to go out 6 dB below the nominal level."""
LOWEST_PRESENCE_DB = -12.0
PROBE_LEVEL_DB = -3.0
PROBE_ENERGY, FIRST_PROBE_ENERGY = 12_000.0, 80_000.0
"""A probe measures to √(2/energy): 1.3 % in the rotation, and 0.5 % in a calibration pass."""
MIN_WINDOW_SYMBOLS, MAX_PROBE_SYMBOLS = 64, 16_384
TIMED_PROBES, UNTIMED_PROBES = 16, 8
"""Per calibration pass, so that it lasts no longer than some tenths of a second."""
MIN_COUNT_SYMBOLS = 256


def converter_snr_db(bits: int | None, num_nodes: int) -> float:
    """Return the highest SNR worth asking for: the one that leaves the noise half a step rms.

    The receiver keeps room for all nodes at once. Were the level higher still, its gain would fall
    until the noise no longer smoothed the converter's steps, and rounding would make spurs. A step
    is 6.02·(bits − 1) dB below full scale, and such noise has 9 dB less per symbol.
    """
    if not bits:
        return math.inf
    return 6.02 * bits + 3.3 + LOAD_DBFS - power_to_db(max(num_nodes, MIN_LOAD_NODES))


class Framing:
    """Makes one link's beacons. Their levels are in dB over the nominal one.

    Attributes:
        snr_db: The link's, or less if a converter of `bits` cannot carry that.
        passes_are_cheap: A pass's overhead is small beside its data.
    """

    def __init__(self, link: LinkSpec, bits: int | None) -> None:
        nodes, timed = link.num_nodes, link.schedule.timed
        self._link, self._shared = link, shares_tones(nodes)
        self.snr_db = min(link.snr_db, converter_snr_db(bits, nodes))
        self.passes_are_cheap = timed and not self._shared
        at_once = MAX_PROBES if self._shared else TIMED_PROBES
        self.probes_per_pass = at_once if timed else UNTIMED_PROBES
        snr = db_to_power(self.snr_db)
        backed_off = min(PRESENCE_BACKOFF * PRESENCE_ENERGY / snr, MAX_BACKOFF_SYMBOLS)
        for_tones = (PRESENCE_STATES + 1) * num_tone_groups(nodes)
        presence = _rounded(max(for_tones, MIN_WINDOW_SYMBOLS, backed_off, PRESENCE_ENERGY / snr))
        level_db = max(power_to_db(PRESENCE_ENERGY / (snr * presence)), LOWEST_PRESENCE_DB)
        self._usual = Beacon(
            network=short_hash(link.name),
            flags=BeaconFlags(
                BeaconFlags.TONES * link.tones | BeaconFlags.CALIBRATED * link.calibrates
            ),
            num_nodes=nodes,
            digest=link.digests[0],
            guard_symbols=link.schedule.guard_symbols(),
            presence_symbols=presence,
            presence_level_db=level_db,
            probe_symbols=self._probe_symbols(PROBE_ENERGY if timed else FIRST_PROBE_ENERGY),
            probe_level_db=PROBE_LEVEL_DB,
        )

    def agc_beacon(self) -> Beacon:
        """Return a beacon that nobody answers, on which nodes set their gains."""
        return replace(self._usual, presence_symbols=0)

    def calibration_beacon(self, probes: tuple[Probe, ...]) -> Beacon:
        """Return a beacon with long probes and no data."""
        return replace(
            self._usual,
            probes=probes,
            probe_symbols=self._probe_symbols(PROBE_ENERGY if self._shared else FIRST_PROBE_ENERGY),
            presence_level_db=max(PROBE_LEVEL_DB, self._usual.presence_level_db),
        )

    def data_beacon(
        self, function: int, query: Query, probes: tuple[Probe, ...], needs_count: bool
    ) -> Beacon:
        """Return a beacon that asks for data. A count slot is long where the value needs it."""
        count = max(query.symbols * needs_count, MIN_COUNT_SYMBOLS) if self._shared else 0
        return replace(
            self._usual,
            function=function,
            digest=self._link.digests[function],
            query=query,
            probes=probes,
            count_symbols=count,
        )

    def _probe_symbols(self, energy: float) -> int:
        snr = db_to_power(self.snr_db) * db_to_power(PROBE_LEVEL_DB)
        shortest = max(MIN_WINDOW_SYMBOLS, self._link.num_nodes * self._link.tones)
        return max(_rounded(min(energy / snr, MAX_PROBE_SYMBOLS)), shortest)


def _rounded(symbols: float) -> int:
    """Round up to a length whose FFT is quick."""
    return 8 * math.ceil(symbols / 8)
