"""What can go wrong in a pass or a result: each fault's public name, its reach and its advice."""

from collections.abc import Iterable
from enum import Flag, StrEnum, auto
from typing import Self


class Spoils(Flag):
    """What a fault makes unusable, besides the `ok` of a result that rests on its pass."""

    NOTHING = 0
    PASS = auto()
    """The windows hold nothing worth a number."""
    SUMS = auto()
    """The data slots hold more error than their variance says."""
    RESULT = auto()
    """The whole result is in doubt, even if its value does not rest on this pass."""
    LEVEL = auto()
    """The level or the span was wrong for some node, and a lower one may cure that."""


_FATAL = Spoils.PASS | Spoils.SUMS


class Fault(StrEnum):
    """A reason for a degraded or failed result. Its value is what `Result.reasons` holds."""

    spoils: Spoils
    advice: str

    def __new__(cls, value: str, spoils: Spoils = Spoils.NOTHING, advice: str = "") -> Self:
        member = str.__new__(cls, value)
        member._value_, member.spoils, member.advice = value, spoils, advice
        return member

    NO_NODES = (
        "no_nodes",
        Spoils.PASS | Spoils.SUMS,
        "No node answered the beacon. Check that nodes run with this network's name and key, on "
        "this frequency, and within reach.",
    )
    NODES_LOST = (
        "nodes_lost",
        Spoils.NOTHING,
        "A node that belongs to the network did not answer, so the value is of the others.",
    )
    PACKET_LOST = (
        "packet_lost",
        Spoils.NOTHING,
        "A node's packet failed its check, so the value is of the others. Raise --snr-db.",
    )
    NO_READINGS = (
        "no_readings",
        Spoils.NOTHING,
        "Nodes answered, but none had a valid reading. Check their sensors.",
    )
    OUT_OF_RANGE = (
        "out_of_range",
        Spoils.NOTHING,
        "A reading lay outside the range and was left out. Check that sensor, or widen --range.",
    )
    WRONG_LENGTH = (
        "wrong_length",
        Spoils.NOTHING,
        "A node's reading has another length than the function's, and was left out. Its log has "
        "both lengths.",
    )
    CANNOT_INVERT = (
        "cannot_invert",
        Spoils.LEVEL,
        "A node sat out, as it lacked the power to invert its channel. Move it closer, or lower "
        "--snr-db.",
    )
    UNCALIBRATED = (
        "uncalibrated",
        Spoils.NOTHING,
        "A node sat out, as it is not calibrated yet. If that lasts, the fusion center cannot "
        "hear it well enough.",
    )
    CANNOT_FOLLOW = (
        "cannot_follow",
        Spoils.NOTHING,
        "A node sat out, as it does not have this function or scheme. Its log says what it lacks.",
    )
    DUPLICATE_NODE = (
        "duplicate_node",
        Spoils.RESULT,
        "Two nodes answer to one name, so both readings are in the sum. Stop or rename one.",
    )
    GAIN_ERROR = (
        "gain_error",
        Spoils.NOTHING,
        "A node arrived much louder or weaker than it was asked to, as calibration or inversion "
        "is switched off.",
    )
    GAINS_UNCHECKED = (
        "gains_unchecked",
        Spoils.NOTHING,
        "Calibration or inversion was switched off, and this recording's presence tones cannot "
        "show each node's power.",
    )
    INTERFERENCE = (
        "interference",
        Spoils.SUMS | Spoils.RESULT,
        "Someone else's signal in the band spoilt every try of a pass. Look at the "
        "spectrum, and move to a quiet frequency.",
    )
    CLIPPED = (
        "clipped",
        Spoils.SUMS | Spoils.RESULT | Spoils.LEVEL,
        "The receiver's converter clipped. Something near it is too loud.",
    )
    TIMING = (
        "timing",
        Spoils.SUMS,
        "Bursts fell outside their guards. Raise network.guard_s, or check the board's timing "
        "profile.",
    )
    LOST_SAMPLES = (
        "lost_samples",
        _FATAL,
        "The receiver lost samples. The host or the USB link is too slow for this sample rate.",
    )
    LATE_BEACON = (
        "late_beacon",
        _FATAL,
        "The beacon reached the radio too late to be sent. The host is too busy, or the board "
        "needs a longer lead.",
    )
    NO_BEACON = (
        "no_beacon",
        _FATAL,
        "The separate receiver did not hear the fusion center's own beacon. Check both antennas "
        "and frequencies.",
    )
    TOLERANCE_MISSED = (
        "tolerance_missed",
        Spoils.NOTHING,
        "The interval is wider than --tolerance. Raise network.max_symbols, or the SNR.",
    )
    INCONSISTENT = (
        "inconsistent",
        Spoils.NOTHING,
        "The slots hold what no readings could give: counts that do not add up to the number of "
        "nodes, or a value far outside the function's range.",
    )
    UNDECIDED = (
        "undecided",
        Spoils.NOTHING,
        "The passes did not settle the answer: a node may lie hidden in a fade, or the counts "
        "are too near a tie. Raise --symbols, or use --sequences tones.",
    )
    INCOMPLETE = "incomplete", Spoils.NOTHING, "A pass that this function needs gave no data."
    TOO_NOISY = (
        "too_noisy",
        Spoils.NOTHING,
        "The noise is too strong for this estimator. Raise --symbols or --snr-db.",
    )
    NOT_FINITE = (
        "not_finite",
        Spoils.NOTHING,
        "The function has no finite value at the sum that was measured.",
    )


def spoil(faults: Iterable[Fault], what: Spoils) -> bool:
    """Say whether any of these faults spoils this.

    >>> spoil([Fault.TIMING], Spoils.SUMS), spoil([Fault.TIMING], Spoils.PASS)
    (True, False)
    """
    return any(what in fault.spoils for fault in faults)
