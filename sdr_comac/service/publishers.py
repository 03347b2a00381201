"""Results for other programs, over ZeroMQ PUB and MQTT. Neither ever waits for a consumer."""

import logging
import threading
from typing import Any
from urllib.parse import unquote, urlsplit

import zmq

from sdr_comac.errors import ComacError, ConfigError
from sdr_comac.radio.sockets import listen
from sdr_comac.security import SecuritySpec

log = logging.getLogger(__name__)

MAX_WAITING_RESULTS = 10_000
"""For each subscriber, and for the broker. Newer results are dropped while so many wait."""
LINGER_S = 1.0


class ZmqPublisher:
    """A PUB socket. Each message is one frame: a result's JSON."""

    def __init__(self, endpoint: str, security: SecuritySpec) -> None:
        # A context of its own, as only the end of a context waits for the last messages to leave.
        self._context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._socket.setsockopt(zmq.SNDHWM, MAX_WAITING_RESULTS)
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


class MqttPublisher:
    """Publishes each result's JSON with QoS 1, and reconnects for as long as it takes.

    Attributes:
        dropped: How many results found the queue full.
    """

    def __init__(self, url: str, security: SecuritySpec) -> None:
        try:
            from paho.mqtt.client import Client
            from paho.mqtt.enums import CallbackAPIVersion
        except ImportError:
            raise ComacError("--mqtt needs: pip install 'sdr-comac[mqtt]'") from None
        parts, password = urlsplit(url, allow_fragments=False), security.mqtt_password()
        if password and not parts.username:
            raise ConfigError("an MQTT password needs a user, as in mqtt://USER@HOST/TOPIC")
        self.dropped = self._waiting = 0
        self._url, self._topic = url, unquote(parts.path[1:])
        self._trouble: str | None = None
        self._closing = False
        self._changed = threading.Condition()
        client = self._client = Client(CallbackAPIVersion.VERSION2)
        if parts.username:
            secret = password.decode(errors="replace") if password else None
            client.username_pw_set(unquote(parts.username), secret)
        if tls := parts.scheme == "mqtts":
            client.tls_set()
        client.reconnect_delay_set(1, 10)
        client.on_connect, client.on_publish = self._on_connect, self._on_publish
        client.on_connect_fail = client.on_disconnect = self._on_lost
        client.connect_async(parts.hostname or "", parts.port or (8883 if tls else 1883), 30)
        client.loop_start()

    def send(self, line: str) -> None:
        """Queue a result for the broker."""
        with self._changed:
            room = self._waiting < MAX_WAITING_RESULTS
            self._waiting += room
        if room:
            self._client.publish(self._topic, line, qos=1)
            return
        self.dropped += 1
        if self.dropped == 1:
            log.warning("%s: %d results are waiting; dropping new ones", self._url, self._waiting)

    def close(self) -> None:
        """Give a broker that is there a moment to take the last results."""
        with self._changed:
            self._changed.wait_for(lambda: not self._waiting or self._trouble, 2 * LINGER_S)
            self._closing = True
        if self._waiting:
            log.warning("%s: the last %d results were not delivered", self._url, self._waiting)
        self._client.disconnect()  # Its thread ends by itself. Joining it could mean a long wait.

    def _on_connect(self, _client: Any, _data: Any, _flags: Any, reason: Any, _extra: Any) -> None:
        if reason.is_failure:
            self._complain(f"the broker refuses the connection ({reason})")
        else:
            self._trouble = None
            log.info("publishing results to %s", self._url)

    def _on_lost(self, *_: Any) -> None:
        self._complain("the broker cannot be reached")

    def _on_publish(self, *_: Any) -> None:
        with self._changed:
            self._waiting -= 1
            self._changed.notify_all()

    def _complain(self, trouble: str) -> None:
        with self._changed:
            known, self._trouble = self._trouble or self._closing, trouble
            self._changed.notify_all()
        if not known:
            log.warning("%s: %s; trying again", self._url, trouble)
