"""Keeps a service on the air when its radio comes and goes."""

import logging
import time
from collections.abc import Callable
from contextlib import closing

from sdr_comac.errors import RadioError
from sdr_comac.radio.base import Radio

log = logging.getLogger(__name__)

FIRST_WAIT_S = 0.5
LONGEST_WAIT_S = 30.0


def with_radio(open_radio: Callable[[], Radio], work: Callable[[Radio], None]) -> None:
    """Do `work` on a radio, and again on a reopened one whenever it is lost.

    A radio that cannot be opened in the first place is an error: that is a wrong setting more
    often than a loose cable. However this ends, the radio is closed, and so silent.
    """
    radio: Radio | None = open_radio()
    wait_s = FIRST_WAIT_S
    while True:
        opened_s = time.monotonic()
        try:
            with closing(radio or open_radio()) as current:
                work(current)
            return
        except RadioError as error:
            radio = None
            if time.monotonic() - opened_s > LONGEST_WAIT_S:
                wait_s = FIRST_WAIT_S
            log.warning("the radio is lost (%s); opening it again in %g s", error, wait_s)
        time.sleep(wait_s)
        wait_s = min(2 * wait_s, LONGEST_WAIT_S)
