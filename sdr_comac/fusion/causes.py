"""Why a pass fell short: one cause for each, what is done about it, and who may learn from it."""

from collections.abc import Collection
from enum import Enum, Flag, auto
from typing import NamedTuple

from sdr_comac.common.arrays import Mask
from sdr_comac.fusion.attendance import AWAITED_PASSES
from sdr_comac.fusion.presence import Presence
from sdr_comac.link.faults import Fault
from sdr_comac.link.presence import Report

NODES_PER_FADE = 300
"""In a pass, up to one node in so many may be too deep in a fade to be heard. With more, large
networks repeat every pass in vain; with fewer, a repeat would have found them. Empirical."""


class Cause(Enum):
    """They are looked for in this order, as each also brings about the signs of later ones."""

    RADIO = "the fusion center's radio lost samples, or was late"
    INTERFERENCE = "another signal was in the band"
    BEYOND_SPAN = "a reading lay so far beyond the span that it overdrove the link"
    CLIPPED = "the receiver clipped"
    MISPLACED = "bursts fell outside their guards"
    NEWCOMER = "a node asked to join or was not settled, while a member's reading was lacking"
    SILENCE = "a node that has lately answered did not"
    WEAK = "a node lacked the power for the level"
    REFUSAL = "a node could not send for some function"
    SOUND = "nothing"


class Cure(Enum):
    """What is changed before the next pass."""

    NONE = auto()
    RAISE_LEVEL = auto()
    LOWER_LEVEL = auto()
    GROW_GUARDS = auto()
    CALL_THE_ROLL = auto()
    PROVEN_LEAD = auto()
    SEPARATE = auto()
    """Functions that shared the pass are asked one by one. A scheme cures its own span."""


class Learner(Flag):
    """What a pass may teach. The noise floor learns from every pass whose samples are whole."""

    NOBODY = 0
    ATTENDANCE = auto()
    """Who was heard, and so how quick the hosts are."""
    GAINS = auto()
    """The nodes' gains and answers, and how far apart their bursts start."""
    ALL = ATTENDANCE | GAINS


class Response(NamedTuple):
    """A cure, how often one query is repeated for this cause, and who learns."""

    cure: Cure
    repeats: int
    learners: Learner


RESPONSES = {
    Cause.RADIO: Response(Cure.NONE, 3, Learner.NOBODY),
    Cause.INTERFERENCE: Response(Cure.RAISE_LEVEL, 3, Learner.NOBODY),
    Cause.BEYOND_SPAN: Response(Cure.SEPARATE, 0, Learner.ATTENDANCE),
    Cause.CLIPPED: Response(Cure.LOWER_LEVEL, 3, Learner.NOBODY),
    Cause.MISPLACED: Response(Cure.GROW_GUARDS, 3, Learner.NOBODY),
    Cause.NEWCOMER: Response(Cure.CALL_THE_ROLL, 1, Learner.ALL),
    Cause.SILENCE: Response(Cure.PROVEN_LEAD, AWAITED_PASSES, Learner.ALL),
    Cause.WEAK: Response(Cure.LOWER_LEVEL, 2, Learner.ALL),
    Cause.REFUSAL: Response(Cure.SEPARATE, 0, Learner.ALL),
    Cause.SOUND: Response(Cure.NONE, 0, Learner.ALL),
}


def diagnose(faults: Collection[Fault], presence: Presence | None, awaited: Mask) -> Cause:
    """Name the first cause that a pass shows. `awaited` are the nodes that should have answered."""
    if {Fault.LOST_SAMPLES, Fault.LATE_BEACON, Fault.NO_BEACON}.intersection(faults):
        return Cause.RADIO
    if Fault.INTERFERENCE in faults:
        return Cause.INTERFERENCE
    if presence is None:
        return Cause.SOUND
    clipped = Fault.CLIPPED in faults
    if presence.count(Report.FAR_BEYOND_SPAN) or (clipped and presence.count(Report.BEYOND_SPAN)):
        return Cause.BEYOND_SPAN
    if clipped:
        return Cause.CLIPPED
    if Fault.TIMING in faults:
        return Cause.MISPLACED
    asks_to_join = presence.count(Report.JOINING) and not presence.heard.all()
    if asks_to_join or presence.count(Report.UNCALIBRATED):
        return Cause.NEWCOMER
    if (awaited & ~presence.heard).sum() > len(awaited) // NODES_PER_FADE:
        return Cause.SILENCE
    if presence.count(Report.SHORT_OF_POWER):
        return Cause.WEAK
    if presence.count(Report.OUT_OF_RANGE, Report.CANNOT_FOLLOW):
        return Cause.REFUSAL
    return Cause.SOUND
