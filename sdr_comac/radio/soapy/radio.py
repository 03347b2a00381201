"""The `Radio` on SoapySDR: one board, or a transmitter and a separate receiver."""

import atexit
import logging
import time
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from sdr_comac.common.arrays import Samples
from sdr_comac.errors import ConfigError
from sdr_comac.radio.base import Block, Capabilities
from sdr_comac.radio.soapy.api import RX, TX, driver_errors
from sdr_comac.radio.soapy.board import Board
from sdr_comac.radio.soapy.duty import DutyLimit
from sdr_comac.radio.soapy.formats import Codes
from sdr_comac.radio.soapy.pump import Pump
from sdr_comac.radio.soapy.rx import RxStream
from sdr_comac.radio.soapy.streams import close_stream, start_streams
from sdr_comac.radio.soapy.tx import Due, TxStream
from sdr_comac.radio.soapy.writer import Writer
from sdr_comac.radio.spec import HAND_OVER_S

log = logging.getLogger(__name__)

SETTLING_S = 0.01
"""How long after a new gain the bus may still deliver samples that were taken at the old one."""


class SoapyRadio:
    """Its clock is the receiver's stream. Without a transmitter it only listens.

    Args:
        receiver, transmitter: Boards that are set up, and may be the same. It closes them.
        rate_hz: The receiver's sample rate. Bursts are at the transmitter's, which may differ.
        wall_clock: False on the emulator's sample-count clock.
        max_bits: The converters of an emulated channel, if it has any.
    """

    def __init__(
        self,
        receiver: Board,
        transmitter: Board | None,
        rate_hz: float,
        *,
        wall_clock: bool,
        max_bits: int = 16,
    ) -> None:
        self.receiver, self.transmitter, self._rate_hz = receiver, transmitter, rate_hz
        self._boards = list(dict.fromkeys([receiver, transmitter or receiver]))
        bits = min(max_bits, *(board.profile.bits for board in self._boards))
        self.capabilities = Capabilities(
            bits=bits,
            peak_amplitude=1 - 2.0 ** (1 - bits),
            rx_gain_range_db=receiver.gain_range_db[RX],
            tx_gain_range_db=transmitter.gain_range_db[TX] if transmitter else (0.0, 0.0),
            separate_receiver=len(self._boards) > 1,
            wall_clock=wall_clock,
        )
        self._chunk = receiver.profile.chunk_samples(rate_hz)
        self._tx_per_rx = self._boards[-1].rate_hz / receiver.rate_hz
        self._duty = DutyLimit(self._boards[-1].spec.duty_limit, rate_hz)
        self._gains_db: dict[int, tuple[float, float]] = {}
        self._refusals = 0
        self._sent_until = 0
        """The end of the last burst and of the zeros after it, or 0 before the first."""
        self._timed = transmitter is receiver and receiver.profile.timestamps
        # While it sends even zeros, a board with one port cannot listen on that port.
        lead_in_s = receiver.quirks.lead_in_s if self._timed and not receiver.has_one_port() else 0
        self._lead_in = round(lead_in_s * rate_hz)
        self._writer = Writer(threaded=wall_clock)
        self._tx: TxStream | None = None
        with ExitStack() as stack:
            streams = {}
            # The receiver is started last, as it has to be read from then on.
            for board in reversed(self._boards):
                for direction, stream in start_streams(board).items():
                    streams[direction] = stream
                    stack.callback(close_stream, board, stream)
            if transmitter and (side := transmitter.profile.tx):
                self._tx = TxStream(transmitter, streams[TX], side, wall_clock=wall_clock)
            self._rx = RxStream(receiver, streams[RX], wall_clock=wall_clock)
            self._pump = Pump(self._rx, self._chunk, rate_hz, threaded=wall_clock)
            stack.pop_all()
        self._open = True
        atexit.register(self.close)

    def now(self) -> int:
        self._pump.check()
        return self._pump.head

    def read(self, count: int, start: int | None = None) -> Block:
        block = self._pump.read(count, start)
        late = self._writer.take_spoilt(block.time + count)
        if self._tx and self._sent_until:
            late |= self._tx.spoilt()
        return replace(block, late=late)

    def send(self, samples: Samples, at: int) -> None:
        """Queue the burst. Without timestamps it is written when the stream reaches `at`."""
        _, tx = self._transmitting()
        self._pump.reach(1)
        if not self._sent_until:
            tx.spoilt()  # Before the first burst, whatever the driver reports is stale.
        queue = self._queue_timed if self._timed else self._queue_untimed
        if not queue(samples, at):
            self._writer.mark_spoilt()

    def set_rx_gain(self, gain_db: float) -> float:
        if self._set_gain(self.receiver, RX, gain_db):
            settled = self.now()
            if self.capabilities.wall_clock:
                settled = self._present() + self._chunk + round(SETTLING_S * self._rate_hz)
            self._pump.drop_before(settled)
        return self._gains_db[RX][1]

    def set_tx_gain(self, gain_db: float) -> float:
        board, _ = self._transmitting()
        if self._set_gain(board, TX, gain_db) and self._half_duplex:
            # Both directions share the amplifier's switch, which has just been moved.
            board.set_gain(RX, self._gains_db.get(RX, (0.0, 0.0))[0])
        return self._gains_db[TX][1]

    def idle(self, duration_s: float) -> None:
        """On the sample-count clock the air stands still meanwhile."""
        end_s = time.monotonic() + duration_s
        while (left_s := end_s - time.monotonic()) > 0:
            self._pump.check()
            if not self.capabilities.wall_clock:
                for board in self._boards:
                    board.device.writeSetting("alive", "true")
            time.sleep(min(left_s, 0.2))
        self._pump.drop_before(self.now())

    def close(self) -> None:
        if not self._open:
            return
        self._open = False
        atexit.unregister(self.close)
        with ExitStack() as stack:  # Last to first, and each step whatever became of the others.
            released = stack.enter_context(ExitStack())
            if self._tx:
                self._tx.stopping.set()
                stack.callback(self._tx.close)
            stack.callback(self._writer.close)
            if self._pump.stop():  # A driver that hangs in a read must not be freed under it.
                for board in self._boards:
                    released.callback(board.close)
                released.callback(self._rx.close)

    @property
    def _half_duplex(self) -> bool:
        return self.transmitter is self.receiver and self.receiver.profile.half_duplex

    def _transmitting(self) -> tuple[Board, TxStream]:
        if not (self.transmitter and self._tx):
            raise ConfigError(f"{self.receiver.name} has been opened to receive only")
        return self.transmitter, self._tx

    def _set_gain(self, board: Board, direction: int, gain_db: float) -> bool:
        """Say whether it has changed. A change during a burst can cause a spike, so it waits."""
        self._pump.check()
        asked_db = board.nearest_gain(direction, gain_db)
        if direction in self._gains_db and self._gains_db[direction][0] == asked_db:
            return False
        if self._sent_until and (direction == TX or self._half_duplex):
            self._pump.reach(self._sent_until + self._chunk)
        self._gains_db[direction] = (asked_db, board.set_gain(direction, asked_db))
        return True

    def _within_duty_cycle(self, at: int, num_samples: int) -> bool:
        if self._duty.admits(at, num_samples):
            return True
        self._refusals += 1
        if self._refusals.bit_count() == 1:
            share = self._duty.share
            log.warning("duty_cycle = %g has held back %d bursts so far", share, self._refusals)
        return False

    def _on_air(self, codes: Codes, jitter_share: float) -> int:
        """Return the samples from the start of a write to the end of its transmission."""
        board, tx = self._transmitting()
        latency_s, jitter_s = board.spec.host_delay_s()
        delay = round((max(latency_s, 0.0) + jitter_share * jitter_s) * self._rate_hz)
        sent = tx.side.prefill_samples + max(len(codes) - tx.side.cancelled_samples, 0)
        return delay + self._ticks(sent)

    def _ticks(self, sent_samples: int) -> int:
        """Convert a number of the transmitter's samples to the clock's."""
        return round(sent_samples / self._tx_per_rx)

    def _write(self, codes: Codes) -> None:
        board, tx = self._transmitting()
        if board.profile.half_duplex and not self._half_duplex and TX in self._gains_db:
            # Stopping turns the amplifier off, and only a switch from receiving turns it on again.
            board.set_gain(TX, self._gains_db[TX][0])
        if not tx.write(codes):
            self._writer.mark_spoilt()

    def _queue_timed(self, samples: Samples, at: int) -> bool:
        _, tx = self._transmitting()
        room = min(self._lead_in, max(at - self._sent_until - self._chunk, 0))
        codes, due_s = tx.encode(samples, room), self._host_time_s(at)
        in_time = due_s - tx.clock_s() >= HAND_OVER_S and at >= self._sent_until
        if not (in_time and self._within_duty_cycle(at, len(samples))):
            return False
        self._sent_until = at + len(codes) - room
        self._writer.submit(partial(self._write_timed, codes, at, room, due_s), at + len(samples))
        return True

    def _present(self) -> int:
        """Return the board's time, which is later than `now` while samples wait in the driver."""
        if not (self._rx.timed and self._pump.head):
            return self._pump.head
        with driver_errors(f"{self.receiver.name} does not tell its time"):
            stamp_ns = self.receiver.device.getHardwareTime()
        return max(self._rx.stamps.time_of(stamp_ns), self._pump.head)

    def _host_time_s(self, at: int) -> float:
        """Return what the host's clock will show when the board's reaches `at`."""
        asked_s = self._transmitting()[1].clock_s()
        return asked_s + (at - self._present()) / self._rate_hz

    def _write_timed(self, codes: Codes, at: int, room: int, due_s: float) -> None:
        """`room` zeros lead the burst. As many go out as fit into half of the time to spare."""
        board, tx = self._transmitting()
        longest_wait_s = board.quirks.longest_wait_s
        while self.capabilities.wall_clock and due_s - tx.clock_s() > longest_wait_s:
            if tx.stopping.wait(due_s - tx.clock_s() - 0.9 * longest_wait_s):
                return
            due_s = self._host_time_s(at)
        spare_s = due_s - tx.clock_s() - HAND_OVER_S
        if spare_s < 0:
            self._writer.mark_spoilt()
            return
        lead_in = min(room, int(spare_s / 2 * self._rate_hz))
        due = Due(
            lambda index: self._rx.stamps.stamp_of(at - lead_in + index),
            due_s - lead_in / self._rate_hz,
        )
        if not tx.write(tx.cut(codes, room - lead_in), due):
            self._writer.mark_spoilt()

    def _queue_untimed(self, samples: Samples, at: int) -> bool:
        _, tx = self._transmitting()
        if at <= self.now() or not self._within_duty_cycle(at, self._ticks(len(samples))):
            return False
        codes = tx.encode(samples, round(self._chunk * self._tx_per_rx))
        self._sent_until = at + self._on_air(codes, jitter_share=1.0)
        self._pump.at(at, partial(self._write_now, codes, at))
        return True

    def _write_now(self, codes: Codes, at: int) -> None:
        """A block has just arrived, so the present is known. Zeros make up for where `at` was."""
        (board, tx), past = self._transmitting(), self._rx.time - at
        if past > self._chunk:
            self._writer.mark_spoilt()
            return
        codes = tx.cut(codes, round(past * self._tx_per_rx))
        if self._half_duplex:
            self._write(codes)
            # The receiver is away for two switches and the burst. Its clock goes on by estimate.
            switch = self._on_air(codes[:0], 0.5) - tx.side.prefill_samples
            self._rx.time += self._on_air(codes, 0.5) + switch
            return
        self._writer.submit(partial(self._write, codes))
        if board.profile.half_duplex:
            done = self._rx.time + self._on_air(codes, jitter_share=1.0)
            self._pump.at(done, partial(self._switch_off, self._sent_until))

    def _switch_off(self, sent_until: int) -> None:
        if sent_until == self._sent_until:  # Else a later burst needs the carrier, and will end it.
            self._writer.submit(self._transmitting()[1].switch_off)
