"""Results for other programs, over ZeroMQ PUB, which never waits for a consumer."""

import logging

import zmq

from sdr_comac.common.security import SecuritySpec
from sdr_comac.errors import ComacError
from sdr_comac.radio.sockets import listen

log = logging.getLogger(__name__)

MAX_WAITING_RESULTS = 10_000
"""For each subscriber, and for the broker. Newer results are dropped while so many wait."""
LINGER_S = 1.0


class ZmqPublisher:
    """A PUB socket. Each message is one frame: a result's JSON."""

    def __init__(
        self, endpoint: str, security: SecuritySpec, max_waiting: int = MAX_WAITING_RESULTS
    ) -> None:
        # A context of its own, as only the end of a context waits for the last messages to leave.
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._socket.setsockopt(zmq.SNDHWM, max_waiting)
        self._socket.setsockopt(zmq.LINGER, int(1000 * LINGER_S))
        self._socket.setsockopt(zmq.MAXMSGSIZE, 1024)  # A subscriber sends only subscriptions.
        self._socket.setsockopt(zmq.TCP_KEEPALIVE, 1)
        try:
            self.endpoint = listen(self._socket, endpoint, security, "results")
        except ComacError:
            self.close()
            raise
        log.info("publishing results on %s", self.endpoint)

    def send(self, line: str) -> None:
        """Publish to whoever is subscribed now."""
        self._socket.get(zmq.EVENTS)  # This takes in new subscriptions, which `send` may put off.
        self._socket.send(line.encode())

    def close(self) -> None:
        """Give the last messages a moment to leave."""
        self._socket.close()
        self._context.term()
