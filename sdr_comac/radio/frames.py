"""Multipart ZeroMQ messages, without the cost of pyzmq's enum flags on every frame."""

from typing import cast

import zmq

_MORE_NOW, _NOW = int(zmq.SNDMORE | zmq.NOBLOCK), int(zmq.NOBLOCK)
_POLLIN = int(zmq.POLLIN)


def send_frames(socket: "zmq.Socket[bytes]", *frames: bytes | memoryview) -> None:
    """Queue a message, or raise `zmq.Again` if that would have to wait."""
    for frame in frames[:-1]:
        socket.send(frame, _MORE_NOW)
    socket.send(frames[-1], _NOW)


def receive_frames(socket: "zmq.Socket[bytes]") -> list[memoryview]:
    """Wait for a message. Its frames are not copied."""
    frames = [socket.recv(copy=False)]
    while frames[-1].more:
        frames.append(socket.recv(copy=False))
    return [frame.buffer for frame in frames]


def readable(socket: "zmq.Socket[bytes]") -> bool:
    """Say whether a message is waiting."""
    return bool(cast(int, socket.get(zmq.EVENTS)) & _POLLIN)
