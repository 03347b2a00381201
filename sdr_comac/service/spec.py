"""The `[service]` table: where the fusion center keeps and publishes its results."""

import re
from typing import Annotated
from urllib.parse import unquote, urlsplit

from pydantic import Field, field_validator

from sdr_comac.common.section import FilePath, Section
from sdr_comac.errors import ConfigError

_ADDRESS = re.compile(r"(?:(?:\[([0-9A-Fa-f:.]+)\]|([A-Za-z0-9._-]*)):)?([0-9]{1,5})")
_NOT_IN_MQTT = re.compile(r"[\0-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff]")


def host_and_port(address: str) -> tuple[str, int]:
    """Split `HOST:PORT`. Without a host, it is on loopback.

    >>> host_and_port("[::1]:80"), host_and_port(":8080")
    (('::1', 80), ('127.0.0.1', 8080))
    """
    parts = _ADDRESS.fullmatch(address)
    if not parts or int(parts[3]) > 65_535:
        raise ValueError("must have the form HOST:PORT, such as 127.0.0.1:8080")
    return parts[1] or parts[2] or "127.0.0.1", int(parts[3])


class ServiceSpec(Section):
    """The store, the outputs, the HTTP server and the recording.

    Attributes:
        store: An SQLite file for results and calibration.
        retention_days: Results that are older are deleted from the store. By default none is.
        http: `HOST:PORT` of the live page, the API, the metrics and the health check.
        pub: Publish results on a ZeroMQ PUB socket at this endpoint.
        mqtt: Publish results to this broker. The URL may have a user and a port, and `mqtts://`.
        record: Record the received samples as SigMF under this name, which may have `{time}`.
        record_max_mb: The recording stops before its two files pass this many million bytes.
        unhealthy_after_s: How long `/healthz` waits for a value. By default it follows the pace.
        min_beacon_counter: Beacons' counters start above this. A node that needs it logs the value.
    """

    store: FilePath | None = None
    retention_days: Annotated[float, Field(gt=0, le=1e6)] | None = None
    http: str | None = None
    pub: str | None = None
    mqtt: str | None = None
    record: FilePath | None = None
    record_max_mb: Annotated[float, Field(gt=0, le=1e9)] = 1000.0
    unhealthy_after_s: Annotated[float, Field(gt=0)] | None = None
    min_beacon_counter: Annotated[int, Field(ge=0, lt=1 << 47)] = 0

    @property
    def lasting(self) -> bool:
        """Results go somewhere besides standard output, so a run is of use without a reader."""
        return bool(self.store or self.http or self.pub or self.mqtt)

    @field_validator("http")
    @classmethod
    def _is_address(cls, address: str | None) -> str | None:
        if address is not None:
            host_and_port(address)
        return address

    @field_validator("mqtt")
    @classmethod
    def _is_topic(cls, url: str | None) -> str | None:
        if url is None:
            return None
        if re.search(r"(^|//)[^/@]*:[^/@][^@]*@", url):
            # A ValueError would be reported with the value, and so with the password.
            raise ConfigError("service.mqtt: put the password in security.mqtt_password_file")
        if _NOT_IN_MQTT.search(unquote(url)):
            raise ValueError("has a line break or another control character, which MQTT forbids")
        parts = urlsplit(url, allow_fragments=False)
        topic = unquote(parts.path[1:])
        if parts.scheme not in ("mqtt", "mqtts") or not parts.hostname or parts.port == 0:
            raise ValueError("must have the form mqtt://HOST[:PORT]/TOPIC, or mqtts:// for TLS")
        if not re.fullmatch(r"[^+#]{1,1000}", topic):
            raise ValueError("needs a topic after the host, without + or #")
        return url
