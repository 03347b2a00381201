"""Puts a board on a shared reference: a clock for its oscillators, and a pulse per second."""

import time
from typing import Any

from sdr_comac.errors import ConfigError, RadioError
from sdr_comac.radio.spec import RadioSpec

LOCK_SENSOR = "ref_locked"
"""UHD's. A Lime's `clock_locked` is of its own synthesiser, and says nothing of the reference."""
LOCK_PATIENCE_S, _POLL_S = 10.0, 0.05


class UnlockedError(RadioError):
    """A board has not locked to its reference."""


def select_reference(device: Any, name: str, spec: RadioSpec) -> bool:
    """Set the sources that `spec` names, and say whether the board has shown a lock to its clock.

    Drivers ignore a source that they do not know, so one that is not listed is refused here.
    """
    if spec.clock_source is not None:
        _check_listed(name, "clock_source", spec.clock_source, device.listClockSources())
        device.setClockSource(spec.clock_source)
    if spec.time_source is not None:
        _check_listed(name, "time_source", spec.time_source, device.listTimeSources())
        device.setTimeSource(spec.time_source)
    if not spec.has_outside_clock or LOCK_SENSOR not in device.listSensors():
        return False
    give_up_s = time.monotonic() + LOCK_PATIENCE_S
    while device.readSensor(LOCK_SENSOR) != "true":
        if time.monotonic() > give_up_s:
            raise UnlockedError(
                f"{name} has not locked to clock_source = {spec.clock_source!r} "
                f"in {LOCK_PATIENCE_S:g} s"
            )
        time.sleep(_POLL_S)
    return True


def _check_listed(name: str, key: str, source: str, listed: tuple[str, ...]) -> None:
    if source not in listed:
        choice = f"allowed: {', '.join(listed)}" if listed else "its driver lists none"
        raise ConfigError(f"{name} has no {key} {source!r}; {choice}")
