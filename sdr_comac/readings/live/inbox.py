"""A node's inbox: a Unix socket through which programs of the same user submit readings."""

import contextlib
import math
import os
import socket
import stat
import threading
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sdr_comac.common.arrays import Floats, Reading
from sdr_comac.errors import ConfigError
from sdr_comac.readings.live.held import HeldReadings
from sdr_comac.scheme.aggregate import MAX_LENGTH
from sdr_comac.submission import OPENING_ROUND, PATIENCE_S, as_line, read_request


class Limits(NamedTuple):
    """What a reading must be like, as far as the node knows."""

    length: int | None = None
    low: float = -math.inf
    high: float = math.inf

    def check(self, values: Floats) -> None:
        """Refuse a reading that the node could not send."""
        if self.length not in (None, len(values)):
            raise ConfigError(
                f"the reading's length is {len(values)}, but the function's is {self.length}"
            )
        valid = np.isfinite(values) & (self.low <= values) & (values <= self.high)
        if not valid.all():
            index = int(np.argmin(valid))
            what = f"component {index} of the reading" if len(values) > 1 else "the reading"
            wanted = f"the range is {self.low:.15g} to {self.high:.15g}"
            if math.isinf(self.high):
                wanted = "it must be finite"
            raise ConfigError(f"{what} is {values[index]}, but {wanted}")


class Inbox:
    """A `Source` whose readings are each for one round. Threads of its own take them in.

    Attributes:
        limits: What readings are checked against from now on.
    """

    def __init__(self, path: Path, node_name: str, limits: Limits) -> None:
        self._path, self._node_name, self.limits = path, node_name, limits
        self._held, self._lock = HeldReadings(), threading.Lock()
        self._listener, self._closed = _listen(path), threading.Event()
        self._thread = threading.Thread(target=self._accept, name="inbox", daemon=True)
        self._thread.start()

    def hear_run(self, run: int) -> None:
        """Take note of a beacon's run."""
        with self._lock:
            self._held.hear_run(run)

    def read(self, round_index: int) -> Reading | None:
        """The reading that was submitted for this round of the latest beacon's run, if any."""
        if round_index == OPENING_ROUND:
            return None
        with self._lock:
            return self._held.take(round_index)

    def close(self) -> None:
        """Stop listening, and remove the socket."""
        self._closed.set()
        self._path.unlink(missing_ok=True)
        self._listener.shutdown(socket.SHUT_RDWR)
        self._thread.join()
        self._listener.close()

    def _accept(self) -> None:
        while not self._closed.is_set():
            try:
                connection, _ = self._listener.accept()
            except OSError:  # It has been closed, or descriptors have run out for now.
                self._closed.wait(0.1)
            else:
                threading.Thread(target=self._serve, args=[connection], daemon=True).start()

    def _serve(self, connection: socket.socket) -> None:
        connection.settimeout(PATIENCE_S)
        with contextlib.suppress(OSError), connection, connection.makefile("rb") as stream:
            try:
                round_number, run, values = read_request(stream, MAX_LENGTH)
                self.limits.check(values)
            except ConfigError as error:
                connection.sendall(as_line({"error": str(error)}), socket.MSG_NOSIGNAL)
                return
            with self._lock:
                self._held.put(round_number, values if len(values) > 1 else float(values[0]), run)
            connection.sendall(as_line({"node": self._node_name}), socket.MSG_NOSIGNAL)


def _listen(path: Path) -> socket.socket:
    listener = socket.socket(socket.AF_UNIX)
    try:
        _remove_if_abandoned(path)
        os.fchmod(listener.fileno(), 0o600)  # Linux gives the file this mode from its first moment.
        listener.bind(os.fspath(path))
        listener.listen()
    except (OSError, ConfigError) as error:
        listener.close()
        cause = getattr(error, "strerror", None) or error
        raise ConfigError(f"{path} cannot be an inbox: {cause}") from None
    return listener


def _remove_if_abandoned(path: Path) -> None:
    """A node that was killed leaves its socket behind."""
    if not os.path.lexists(path):
        return
    if not stat.S_ISSOCK(path.lstat().st_mode):
        raise ConfigError("it exists, and is no socket")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.settimeout(PATIENCE_S)
        try:
            probe.connect(os.fspath(path))
        except ConnectionRefusedError:
            path.unlink()
            return
    raise ConfigError("another node or program listens there")
