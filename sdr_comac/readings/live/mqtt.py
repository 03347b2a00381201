"""A sensor that publishes to an MQTT topic."""

import os
import re
from typing import Any
from urllib.parse import unquote, urlsplit

from sdr_comac.errors import ComacError, ConfigError
from sdr_comac.readings.live.latest import MAX_TEXT_BYTES, Latest
from sdr_comac.readings.names import quoted

_FILTER = re.compile(r"(([^+#/\0]*|\+)/)*([^+#/\0]*|\+|#)")


class Subscription:
    """Stays subscribed to the topic of `mqtt[s]://[USER[:PASSWORD]@]HOST[:PORT]/TOPIC`."""

    def __init__(self, url: str) -> None:
        try:
            from paho.mqtt.client import Client
            from paho.mqtt.enums import CallbackAPIVersion
        except ImportError:
            raise ComacError("an MQTT source needs: pip install 'sdr-comac[mqtt]'") from None
        parts = urlsplit(url, allow_fragments=False)
        self._topic = unquote(parts.path[1:])
        if not _FILTER.fullmatch(self._topic):
            raise ConfigError(f"{quoted(self._topic)}: + and # must stand for whole topic levels")
        self._host = parts.hostname or ""
        self._port = parts.port or (8883 if parts.scheme == "mqtts" else 1883)
        self.name = f"{parts.scheme}://{self._host}:{self._port}/{self._topic}"
        """The address without its password."""
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.reconnect_delay_set(1, 5)
        if parts.username:
            password = unquote(parts.password or "") or os.environ.get("COMAC_MQTT_PASSWORD")
            self._client.username_pw_set(unquote(parts.username), password)
        if parts.scheme == "mqtts":
            self._client.tls_set()

    def __call__(self, latest: Latest) -> None:
        def on_connect(client: Any, _data: Any, _flags: Any, reason: Any, _extra: Any) -> None:
            if reason.is_failure:
                latest.fail(f"the broker refused the connection: {reason}")
            else:
                client.subscribe(self._topic)

        def on_subscribe(_client: Any, _data: Any, _id: Any, reasons: Any, _extra: Any) -> None:
            if reasons[0].is_failure:
                latest.fail(f"the broker refused the subscription: {reasons[0]}")

        def on_unreachable(*_: Any) -> None:
            if not latest.stop.is_set():
                latest.complain("the broker cannot be reached; trying again", is_answer=True)

        def on_message(_client: Any, _data: Any, message: Any) -> None:
            if message.retain:
                latest.complain("a retained message may be of any age; waiting for a new one")
            elif len(message.payload) > MAX_TEXT_BYTES:
                latest.complain(f"a message is longer than the limit of {MAX_TEXT_BYTES} bytes")
            else:
                latest.offer(message.payload.decode("utf-8-sig", "replace").strip("\0"))

        client = self._client
        client.on_connect, client.on_subscribe = on_connect, on_subscribe
        client.on_connect_fail = client.on_disconnect = on_unreachable
        client.on_message = on_message
        client.connect_async(self._host, self._port, keepalive=30)
        client.loop_start()
        latest.stop.wait()
        client.disconnect()
        client.loop_stop()
