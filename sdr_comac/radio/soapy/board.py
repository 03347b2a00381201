"""One opened SoapySDR device: its rate, tuning, antennas and gains."""

import logging
import math
from contextlib import suppress
from typing import Any

from sdr_comac.errors import ConfigError, RadioError
from sdr_comac.radio.profiles import Side
from sdr_comac.radio.soapy.api import DRIVER_ERRORS, RX, TX, driver_errors
from sdr_comac.radio.soapy.binding import links_to, load_module, module_for
from sdr_comac.radio.soapy.device import make_device
from sdr_comac.radio.soapy.quirks import QUIRKS, Quirks
from sdr_comac.radio.soapy.reference import select_reference
from sdr_comac.radio.spec import RadioSpec

log = logging.getLogger(__name__)

RATE_TOLERANCE = 2e-5
"""A rate this far off is no worse than a cheap crystal."""
TUNING_TOLERANCE_HZ = 5e3
BANDWIDTH_RATES = 1.2
"""The analog filter's width over the link's rate. The signal reaches 0.455 of that off centre."""
_NAMES = {RX: "rx", TX: "tx"}


class Board:
    """A device. Gains are on a common scale: RX from the bottom of its range, TX from the top.

    Attributes:
        locked: The board has shown that it is locked to an outside clock.
        rate_hz: The sample rate that the board really runs at.
        gain_range_db: For each direction that is set up, what may be set.
        gain_origin_db: For each, the gain on the board's own scale that counts as 0 dB.
    """

    def __init__(self, spec: RadioSpec, extra_arguments: dict[str, str]) -> None:
        self.spec, self.profile = spec, spec.board_profile()
        self.name = f"virtual {self.profile.driver}" if spec.emulated else str(spec.device)
        self.quirks = QUIRKS.get(self.profile.driver, Quirks())
        self.locked = False
        self.rate_hz = 0.0
        self.gain_range_db: dict[int, tuple[float, float]] = {}
        self.gain_origin_db: dict[int, float] = {}
        arguments = extra_arguments | spec.arguments
        self._module = module_for(arguments, self.profile)
        load_module(self._module)
        self._remote = "remote" in arguments
        try:
            self.device: Any = make_device(arguments)
        except DRIVER_ERRORS as error:
            hint = "is its SoapySDRServer running" if self._remote else "is it plugged in and free"
            where = f" on {arguments['remote']}" if self._remote else ""
            ask = "" if spec.emulated and not self._remote else f"; {hint}?"
            aid = "" if spec.emulated else self.quirks.first_aid
            message = f"cannot open {self.name}{where}: {str(error).strip()}{ask} {aid}"
            raise RadioError(message.strip()) from None

    @property
    def directions(self) -> list[int]:
        """Those that are set up, in that order."""
        return list(self.gain_range_db)

    def set_reference(self) -> None:
        """Select the clock and time sources. Do so before any rate or frequency is set."""
        with driver_errors(f"cannot set the reference of {self.name}"):
            self.locked = select_reference(self.device, self.name, self.spec)

    def set_up(self, direction: int, link_rate_hz: float, frequency_hz: float) -> None:
        """Set rate, filter, frequency, antenna and AGC, in that order, and then the lowest gain."""
        if direction == TX:
            self._check_library()
            self._warn_of_overload()
        with driver_errors(f"cannot set {self.name} up"):
            self._set_rate(direction, self.spec.rate_hz(link_rate_hz))
            self._set_filter(direction, BANDWIDTH_RATES * link_rate_hz)
            self._tune(direction, frequency_hz / (1 + 1e-6 * self.spec.ppm))
            self._select_antenna(direction, frequency_hz)
            if direction == RX and self.device.hasGainMode(RX, 0):
                # Always set, never asked: some drivers say "off" while their AGC runs.
                self.device.setGainMode(RX, 0, False)
            self._find_gains(direction)
        self.set_gain(direction, self.gain_range_db[direction][0])

    def nearest_gain(self, direction: int, gain_db: float) -> float:
        """Return the whole decibel, or the end of the range, that `set_gain` would ask for."""
        low_db, high_db = self.gain_range_db[direction]
        return float(min(max(round(gain_db), low_db), high_db))

    def set_gain(self, direction: int, gain_db: float) -> float:
        """Set a gain near this one, and return what the board says that it has."""
        gain_db, origin_db = self.nearest_gain(direction, gain_db), self.gain_origin_db[direction]
        with driver_errors(f"cannot set the gain of {self.name}"):
            if direction == RX and self.profile.rx.stages:
                return self._set_stages(gain_db)
            self.device.setGain(direction, 0, gain_db + origin_db)
            return float(self.device.getGain(direction, 0)) - origin_db

    def has_one_port(self) -> bool:
        """Say whether it receives on the port that it sends from."""
        with driver_errors(f"{self.name} does not name its ports"):
            return bool(self.device.getAntenna(RX, 0) == self.device.getAntenna(TX, 0))

    def close(self) -> None:
        """Release the device."""
        with suppress(*DRIVER_ERRORS):
            self.device.close()

    def side(self, direction: int) -> Side:
        """Return one direction's table of the profile."""
        return self.profile.rx if direction == RX else self.profile.tx or Side()

    def _check_library(self) -> None:
        """The library of a board behind a server cannot be seen from here."""
        symbol, local = self.quirks.tx_symbol, not (self._remote or self.spec.emulated)
        if symbol and local and self._module and not links_to(self._module, symbol):
            raise ConfigError(
                f"{self.name} cannot transmit with this old driver library, which would send out "
                f"what it has just received: install {self.quirks.tx_library} or later"
            )

    def _warn_of_overload(self) -> None:
        limit_db = self.quirks.harmful_tx_gain_db
        if (self.spec.tx_gain_db or 0.0) > limit_db:
            text = "above tx_gain_db = %g, %s can damage a receiver: keep 40 dB between TX and RX"
            log.warning(text, limit_db, self.name)

    def _set_rate(self, direction: int, rate_hz: float) -> None:
        self.device.setSampleRate(direction, 0, rate_hz)
        self.rate_hz = float(self.device.getSampleRate(direction, 0))
        if not abs(self.rate_hz / rate_hz - 1) <= RATE_TOLERANCE:
            raise ConfigError(
                f"{self.name} runs at {self.rate_hz:.1f} S/s when asked for {rate_hz:.1f}: set "
                "its sample_rate_hz to a rate that it can make"
            )

    def _set_filter(self, direction: int, wanted_hz: float) -> None:
        """Take the narrowest filter that is wide enough, of those that the rate allows."""
        spans = self.device.getBandwidthRange(direction, 0)
        widths = sorted(min(max(wanted_hz, span.minimum()), span.maximum()) for span in spans)
        limit_hz = self.quirks.widest_filter_rates * self.rate_hz
        if allowed := [width for width in widths if width <= limit_hz] or widths[:1]:
            width_hz = next((width for width in allowed if width >= wanted_hz), allowed[-1])
            self.device.setBandwidth(direction, 0, width_hz)
            if width_hz > limit_hz and direction == RX:
                log.warning("%s has no filter for so low a rate: raise sample_rate_hz", self.name)

    def _tune(self, direction: int, frequency_hz: float) -> None:
        self.device.setFrequency(direction, 0, frequency_hz, self.side(direction).tune_args)
        tuned_hz = float(self.device.getFrequency(direction, 0))
        if not abs(tuned_hz - frequency_hz) <= TUNING_TOLERANCE_HZ:
            raise ConfigError(
                f"{self.name} tunes to {tuned_hz / 1e6:.3f} MHz when asked for "
                f"{frequency_hz / 1e6:.3f} MHz: choose a frequency_hz inside its range"
            )

    def _select_antenna(self, direction: int, frequency_hz: float) -> None:
        ports = list(self.device.listAntennas(direction, 0))
        own = self.spec.rx_antenna if direction == RX else self.spec.tx_antenna
        if own is not None and own not in ports:
            key = f"{_NAMES[direction]}_antenna"
            raise ConfigError(f"{self.name} has no {key} {own!r}; allowed: {', '.join(ports)}")
        model = str(self.device.getHardwareKey())
        fitting = (
            port.name
            for port in self.side(direction).antennas
            if port.name in ports and port.model in model and port.from_hz <= frequency_hz
        )
        if port := own or next(fitting, None):
            self.device.setAntenna(direction, 0, port)

    def _find_gains(self, direction: int) -> None:
        span = self.device.getGainRange(direction, 0)
        low_db, high_db = float(span.minimum()), float(span.maximum())
        ceiling_db = self.spec.rx_gain_db if direction == RX else self.spec.tx_gain_db
        if ceiling_db is not None and not low_db <= ceiling_db <= high_db:
            raise ConfigError(
                f"{_NAMES[direction]}_gain_db = {ceiling_db:g} is outside the range of "
                f"{self.name}; allowed: {low_db:g} to {high_db:g}"
            )
        if direction == RX and self.profile.rx.stages:
            low_db, high_db = 0.0, sum(stage.max_db for stage in self.profile.rx.stages)
        origin_db = self.gain_origin_db[direction] = low_db if direction == RX else high_db
        # Some drivers round to whole decibels, and rounding must not pass the user's ceiling.
        top_db = high_db if ceiling_db is None else min(ceiling_db, high_db)
        top_db = max(math.floor(top_db - origin_db), low_db - origin_db)
        self.gain_range_db[direction] = (low_db - origin_db, float(top_db))

    def _set_stages(self, gain_db: float) -> float:
        """Give each stage its share of what is left. The last takes up the others' rounding."""
        stages, total_db = self.profile.rx.stages, 0.0
        for index, stage in enumerate(stages):
            room_db = sum(later.max_db for later in stages[index:])
            share_db = max(gain_db - total_db, 0.0) * stage.max_db / (room_db or 1.0)
            rounded = math.floor if index == len(stages) - 1 else round
            step_db = min(stage.step_db * rounded(share_db / stage.step_db + 1e-9), stage.max_db)
            self.device.setGain(RX, 0, stage.name, float(step_db))
            total_db += step_db
        return total_db
