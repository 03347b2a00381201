"""Makes the SoapySDR device that arguments name: the right one, and one at a time."""

import errno
import socket
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sdr_comac.errors import ConfigError
from sdr_comac.radio.soapy.api import DRIVER_ERRORS
from sdr_comac.radio.soapy.binding import binding
from sdr_comac.radio.spec import VIRTUAL_DRIVER

ATTEMPTS = 3
RETRY_S = 0.3
LONGEST_TURN_S = 120.0
"""How long the others are waited for. Each B2xx takes seconds to load its FPGA."""
_TURN_ADDRESS = "\0sdr-comac-opens-a-board"
_B2XX = {"type": "b200", "num_recv_frames": "128"}
"""The type keeps UHD's search off the network. A frame holds 1 ms at 2 MS/s, and the default is 16.
It also takes 8 kB of the 16 MiB that Linux allows all USB transfers, so 14 such boards fit."""


def driver_arguments(given: dict[str, str]) -> dict[str, str]:
    """Return the arguments that make the driver open the board that the user means.

    >>> driver_arguments({"driver": "plutosdr", "hostname": "pluto.local"})
    {'driver': 'plutosdr', 'uri': 'ip:pluto.local'}
    """
    arguments = dict(given)
    if given["driver"] == "uhd":
        networked = given.keys() & {"addr", "addr0", "mgmt_addr", "resource"}
        if not networked and given.get("type", given.get("remote:type", "b200")) == "b200":
            arguments = _B2XX | arguments
    # This driver's search lets any board on USB win over a hostname. Only a URI selects.
    if given["driver"] == "plutosdr" and (hostname := arguments.pop("hostname", None)):
        arguments.setdefault("uri", f"ip:{hostname}")
    if "remote" in given:
        # SoapyRemote keeps these two for itself.
        nested = {key: arguments.pop(key) for key in ("driver", "type") if key in arguments}
        arguments = {f"remote:{key}": value for key, value in nested.items()} | arguments
        arguments["driver"] = "remote"
    return arguments


def make_device(given: dict[str, str]) -> Any:
    """Open a device, or raise the last of `DRIVER_ERRORS` that the driver threw."""
    # A binding made by SWIG 4.2 or later drops the values of a dict, so this is a string.
    pairs = [f"{key}={value}" for key, value in driver_arguments(given).items()]
    if bad := [pair for pair in pairs if "," in pair]:
        raise ConfigError(f"{bad[0]}: an argument of a SoapySDR device cannot have a comma")
    text = ",".join(pairs)
    if given["driver"] == VIRTUAL_DRIVER:
        return binding().Device(text)
    with _turn():
        if given["driver"] == "plutosdr" and not given.keys() & {"uri", "hostname"}:
            _refuse_several_plutos(text)
        for _ in range(ATTEMPTS - 1):
            try:
                return binding().Device(text)
            except DRIVER_ERRORS:
                time.sleep(RETRY_S)  # Another program's search may hold the board just now.
        return binding().Device(text)


def _refuse_several_plutos(text: str) -> None:
    # A board on USB may be listed once more by its IP address.
    uris = {dict(found).get("uri", "") for found in binding().Device.enumerate(text)}
    on_usb = {uri for uri in uris if uri.startswith("usb:")}
    if max(len(on_usb), len(uris - on_usb)) > 1:
        choices = ", ".join(f"uri={uri}" for uri in sorted(uris))
        raise ConfigError(f"there are several Plutos: add one of {choices} to `device`")


@contextmanager
def _turn() -> Iterator[None]:
    """Wait until no other `comac` on this host opens a board.

    A driver's search claims every board of its kind for a moment, whichever was asked for. The
    lock is a name in Linux's abstract socket namespace: it needs no file, and ends with its holder.
    """
    give_up_s = time.monotonic() + LONGEST_TURN_S
    with socket.socket(socket.AF_UNIX) as lock:
        while time.monotonic() < give_up_s:
            try:
                lock.bind(_TURN_ADDRESS)
                break
            except OSError as error:
                if error.errno != errno.EADDRINUSE:
                    break
            time.sleep(0.02)
        yield
