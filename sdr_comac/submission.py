"""`submit`, and its exchange with a node's inbox. It needs only NumPy, so that clients start fast.

A request is a line of JSON with `version`, `round`, `run` and `length`, and then so many
little-endian doubles. The answer is a line of JSON with either `node` or `error`.
"""

import json
import os
import socket
from io import BufferedIOBase
from numbers import Integral
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sdr_comac.common.arrays import Floats
from sdr_comac.errors import ComacError, ConfigError

VERSION = 1
OPENING_ROUND = (1 << 32) - 1
"""A run opens with this round, which nobody has a reading for. It tells nodes the function."""
PATIENCE_S = 30.0
"""How long either end waits for the other."""
_MAX_LINE_BYTES = 4096


class Request(NamedTuple):
    """One reading, for one round of one run. Without a run, the inbox works out which it is."""

    round: int
    run: int | None
    values: Floats


def submit(
    inbox: str | os.PathLike[str], round: int, reading: ArrayLike, *, run: int | None = None
) -> str:
    """Hand a node its reading for one round, in place of any that it has for that round.

    Args:
        inbox: The socket of a node on this machine, as in `comac node --inbox`.
        round: The number that the server will give to `FusionCenter.compute`.
        reading: A number, or an array of any shape, which is flattened row by row.
        run: That server's `FusionCenter.run`. No other server then gets the reading.

    Returns:
        The node's name, once the node has the reading.

    Raises:
        ComacError: No node is there, or the reading's length or range is not the function's.
    """
    values = _as_values(reading)
    head = {"version": VERSION, "round": checked_round(round), "run": _checked_run(run)}
    path = os.fspath(inbox)
    try:
        with socket.socket(socket.AF_UNIX) as connection, connection.makefile("rb") as answers:
            connection.connect(path)
            connection.settimeout(PATIENCE_S)
            connection.sendall(as_line(head | {"length": len(values)}))
            connection.sendall(values.data)
            answer = json.loads(answers.readline(_MAX_LINE_BYTES))
        if "error" in answer:
            raise ConfigError(f"{path}: {answer['error']}")
        return str(answer["node"])
    except (FileNotFoundError, ConnectionRefusedError):
        raise ComacError(f"{path}: no node is listening; start `comac node --inbox`") from None
    except OSError as error:
        raise ComacError(f"{path}: no node took the reading: {error.strerror or error}") from None
    except (ValueError, TypeError, KeyError):
        raise ComacError(f"{path}: no node took the reading: no inbox answers there") from None


def read_request(stream: BufferedIOBase, max_length: int) -> Request:
    """Read what `submit` has sent, or raise `ConfigError`."""
    try:
        head = json.loads(stream.readline(_MAX_LINE_BYTES))
        version, length = head["version"], int(head["length"])
        round_number, run = checked_round(head["round"]), _checked_run(head["run"])
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        raise ConfigError("this is a node's inbox: use sdr_comac.submit") from None
    if version != VERSION:
        raise ConfigError(f"the request is of version {version}, and the node reads {VERSION}")
    if not 1 <= length <= max_length:
        # A client reads its answer only once it has sent everything.
        for start in range(0, length, max_length):
            if not stream.read(8 * min(max_length, length - start)):
                break
        raise ConfigError(f"the reading's length is {length}; allowed: 1 to {max_length}")
    data = stream.read(8 * length)
    if len(data) < 8 * length:
        raise ConfigError(f"the reading ends after {len(data) // 8} of {length} components")
    return Request(round_number, run, np.frombuffer(data, "<f8"))


def as_line(record: object) -> bytes:
    """Return a request's head, or an answer."""
    return json.dumps(record).encode() + b"\n"


def checked_round(number: object) -> int:
    """Return a round's number, if beacons can tell it from every other."""
    return _whole_number("round", number, 0, OPENING_ROUND - 1)


def _checked_run(run: object) -> int | None:
    return None if run is None else _whole_number("run", run, 1, (1 << 32) - 1)


def _whole_number(name: str, number: object, least: int, most: int) -> int:
    if isinstance(number, Integral) and least <= int(number) <= most:
        return int(number)
    raise ConfigError(f"{name} = {number!r}: must be a whole number from {least} to {most}")


def _as_values(reading: ArrayLike) -> Floats:
    if isinstance(reading, np.ma.MaskedArray) and np.ma.getmaskarray(reading).any():
        raise ConfigError("a reading must be whole, and this one has masked components")
    try:
        values = np.asarray(reading)
    except (TypeError, ValueError, RuntimeError) as error:
        raise ConfigError(f"a reading must be a number or one array: {error}") from None
    if values.dtype.kind not in "biuf":
        kind = f"{type(reading).__name__} of dtype {values.dtype}"
        raise ConfigError(f"a reading must be real numbers, not {kind}")
    if not values.size:
        raise ConfigError("the reading's length is 0, and must be 1 or more")
    return np.ascontiguousarray(values, "<f8").ravel()
