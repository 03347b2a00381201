"""Board profiles, and a radio's settings in a flowgraph."""

from typing import Annotated

from pydantic import Field

from sdr_comac.config.base import Section

Seconds = Annotated[float, Field(ge=0, le=10)]


class Timing(Section):
    """How closely a radio keeps to the time that `Radio.send` is given.

    A burst reaches the air between `at + latency_s` and `at + latency_s + jitter_s`. That is
    measured on the clock of the radio's own reads, so it includes the receiver's buffering; for a
    half-duplex radio it holds both on the clock before the burst and on the clock after it.

    Attributes:
        timed: The radio has hardware timestamps.
        lead_s: How far `at` must lie after the newest sample read, host time included.
        deaf_s: How long after a burst's end the receiver may still be away.
    """

    timed: bool = True
    lead_s: Seconds = 0.0
    latency_s: Seconds = 0.0
    jitter_s: Seconds = 0.0
    deaf_s: Seconds = 0.0


class RadioSpec(Section):
    """Which radio a node or the fusion center uses.

    With neither key it is the emulator's own radio. With `board` alone it is a virtual board of
    that kind, through SoapySDR and attached to the emulator. With `device` it is a real one.
    """

    board: str | None = None
    device: str | None = None
    duty_cycle: Annotated[float, Field(gt=0, le=1)] = 1.0

    @property
    def emulated(self) -> bool:
        """The radio is attached to the emulator."""
        return self.device is None

    def timing(self) -> Timing:
        """Return the board's timing, with this radio's own overrides."""
        return Timing()
