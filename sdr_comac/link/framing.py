"""How long and how loud the parts of a pass are that carry no data, and the beacons for them."""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from sdr_comac.link.beacon import Beacon, BeaconFlags, Probe, short_hash
from sdr_comac.link.layout import Sounding
from sdr_comac.link.presence import min_presence_symbols
from sdr_comac.link.query import Query
from sdr_comac.link.spec import LinkSpec
from sdr_comac.phy.dsp import db_to_power, power_to_db
from sdr_comac.phy.prediction import NUM_PILOTS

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
TIMED_PROBES, UNTIMED_PROBES, MANY_PROBES = 16, 8, 64
"""Per calibration pass, so that it lasts no longer than some tenths of a second."""
MANY_NODES = 128
"""Above this, presence tones take longer than data, and single nodes' gain errors average out."""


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
        snr_db: The link's, or less if the receiver's converter cannot carry that.
    """

    def __init__(self, link: LinkSpec, snr_db: float) -> None:
        nodes, timed = link.num_nodes, link.schedule.timed
        self._link, self._many, self.snr_db = link, nodes > MANY_NODES, snr_db
        at_once = MANY_PROBES if self._many else TIMED_PROBES
        self.probes_per_pass = at_once if timed else UNTIMED_PROBES
        snr = db_to_power(snr_db)
        backed_off = min(PRESENCE_BACKOFF * PRESENCE_ENERGY / snr, MAX_BACKOFF_SYMBOLS)
        for_tones = min_presence_symbols(nodes, link.schedule.waveform.samples_per_symbol > 1)
        presence = _rounded(max(for_tones, MIN_WINDOW_SYMBOLS, backed_off, PRESENCE_ENERGY / snr))
        level_db = max(power_to_db(PRESENCE_ENERGY / (snr * presence)), LOWEST_PRESENCE_DB)
        flags = {
            BeaconFlags.TONES: link.tones,
            BeaconFlags.CALIBRATED: link.calibrates,
            BeaconFlags.COMPLEX: link.inversion == "complex",
            BeaconFlags.UNINVERTED: link.inversion == "off",
        }
        self._usual = Beacon(
            flags=BeaconFlags(sum(flag for flag, applies in flags.items() if applies)),
            network=short_hash(link.name),
            membership=link.membership,
            num_nodes=nodes,
            phases=link.schedule.waveform.num_phases,
            guard_symbols=link.schedule.guard_symbols(),
            presence_symbols=presence,
            presence_level_db=level_db,
            probe_symbols=self._probe_symbols(PROBE_ENERGY if timed else FIRST_PROBE_ENERGY),
            probe_level_db=PROBE_LEVEL_DB,
        )

    def agc_beacon(self) -> Beacon:
        """Return a beacon that nobody answers, on which nodes set their gains."""
        return replace(self._usual, presence_symbols=0)

    def probing_beacon(self, probes: tuple[Probe, ...], inviting: bool, moving: bool) -> Beacon:
        """Return a beacon with probes and no data. Invitations are answered with random phases."""
        flags = self._usual.flags & ~(BeaconFlags.TONES * inviting) | BeaconFlags.MOVING * moving
        precise = not (self._many or moving)
        return replace(
            self._usual,
            flags=BeaconFlags(flags),
            probes=probes,
            probe_symbols=self._probe_symbols(FIRST_PROBE_ENERGY if precise else PROBE_ENERGY),
            presence_level_db=max(PROBE_LEVEL_DB, self._usual.presence_level_db),
        )

    def sounding_beacon(self, probes: tuple[Probe, ...]) -> Beacon:
        """Return a beacon that has no data, for `moving` to add its soundings to."""
        return replace(self._usual, probes=probes)

    def has_room_for_probe(self, query: Query) -> bool:
        """A coarse pass has none: it is shorter than a probe, and a longer pass follows."""
        return query.symbols >= min(self._usual.probe_symbols, self._link.symbols / 4)

    def data_beacon(self, function: int, query: Query, probes: tuple[Probe, ...]) -> Beacon:
        """Return a beacon that asks for data."""
        definition = self._link.definitions[function]
        return replace(
            self._usual, function=function, definition=definition, query=query, probes=probes
        )

    def moving(self, beacon: Beacon, pilots: bool | None, predicting: ArrayLike = ()) -> Beacon:
        """Fit a beacon to a moving channel. Its probes then only carry corrections.

        Args:
            pilots: Whether pilots follow it. None also leaves out the sounding of the data's gain.
            predicting: For each node, whether it is to predict its gain.
        """
        predicts = pilots and not (beacon.tones and beacon.query.num_slots)
        return replace(
            beacon,
            flags=beacon.flags | BeaconFlags.MOVING,
            probe_symbols=0,
            soundings=len(Sounding) if pilots else int(pilots is not None),
            pilots=NUM_PILOTS if pilots else 0,
            predicting=np.packbits(np.asarray(predicting, np.bool_)).tobytes() if predicts else b"",
        )

    def _probe_symbols(self, energy: float) -> int:
        snr = db_to_power(self.snr_db) * db_to_power(PROBE_LEVEL_DB)
        shortest = max(MIN_WINDOW_SYMBOLS, self._link.num_nodes * self._link.tones)
        return max(_rounded(min(energy / snr, MAX_PROBE_SYMBOLS)), shortest)


def _rounded(symbols: float) -> int:
    """Round up to a length whose FFT is quick."""
    return 8 * math.ceil(symbols / 8)
