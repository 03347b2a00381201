"""Which submitted reading belongs to which round of which run.

A run is the life of one fusion center whose caller numbers the rounds. Its beacons carry a random
number, and its last ones carry `NO_RUN`. A reading belongs to the run that it names, or else to
the one that is open, and goes when that run does.

A reading that names no run also waits for the next one, if it may have been meant for that:

- no run is open, or
- the client has gone back to a round that this node has sent, and the open run is not heard
  again. That is how it looks when a server was killed, and everything starts anew.

A slow client of the last run may have left such a reading too. So the next run takes only those
that were submitted in the order of its own rounds: for its first round, the one after, and so on.
"""

import logging
from typing import TypeVar

from sdr_comac.common.arrays import Reading

log = logging.getLogger(__name__)

NO_RUN = 0
MAX_ROUNDS = 16
"""One more pushes out the reading that was submitted first."""

_Key = TypeVar("_Key")


class HeldReadings:
    """The readings in one inbox."""

    def __init__(self) -> None:
        self._run, self._has_heard_a_run = NO_RUN, False
        self._held: dict[tuple[int, int], Reading] = {}
        """By run and round. Like the next two, in the order of their submission."""
        self._for_next_run: dict[int, Reading] = {}
        self._from_before_run: dict[int, Reading] = {}
        self._last_asked: int | None = None
        self._highest_sent = -1

    def put(self, round_number: int, reading: Reading, run: int | None = None) -> None:
        """Keep a reading, in place of any other for that round."""
        if run is not None:
            _keep(self._held, (run, round_number), reading)
            return
        if self._run != NO_RUN:
            _keep(self._held, (self._run, round_number), reading)
        if self._run == NO_RUN or round_number <= self._highest_sent or self._for_next_run:
            _keep(self._for_next_run, round_number, reading)

    def hear_run(self, run: int) -> None:
        """Take note of a beacon."""
        if run == self._run:
            if run != NO_RUN:
                self._for_next_run = {}
            return
        self._run, self._last_asked, self._highest_sent = run, None, -1
        self._held = {key: reading for key, reading in self._held.items() if key[0] == run}
        waiting, self._for_next_run, self._from_before_run = self._for_next_run, {}, {}
        if not self._has_heard_a_run:
            self._adopt(waiting)
        elif run != NO_RUN:
            self._from_before_run = waiting
        self._has_heard_a_run = True

    def take(self, round_number: int) -> Reading | None:
        """Return a round's reading. It stays, for another try, until another round is asked for."""
        if self._run == NO_RUN:  # A fusion center that runs by its own clock asks only once.
            return self._for_next_run.pop(round_number, None)
        if self._last_asked is None:
            self._adopt(_in_step(self._from_before_run, round_number))
            self._from_before_run = {}
        elif self._last_asked != round_number:
            self._held.pop((self._run, self._last_asked), None)
        self._last_asked = round_number
        reading = self._held.get((self._run, round_number))
        if reading is not None:
            self._highest_sent = max(self._highest_sent, round_number)
        return reading

    def _adopt(self, readings: dict[int, Reading]) -> None:
        """Give the open run these readings, as older than any that it has."""
        newer = self._held
        self._held = {(self._run, number): reading for number, reading in readings.items()}
        for key, reading in newer.items():
            _keep(self._held, key, reading)


def _keep(readings: dict[_Key, Reading], key: _Key, reading: Reading) -> None:
    readings.pop(key, None)
    readings[key] = reading
    if len(readings) > MAX_ROUNDS:
        del readings[next(iter(readings))]
        log.warning("the inbox holds %d rounds, so its oldest reading is dropped", MAX_ROUNDS)


def _in_step(readings: dict[int, Reading], first: int) -> dict[int, Reading]:
    """Return those for `first` and the rounds right after it, if they were submitted in turn."""
    chosen: dict[int, Reading] = {}
    for number, reading in readings.items():
        if number == first + len(chosen):
            chosen[number] = reading
    if dropped := sorted(readings.keys() - chosen.keys()):
        text = "a new run begins with round %d, so the readings for %s are taken for the last run's"
        log.warning(text, first, dropped)
    return chosen
