"""Binding and connecting ZeroMQ sockets under the network's security rules.

On loopback a socket is plain. Beyond it, both sides use CURVE with key pairs that follow from the
network key, and the server lets in only the one client key of its service.
"""

import hmac
import logging
import re
import threading
from contextlib import suppress
from socket import AF_UNIX
from socket import socket as Socket
from typing import Literal, NamedTuple

import zmq
from zmq.utils import z85

from sdr_comac.common.security import SecuritySpec, is_loopback
from sdr_comac.errors import ConfigError

log = logging.getLogger(__name__)

Service = Literal["emulator", "results"]

_TCP = re.compile(r"tcp://(\*|\[[0-9A-Fa-f:.]+\]|[A-Za-z0-9._-]+):(\*|[0-9]{1,5})")
_THIS_MACHINE = {"*": "127.0.0.1", "0.0.0.0": "127.0.0.1", "[::]": "[::1]"}
_ZAP_ENDPOINT = "inproc://zeromq.zap.01"


class KeyPair(NamedTuple):
    """CURVE keys, in Z85."""

    public: bytes
    secret: bytes


def key_pair(network_key: bytes, service: Service, side: Literal["server", "client"]) -> KeyPair:
    """Derive one side's keys. They tell nothing of the network key, or of any other pair."""
    if not zmq.has("curve"):
        raise ConfigError("this build of ZeroMQ has no CURVE; install pyzmq from its wheel")
    secret = z85.encode(
        hmac.digest(network_key, f"comac curve 1 {service} {side}".encode(), "sha256")
    )
    return KeyPair(zmq.curve_public(secret), secret)


def listen(
    socket: "zmq.Socket[bytes]",
    endpoint: str,
    security: SecuritySpec,
    service: Service = "emulator",
) -> str:
    """Bind, and return the endpoint with any `*` port filled in."""
    host = _host_of(endpoint)
    if endpoint.startswith("ipc://") and _is_served(endpoint.removeprefix("ipc://")):
        raise ConfigError(f"cannot listen on {endpoint}: another process does")
    if key := _key_for(endpoint, host, security):
        _start_doorkeeper(socket.context)
        socket.setsockopt(zmq.CURVE_SERVER, 1)
        socket.setsockopt(zmq.CURVE_SECRETKEY, key_pair(key, service, "server").secret)
        socket.setsockopt(zmq.ZAP_DOMAIN, key_pair(key, service, "client").public)
    elif host and not is_loopback(host.strip("[]")):
        log.warning("%s is open to anyone who can reach it", endpoint)
    try:
        socket.setsockopt(zmq.IPV6, host.startswith("["))
        socket.bind(endpoint.replace("tcp://localhost:", "tcp://127.0.0.1:"))
    except zmq.ZMQError as error:
        raise ConfigError(
            f"cannot listen on {endpoint}: {zmq.strerror(error.errno or 0)}"
        ) from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def dial(
    socket: "zmq.Socket[bytes]",
    endpoint: str,
    security: SecuritySpec,
    service: Service = "emulator",
) -> None:
    """Connect, now or as soon as the other side is there.

    A server that listens on all addresses is reached over loopback, but with its CURVE.
    """
    host = _host_of(endpoint)
    if key := _key_for(endpoint, host, security):
        client = key_pair(key, service, "client")
        socket.setsockopt(zmq.CURVE_SERVERKEY, key_pair(key, service, "server").public)
        socket.setsockopt(zmq.CURVE_PUBLICKEY, client.public)
        socket.setsockopt(zmq.CURVE_SECRETKEY, client.secret)
    try:
        socket.setsockopt(zmq.IPV6, host.startswith("["))
        socket.connect(endpoint.replace(host, _THIS_MACHINE.get(host, host), 1))
    except zmq.ZMQError as error:
        cause = zmq.strerror(error.errno or 0)
        raise ConfigError(f"cannot connect to {endpoint}: {cause}") from None


def _is_served(path: str) -> bool:
    """ZeroMQ would replace a socket file that is in use, and say nothing."""
    with Socket(AF_UNIX) as probe:
        probe.settimeout(1.0)
        try:
            return probe.connect_ex(path) == 0
        except OSError:
            return False


def _host_of(endpoint: str) -> str:
    """Return a TCP endpoint's host, or nothing for a transport that stays on this machine."""
    if endpoint.startswith(("ipc://", "inproc://")):
        return ""
    parts = _TCP.fullmatch(endpoint)
    if not parts or (parts[2] != "*" and int(parts[2]) > 65_535):
        raise ConfigError(f"{endpoint!r} must have the form tcp://HOST:PORT or ipc://PATH")
    return parts[1]


def _key_for(endpoint: str, host: str, security: SecuritySpec) -> bytes | None:
    if not host or is_loopback(host.strip("[]")) or security.insecure_zmq:
        return None
    if key := security.network_key():
        return key
    raise ConfigError(
        f"{endpoint} is beyond loopback, which needs CURVE keys: make a network key with "
        "`comac keygen` and pass it with --key-file, or waive that with --insecure-zmq"
    )


def _start_doorkeeper(context: "zmq.Context[zmq.Socket[bytes]]") -> None:
    """Without a ZAP handler, CURVE lets in any client that knows the server's public key."""
    handler = context.socket(zmq.REP)
    try:
        handler.bind(_ZAP_ENDPOINT)
    except zmq.ZMQError:
        handler.close()  # One handler serves all sockets of a context.
        return
    threading.Thread(target=_keep_door, args=(handler,), name="zap", daemon=True).start()


def _keep_door(handler: "zmq.Socket[bytes]") -> None:
    """Answer ZAP (ZeroMQ RFC 27). A socket's domain is the public key that it lets in."""
    with handler, suppress(zmq.ZMQError):
        while True:
            version, request, domain, _, _, mechanism, *keys = handler.recv_multipart()
            known = mechanism == b"CURVE" and z85.encode(keys[0]) == domain
            handler.send_multipart([version, request, b"200" if known else b"400", b"", b"", b""])
