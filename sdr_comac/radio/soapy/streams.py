"""Starts and stops a board's streams, in the one order that suits every driver."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from sdr_comac.errors import RadioError
from sdr_comac.radio.soapy.api import DRIVER_ERRORS, RX, TX, code_name, driver_errors
from sdr_comac.radio.soapy.board import Board

LEAST_CALIBRATION_HZ = 2.5e6
"""The narrowest bandwidth that an LMS7002M calibrates for."""


def start_streams(board: Board) -> dict[int, Any]:
    """Return a running stream for each direction that the board is set up for.

    Both are set up before either starts. LimeSuiteNG refuses a set-up while a stream runs, and
    LimeSuite would calibrate again, which retunes the clock under the running stream.
    """
    streams = {}
    with ExitStack() as undo:
        with driver_errors(f"cannot start {board.name}"), _at_calibration_gains(board):
            if setting := board.quirks.calibration_setting:
                width_hz = max(board.rate_hz, LEAST_CALIBRATION_HZ)
                for direction in board.directions:
                    board.device.writeSetting(direction, 0, setting, f"{width_hz:.0f}")
            for direction in board.directions:
                streams[direction] = _set_up_stream(board, direction)
                undo.callback(close_stream, board, streams[direction])
            for direction, stream in streams.items():
                if direction == TX and board.profile.half_duplex:
                    continue  # Activating would turn its carrier on. The first write does it.
                if code := board.device.activateStream(stream):
                    raise RadioError(f"cannot start {board.name}: {code_name(code)}")
        undo.pop_all()
    return streams


def close_stream(board: Board, stream: Any) -> None:
    """Stop a stream and release it, as far as the device is still there."""
    for step in (board.device.deactivateStream, board.device.closeStream):
        with suppress(*DRIVER_ERRORS):
            step(stream)


def _set_up_stream(board: Board, direction: int) -> Any:
    """The samples are integers, as the drivers' own conversions of floats truncate and wrap."""
    arguments = {}
    if "remote" in board.spec.arguments:  # Over UDP, a lost datagram is only logged.
        arguments["remote:prot"] = board.spec.arguments.get("remote:prot", "tcp")
    if direction == TX:
        arguments |= board.quirks.tx_stream_args
    arguments |= board.side(direction).stream_args
    form = "CS8" if board.profile.bits <= 8 else "CS16"
    return board.device.setupStream(direction, form, [0], arguments)


@contextmanager
def _at_calibration_gains(board: Board) -> Iterator[None]:
    """A board that calibrates as it starts cannot hear itself at its lowest gains."""
    directions = board.directions if board.quirks.calibrates_at_start else []
    try:
        for direction in directions:
            low_db, high_db = board.gain_range_db[direction]
            board.set_gain(direction, (low_db + high_db) / 2 if direction == RX else high_db)
        yield
    finally:
        for direction in directions:
            board.set_gain(direction, board.gain_range_db[direction][0])
