"""Where the data seem to start, below a preamble that is too long or too odd to be recognised."""

import itertools
import re
import statistics
from collections.abc import Iterable

from sdr_comac.readings.files.sheet import first_few

_SEARCHED = 20_000, 4 << 20  # lines, characters
_DIGITS, _WORDS = re.compile(r"\d+"), re.compile(r"[^\W\d]{2,}")
_STRAY_WORDS = 1
"""How many more words than usual a line of data may have, as for a missing reading."""


def data_start(lines: Iterable[tuple[int, str]]) -> int:
    """The first of the longest run of lines with the usual amount of numbers and words, or 0."""
    filled = (entry for entry in lines if entry[1].strip())
    head = first_few(filled, lambda entry: len(entry[1]), *_SEARCHED)
    numbers = [len(_DIGITS.findall(text)) for _, text in head]
    words = [len(_WORDS.findall(text)) for _, text in head]
    last = -min(len(head), 9)
    usual_numbers, usual_words = statistics.median(numbers[last:]), statistics.median(words[last:])

    def is_data(index: int) -> bool:
        has_numbers = 2 * numbers[index] > usual_numbers
        return has_numbers and words[index] <= usual_words + _STRAY_WORDS

    runs = [list(run) for fits, run in itertools.groupby(range(len(head)), is_data) if fits]
    if not runs:
        return 0
    longest = max(runs, key=len)
    num_data_above = sum(len(run) for run in runs if run[0] < longest[0])
    is_preamble = num_data_above < len(longest) and 2 * num_data_above <= longest[0]
    return head[longest[0]][0] if is_preamble else 0
