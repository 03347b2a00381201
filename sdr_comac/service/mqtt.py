"""Results for an MQTT broker, which never holds up a round."""

import json
import logging
import ssl
import sys
import threading
from collections import deque
from typing import TYPE_CHECKING, Any
from urllib.parse import unquote, urlsplit

from sdr_comac.common.security import SecuritySpec
from sdr_comac.errors import ComacError, ConfigError
from sdr_comac.service.publishers import LINGER_S, MAX_WAITING_RESULTS

if TYPE_CHECKING:
    from paho.mqtt.client import Client

log = logging.getLogger(__name__)

KEEP_ALIVE_S = 30
MAX_IN_FLIGHT = 10
"""An MQTT 5 broker may hang up on more than it allows, and paho does not ask how many that is."""
UNSUPPORTED_VERSION = 0x84


class MqttPublisher:
    """Publishes each result with QoS 1, and reconnects for as long as it takes.

    `TOPIC/status` retains whether the fusion center is `online`. Its last will says `offline`.

    Attributes:
        dropped: How many results found the queue full, or were refused by the broker.
    """

    def __init__(
        self, url: str, security: SecuritySpec, network: str, max_waiting: int | None = None
    ) -> None:
        try:
            import paho.mqtt.client  # noqa: F401
        except ImportError:
            raise ComacError("--mqtt needs: pip install 'sdr-comac[mqtt]'") from None
        self._parts = urlsplit(url, allow_fragments=False)
        self._password, self._tls = security.mqtt_password(), self._parts.scheme == "mqtts"
        if self._password and not self._parts.username:
            raise ConfigError("an MQTT password needs a user, as in mqtt://USER@HOST/TOPIC")
        self.dropped, self._max_waiting = 0, max_waiting or MAX_WAITING_RESULTS
        self._url, self._network, self._topic = url, network, unquote(self._parts.path[1:])
        self._waiting: deque[str] = deque()
        self._status_ids: set[int] = set()
        self._said: set[str] = set()
        self._connected = self._away = self._closing = False
        self._changed = threading.Condition()
        self._handover = threading.Lock()
        """Held to publish or to change clients. Never taken with paho's lock on its messages."""
        self._client = self._new_client(version_5=True)
        self._client.loop_start()

    def send(self, line: str) -> None:
        """Queue a result for the broker."""
        if len(self._waiting) >= self._max_waiting:
            self._drop(f"{self._max_waiting} results are waiting; dropping new ones")
            return
        with self._handover:
            self._waiting.append(line)
            self._client.publish(self._topic, line, qos=1)

    def close(self) -> None:
        """Give a broker that is there a moment to take the last results."""
        with self._changed:
            self._changed.wait_for(lambda: not self._waiting or self._away, 2 * LINGER_S)
            self._closing = True
        if self._waiting:
            log.warning("%s: the last %d results were not delivered", self._url, len(self._waiting))
        if self._connected:  # A farewell cancels the will. With QoS 0, this waits for no result.
            self._client.publish(*self._status("offline", qos=0))
        self._client.disconnect()  # Its thread ends by itself. Joining it could mean a long wait.
        with self._changed:
            self._changed.wait_for(lambda: not self._connected, LINGER_S)

    def _new_client(self, version_5: bool) -> "Client":
        from paho.mqtt.client import Client, MQTTv5, MQTTv311
        from paho.mqtt.enums import CallbackAPIVersion

        parts, password = self._parts, self._password
        client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5 if version_5 else MQTTv311)
        if parts.username:
            secret = password.decode(errors="replace") if password else None
            client.username_pw_set(unquote(parts.username), secret)
        if self._tls:
            client.tls_set()
        client.will_set(*self._status("offline"))
        client.max_inflight_messages_set(MAX_IN_FLIGHT)
        client.reconnect_delay_set(1, 10)
        client.on_connect, client.on_publish = self._on_connect, self._on_publish
        client.on_connect_fail, client.on_disconnect = self._on_connect_fail, self._on_disconnect
        port = parts.port or (8883 if self._tls else 1883)
        session: dict[str, Any] = {"clean_start": True} if version_5 else {}
        client.connect_async(parts.hostname or "", port, KEEP_ALIVE_S, **session)
        return client

    def _status(self, status: str, qos: int = 1) -> tuple[str, str, int, bool]:
        """Return a message's topic, payload and QoS, and that it is to be retained."""
        payload = json.dumps({"network": self._network, "status": status})
        return f"{self._topic}/status", payload, qos, True

    def _on_connect(self, client: "Client", _data: Any, _flags: Any, reason: Any, _: Any) -> None:
        if reason == UNSUPPORTED_VERSION and client.protocol == 5:
            self._fall_back()
        elif reason.is_failure:
            self._lost(f"the broker refuses the connection ({reason})")
        else:
            self._connected, self._away = True, False
            self._status_ids.add(client.publish(*self._status("online")).mid)
            log.info("publishing results to %s", self._url)

    def _fall_back(self) -> None:
        self._say("the broker speaks only MQTT 3.1.1, which cannot report a refused result")
        with self._handover:
            old, self._client = self._client, self._new_client(version_5=False)
            for line in self._waiting:
                self._client.publish(self._topic, line, qos=1)
        old.on_disconnect = None
        old.disconnect()
        if not self._closing:
            self._client.loop_start()

    def _on_connect_fail(self, *_: Any) -> None:
        error = sys.exception()  # paho calls this while it handles the error.
        if isinstance(error, ssl.SSLCertVerificationError):
            self._lost(f"the broker's certificate is not trusted ({error.verify_message})")
        elif self._tls and isinstance(error, ssl.SSLError | ConnectionResetError):
            self._lost("the TLS handshake failed; if this port is a plain one, use mqtt://")
        else:
            self._lost(f"the broker cannot be reached ({getattr(error, 'strerror', 0) or error})")

    def _on_disconnect(self, _client: Any, _data: Any, flags: Any, reason: Any, _: Any) -> None:
        if flags.is_disconnect_packet_from_server:
            self._lost(f"the broker has ended the connection ({reason})")
        elif self._connected:
            self._lost("the connection to the broker is lost")
        else:
            hint = "" if self._tls else "; if this port is for TLS, use mqtts://"
            self._lost(f"the other end hung up without an MQTT answer{hint}")

    def _on_publish(self, _client: Any, _data: Any, mid: int, reason: Any, _: Any) -> None:
        if self._closing:
            return
        if mid in self._status_ids:
            self._status_ids.remove(mid)
            if reason.is_failure:
                self._say(f"the broker refuses the topic's /status, and so the will ({reason})")
            return
        if reason.is_failure:
            self._drop(f"the broker refuses the results ({reason})")
        with self._changed:
            self._waiting.popleft()
            self._changed.notify_all()

    def _drop(self, why: str) -> None:
        with self._changed:
            self.dropped += 1
        self._say(why)

    def _say(self, trouble: str) -> None:
        if trouble not in self._said:
            self._said.add(trouble)
            log.warning("%s: %s", self._url, trouble)

    def _lost(self, why: str) -> None:
        with self._changed:
            known, self._connected, self._away = self._away or self._closing, False, True
            self._changed.notify_all()
        if not known:
            log.warning("%s: %s; trying again", self._url, why)
