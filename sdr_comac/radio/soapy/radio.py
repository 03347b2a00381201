"""The `Radio` on SoapySDR: one board, or a transmitter and a separate receiver."""

import atexit
import logging
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial

from sdr_comac.arrays import Samples
from sdr_comac.errors import ConfigError
from sdr_comac.radio.base import Block, Capabilities
from sdr_comac.radio.soapy.api import RX, TX, driver_errors
from sdr_comac.radio.soapy.board import Board
from sdr_comac.radio.soapy.duty import DutyLimit
from sdr_comac.radio.soapy.formats import Codes
from sdr_comac.radio.soapy.pump import Pump
from sdr_comac.radio.soapy.rx import RxStream
from sdr_comac.radio.soapy.tx import TxStream

log = logging.getLogger(__name__)

MIN_LEAD_S = 0.0005
"""A timed burst that is due sooner is not written: two of three drivers would drop it silently."""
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
        self._spoilt_bursts = self._reported_bursts = self._refusals = self._busy_until = 0
        self._writes: list[Future[None]] = []
        # A write blocks while its burst goes out, and the receiver must be read meanwhile.
        self._writer = ThreadPoolExecutor(1) if wall_clock else None
        self._tx: TxStream | None = None
        with ExitStack() as stack:
            if transmitter and transmitter.profile.tx:
                self._tx = TxStream(transmitter, transmitter.profile.tx, wall_clock=wall_clock)
                stack.callback(self._tx.close)
            self._rx = RxStream(receiver, wall_clock=wall_clock)
            self._pump = Pump(self._rx, self._chunk, rate_hz, threaded=wall_clock)
            stack.pop_all()
        self._open = True
        atexit.register(self.close)

    def now(self) -> int:
        self._pump.check()
        return self._pump.head

    def read(self, count: int, start: int | None = None) -> Block:
        block = self._pump.read(count, start)
        while self._writes and self._writes[0].done():
            self._writes.pop(0).result()
        reported, self._reported_bursts = self._reported_bursts, self._spoilt_bursts
        late = self._reported_bursts > reported
        if self._tx and self._busy_until and not self._writes:
            late |= self._tx.spoilt()
        return replace(block, late=late)

    def send(self, samples: Samples, at: int) -> None:
        """Queue the burst. Without timestamps it is written when the stream reaches `at`."""
        board, tx = self._transmitting()
        self._pump.reach(1)
        timed = board.profile.timestamps and board is self.receiver
        if at <= self.now() or not self._within_duty_cycle(at, self._ticks(len(samples))):
            self._spoilt_bursts += 1
        elif timed:
            room = min(round(board.quirks.lead_in_s * self._rate_hz), max(at - self._busy_until, 0))
            codes = tx.encode(samples, room)
            self._busy_until = at + len(codes) - room + self._chunk
            self._submit(partial(self._write_timed, codes, at, room))
        else:
            codes = tx.encode(samples, round(self._chunk * self._tx_per_rx))
            self._busy_until = at + self._chunk + self._on_air(codes, jitter_share=1.0)
            self._pump.at(at, partial(self._write_now, codes, at))

    def set_rx_gain(self, gain_db: float) -> float:
        if self._set_gain(self.receiver, RX, gain_db):
            in_flight = self._chunk + round(SETTLING_S * self._rate_hz)
            self._pump.drop_before(self.now() + in_flight * self.capabilities.wall_clock)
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
            for board in () if self.capabilities.wall_clock else self._boards:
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
            if self._writer:
                stack.callback(self._writer.shutdown, cancel_futures=True)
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
        if direction == TX or self._half_duplex:
            self._pump.reach(self._busy_until)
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

    def _submit(self, work: Callable[[], None]) -> None:
        if self._writer:
            self._writes.append(self._writer.submit(work))
        else:
            work()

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
            self._spoilt_bursts += 1

    def _write_timed(self, codes: Codes, at: int, room: int) -> None:
        """`room` zeros lead the burst. As many go out as fit into half of the time that is left."""
        board, tx = self._transmitting()
        with driver_errors(f"{board.name} does not tell its time"):
            now = self._rx.stamps.time_of(board.device.getHardwareTime())
        wait = at - max(now, self._pump.head)
        wait_s, lead_in = wait / self._rate_hz, min(room, wait // 2)
        if self._writer and wait_s > board.quirks.longest_wait_s:
            if not tx.stopping.wait(wait_s - 0.9 * board.quirks.longest_wait_s):
                self._write_timed(codes, at, room)
        elif wait_s < MIN_LEAD_S or not tx.write(
            tx.cut(codes, room - lead_in),
            lambda index: self._rx.stamps.stamp_of(at - lead_in + index),
            wait_s,
        ):
            self._spoilt_bursts += 1

    def _write_now(self, codes: Codes, at: int) -> None:
        """A block has just arrived, so the present is known. Zeros make up for where `at` was."""
        (board, tx), past = self._transmitting(), self._rx.time - at
        if past > self._chunk:
            self._spoilt_bursts += 1
            return
        codes = tx.cut(codes, round(past * self._tx_per_rx))
        if self._half_duplex:
            self._write(codes)
            # The receiver is away for two switches and the burst. Its clock goes on by estimate.
            switch = self._on_air(codes[:0], 0.5) - tx.side.prefill_samples
            self._rx.time += self._on_air(codes, 0.5) + switch
            return
        self._submit(partial(self._write, codes))
        if board.profile.half_duplex:
            done = self._rx.time + self._on_air(codes, jitter_share=1.0)
            self._pump.at(done, partial(self._switch_off, self._busy_until))

    def _switch_off(self, busy_until: int) -> None:
        if busy_until == self._busy_until:  # Else a later burst needs the carrier, and will end it.
            self._submit(self._transmitting()[1].switch_off)
