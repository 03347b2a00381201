"""Runs the checks in order, and stops at one that the rest depend on."""

import logging
import threading
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing, contextmanager

from sdr_comac.channel.server import Emulator
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.link import air_for, delays_of
from sdr_comac.config.radios import surroundings_of
from sdr_comac.doctor.finding import Finding
from sdr_comac.doctor.installation import check_binding, check_driver, check_python, survey_drivers
from sdr_comac.doctor.reception import check_quiet, check_rate
from sdr_comac.doctor.spectrum import check_band
from sdr_comac.doctor.transmission import Sounder, check_transmitter
from sdr_comac.errors import ConfigError, RadioError
from sdr_comac.radio.band import Band
from sdr_comac.radio.soapy.api import RX, TX
from sdr_comac.radio.soapy.board import Board
from sdr_comac.radio.soapy.opening import at_link_rate, check_board, open_radio
from sdr_comac.radio.soapy.radio import SoapyRadio
from sdr_comac.radio.soapy.reference import UnlockedError
from sdr_comac.radio.spec import RadioSpec


def examine_installation(flowgraph: Flowgraph) -> Generator[Finding, None, None]:
    """Check the software and any band that is asked for, and open no device."""
    if flowgraph.network.model_fields_set & {"bandwidth_hz", "center_hz", "sample_rate_hz"}:
        yield from check_band(Band(flowgraph.carrier_hz, flowgraph.link_rate_hz))
    yield check_python()
    yield (found := check_binding(needed=False))
    if found.status == "ok":
        yield from survey_drivers()


def examine_board(
    flowgraph: Flowgraph, spec: RadioSpec, receiver: RadioSpec | None, *, transmit: bool
) -> Generator[Finding, None, None]:
    """Check one board, with the separate receiver that is to hear it if there is one."""
    if transmit and receiver is None and spec.board_profile().half_duplex:
        if not spec.emulated:
            raise ConfigError(
                "a half-duplex board cannot hear itself: name another with --receiver"
            )
        receiver = flowgraph.in_band(RadioSpec(board="rtlsdr"))
        if not receiver.board_profile().has_rate(receiver.rate_hz(flowgraph.link_rate_hz)):
            receiver = flowgraph.in_band(RadioSpec(board="uhd"))
    if receiver and receiver.emulated != spec.emulated:
        raise ConfigError("one of the board and its receiver is real and one virtual")
    check_board(
        surroundings_of(flowgraph),
        spec,
        "the board",
        receives=transmit and not receiver,
        transmits=transmit,
    )
    yield check_python()
    yield (found := check_binding(needed=True))
    for each in [spec, *([receiver] if receiver else [])]:
        if found.status == "ok":
            yield (found := check_driver(each))
    if found.status != "ok":
        return
    with ExitStack() as stack:
        flowgraph = flowgraph.model_copy(update={"radio": spec})
        if spec.emulated:
            flowgraph = stack.enter_context(emulated_air(flowgraph))
        try:
            cable = transmit and not receiver
            radio = open_radio(
                surroundings_of(flowgraph),
                spec,
                "fusion",
                receiver=receiver,
                transmits=transmit,
                cable=cable,
            )
            stack.callback(radio.close)
            yield from _measure(flowgraph, radio, spec, receiver)
        except UnlockedError as error:
            advice = "check the reference's cable, frequency and level"
            yield Finding("reference", "failed", str(error), advice)
        except RadioError as error:
            advice = "check its cable, its udev rules and that no other program has it open"
            yield Finding("device", "failed", str(error), advice)


def _measure(
    flowgraph: Flowgraph, boards: SoapyRadio, spec: RadioSpec, receiver: RadioSpec | None
) -> Iterator[Finding]:
    band = Band(spec.frequency_hz or flowgraph.carrier_hz, flowgraph.link_rate_hz)
    radio = at_link_rate(boards, surroundings_of(flowgraph))
    yield _describe(boards)
    for board in dict.fromkeys([boards.transmitter, boards.receiver]):
        if board and board.spec.has_outside_clock:
            yield _describe_reference(board)
    yield from check_band(band)
    origin_db = boards.receiver.gain_origin_db[RX]
    yield from check_quiet(radio, origin_db, flowgraph.network.snr_db, flowgraph.num_nodes)
    yield check_rate(radio, band.link_rate_hz, boards.receiver.spec.rate_hz(band.link_rate_hz))
    if boards.transmitter:
        delays = delays_of(flowgraph, spec, receiver)
        yield from check_transmitter(Sounder(radio, spec, delays, band))
    elif spec.board_profile().tx:
        advice = "for linearity and turnaround, connect TX to RX through 60 dB and add --transmit"
        yield Finding("transmitter", "skipped", "nothing was sent", advice)


def _describe(radio: SoapyRadio) -> Finding:
    parts = []
    for name, direction, board in (("RX", RX, radio.receiver), ("TX", TX, radio.transmitter)):
        if board:
            low, high = (
                g + board.gain_origin_db[direction] for g in board.gain_range_db[direction]
            )
            port = board.device.getAntenna(direction, 0)
            parts.append(f"{name} on {board.name}, port {port}, gain {low:g} to {high:g} dB")
    rate_hz = radio.receiver.rate_hz
    return Finding("device", "ok", "; ".join(parts), figures={"sample_rate_hz": rate_hz})


def _describe_reference(board: Board) -> Finding:
    source = f"clock_source = {board.spec.clock_source!r}"
    if board.locked:
        return Finding("reference", "ok", f"{board.name} is locked to {source}")
    advice = "with --transmit, a --receiver on the same reference should find it 0.0 ppm off"
    return Finding("reference", "skipped", f"{board.name} cannot show a lock to {source}", advice)


@contextmanager
def emulated_air(flowgraph: Flowgraph) -> Iterator[Flowgraph]:
    """Run an emulator of the doctor's own, with no nodes on it."""
    done = threading.Event()
    logging.getLogger(Emulator.__module__).setLevel(logging.WARNING)
    with closing(
        Emulator(air_for(flowgraph.with_endpoint("tcp://127.0.0.1:*")), flowgraph.security)
    ) as emulator:
        emulator.clock.running = True

        def serve() -> None:
            while not done.is_set():
                emulator.step()

        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        try:
            yield flowgraph.with_endpoint(emulator.endpoint)
        finally:
            done.set()
            thread.join()
