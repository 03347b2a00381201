"""What only a node can know of its link, as the digits with which it answers questions.

`Question.PICK` is answered with a random even digit, so two nodes of one name light two tones.
"""

from collections.abc import Mapping
from typing import NamedTuple, Self

from sdr_comac.link.beacon import Question
from sdr_comac.link.presence import DIGITS

PICKS = range(0, DIGITS, 2)
"""Every second digit, as a tone that is off its frequency spills most into its neighbours."""

_FIELDS = (
    ((Question.UPLINK_HIGH, Question.UPLINK_LOW), 0.5),
    ((Question.DOWNLINK_HIGH, Question.DOWNLINK_LOW), 0.5),
    ((Question.OFFSET_HIGH, Question.OFFSET_MIDDLE, Question.OFFSET_LOW), 1 / 4096),
)
"""Each figure's questions and its step. The middle of its digits' range stands for 0."""
FIGURE_QUESTIONS = tuple(question for questions, _ in _FIELDS for question in questions)


class Figures(NamedTuple):
    """One node's link, at its mean gain.

    Attributes:
        headroom_db: Its peak power over what the nominal level takes.
        beacon_snr_db: Per symbol, of the beacons that it hears.
        carrier_offset: Its carrier less the fusion center's, in symbol rates.
    """

    headroom_db: float
    beacon_snr_db: float
    carrier_offset: float

    def digits(self) -> dict[Question, int]:
        """Return the answer to each of `FIGURE_QUESTIONS`."""
        digits = {}
        for value, (questions, step) in zip(self, _FIELDS, strict=True):
            size = DIGITS ** len(questions)
            number = min(max(round(value / step) + size // 2, 0), size - 1)
            for question in reversed(questions):
                number, digits[question] = divmod(number, DIGITS)
        return digits

    @classmethod
    def of(cls, digits: Mapping[Question, int]) -> Self:
        """Undo `digits`.

        >>> Figures.of(Figures(12.4, 30.0, -0.125).digits())
        Figures(headroom_db=12.5, beacon_snr_db=30.0, carrier_offset=-0.125)
        """
        values = []
        for questions, step in _FIELDS:
            number = 0
            for question in questions:
                number = DIGITS * number + digits[question]
            values.append(step * (number - DIGITS ** len(questions) // 2))
        return cls(*values)
