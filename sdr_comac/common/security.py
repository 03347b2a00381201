"""The `[security]` table."""

import ipaddress
from pathlib import Path
from typing import Annotated

from pydantic import Field

from sdr_comac.common.section import FilePath, Section
from sdr_comac.common.textfile import marked_encoding
from sdr_comac.errors import ConfigError

MIN_KEY_BYTES = 16
MAX_SECRET_BYTES = 4096


def is_loopback(host: str) -> bool:
    """Say whether a host is surely this machine. No name is looked up.

    >>> [is_loopback(host) for host in ("localhost", "::1", "0.0.0.0", "127.example.org")]
    [True, True, False, False]
    """
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


class SecuritySpec(Section):
    """Keys, and waivers of them.

    Attributes:
        key_file: The network key, from `comac keygen`. With it, nodes obey only authenticated,
            fresh beacons, and ZeroMQ beyond loopback uses CURVE.
        max_beacon_age_s: Refuse beacons older than this by the node's clock. Needs clocks in step.
        token_file: The token that every HTTP request must carry.
        mqtt_password_file: The password of the user in the MQTT broker's URL.
        insecure_zmq: Speak plain ZeroMQ beyond loopback, to anyone.
        insecure_http: Serve HTTP beyond loopback without a token.
    """

    key_file: FilePath | None = None
    max_beacon_age_s: Annotated[float, Field(gt=0)] | None = None
    token_file: FilePath | None = None
    mqtt_password_file: FilePath | None = None
    insecure_zmq: bool = False
    insecure_http: bool = False

    def network_key(self) -> bytes | None:
        """Read the network key, if there is one."""
        return _read_secret(self.key_file, "key", MIN_KEY_BYTES)

    def http_token(self) -> bytes | None:
        """Read the HTTP token, if there is one."""
        token = _read_secret(self.token_file, "token", MIN_KEY_BYTES)
        if token and not all(0x20 < byte < 0x7F for byte in token):
            raise ConfigError(f"{self.token_file}: a token is one word of printable ASCII")
        return token

    def mqtt_password(self) -> bytes | None:
        """Read the MQTT password, if there is one."""
        return _read_secret(self.mqtt_password_file, "password", 1)


def _read_secret(path: Path | None, what: str, min_bytes: int) -> bytes | None:
    """An editor's byte-order mark, UTF-16 or line end must not make one key into two."""
    if path is None:
        return None
    try:
        with path.open("rb") as file:
            secret = file.read(MAX_SECRET_BYTES + 1)
    except OSError as error:
        raise ConfigError(f"{path}: cannot read the {what}: {error.strerror}") from None
    if len(secret) > MAX_SECRET_BYTES:
        raise ConfigError(f"{path}: a {what} has at most {MAX_SECRET_BYTES} bytes")
    if encoding := marked_encoding(secret):
        text = secret.decode(encoding, "replace").lstrip("\ufeff")
        secret = text.encode() if text.strip().isprintable() and "\ufffd" not in text else secret
    if len(secret := secret.strip()) < min_bytes:
        raise ConfigError(f"{path}: a {what} needs {min_bytes} bytes or more")
    return secret
