"""The flags for what the fusion center keeps and publishes, and for keys."""

from pathlib import Path

from sdr_comac.cli.flags import Table
from sdr_comac.common.security import SecuritySpec
from sdr_comac.service.spec import ServiceSpec

_SERVICE, _SECURITY = Table(ServiceSpec, "service."), Table(SecuritySpec, "security.")

SERVICE_FLAGS = [
    _SERVICE.flag("--store", Path, "FILE"),
    _SERVICE.flag("--retention-days", float, "DAYS"),
    _SERVICE.flag("--http", str, "HOST:PORT"),
    _SERVICE.flag("--pub", str, "tcp://HOST:PORT"),
    _SERVICE.flag("--mqtt", str, "mqtt://HOST/TOPIC"),
    _SERVICE.flag("--record", Path, "BASE"),
    _SERVICE.flag("--record-max-mb", float, "MB"),
    _SERVICE.flag("--min-beacon-counter", int, "N"),
    _SECURITY.flag("--token-file", Path, "FILE"),
    _SECURITY.flag("--mqtt-password-file", Path, "FILE"),
    _SECURITY.flag("--insecure-http", bool),
]

SECURITY_FLAGS = [
    _SECURITY.flag("--key-file", Path, "FILE"),
    _SECURITY.flag("--insecure-zmq", bool),
]
