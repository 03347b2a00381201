"""Binding and connecting ZeroMQ sockets under the network's security rules."""

import zmq

from sdr_comac.config.security import SecuritySpec
from sdr_comac.errors import ConfigError


def listen(socket: "zmq.Socket[bytes]", endpoint: str, security: SecuritySpec) -> str:
    """Bind, and return the endpoint with any `*` port filled in."""
    if not endpoint.startswith(("tcp://127.", "ipc://")):
        raise ConfigError(f"{endpoint} is beyond loopback")
    try:
        socket.bind(endpoint)
    except zmq.ZMQError as error:
        raise ConfigError(f"cannot listen on {endpoint}: {error.strerror}") from None
    return socket.getsockopt_string(zmq.LAST_ENDPOINT)


def dial(socket: "zmq.Socket[bytes]", endpoint: str, security: SecuritySpec) -> None:
    """Connect, now or as soon as the other side is there."""
    try:
        socket.connect(endpoint)
    except zmq.ZMQError as error:
        raise ConfigError(f"cannot connect to {endpoint}: {error.strerror}") from None
