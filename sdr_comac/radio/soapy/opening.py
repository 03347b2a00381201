"""Opens the boards that radio settings name, and refuses settings that cannot work."""

import re
from contextlib import ExitStack

import numpy as np

from sdr_comac.common.security import is_loopback
from sdr_comac.errors import ConfigError
from sdr_comac.radio.base import Radio
from sdr_comac.radio.profiles import BOARDS
from sdr_comac.radio.resampled import ResampledRadio, rate_ratio
from sdr_comac.radio.soapy.api import RX, TX
from sdr_comac.radio.soapy.board import Board
from sdr_comac.radio.soapy.radio import SoapyRadio
from sdr_comac.radio.spec import RadioSpec, Surroundings

_DITHER_STREAM = 200


def check_board(
    air: Surroundings, spec: RadioSpec, who: str, *, receives: bool, transmits: bool
) -> None:
    """Check one board's settings for the work that it is to do."""
    profile, rate_hz = spec.board_profile(), spec.rate_hz(air.rate_hz)
    remote = "remote" in spec.arguments
    spans = profile.sample_rates_hz
    refusals = {
        f"{profile.title} cannot transmit; it can be the [fusion.receiver]": (
            transmits and profile.tx is None
        ),
        "a real board needs a frequency: set frequency_hz, or --frequency; or the band's "
        "network.center_hz, or --center": (not spec.emulated and spec.frequency_hz is None),
        "nothing transmits until a gain is set: set tx_gain_db, or --tx-gain, and start low": (
            not spec.emulated and transmits and spec.tx_gain_db is None
        ),
        f"{profile.title} has no sample rate of {rate_hz:g} S/s; allowed: "
        + ", ".join(f"{low:g} to {high:g}" for low, high in spans): not profile.has_rate(rate_hz),
        f"the signal needs a sample_rate_hz of {air.rate_hz:g} or more, not {rate_hz:g}: raise "
        "that, or lower network.bandwidth_hz": rate_hz < air.rate_hz,
        "a half-duplex board cannot take turns behind SoapyRemote, whose server never stops "
        "reading; run `comac` on the machine that it is plugged into": (
            remote and profile.half_duplex and receives and transmits
        ),
        "a Pluto's driver ignores `serial`, and would open any board: give its `uri`, which "
        '`SoapySDRUtil --find="driver=plutosdr"` lists': (
            spec.arguments["driver"] == "plutosdr"
            and "serial" in spec.arguments
            and not spec.arguments.keys() & {"uri", "hostname"}
        ),
        "a SoapyRemote server reads ahead, so its virtual board needs channel.realtime = true": (
            remote and spec.emulated and not air.realtime
        ),
        f"a virtual board hears only channel.carrier_hz = {air.carrier_hz:g}; "
        "set that and frequency_hz alike": (
            spec.emulated and spec.frequency_hz not in (None, air.carrier_hz)
        ),
        "a virtual board has no CURVE: keep the endpoint on loopback, or use --insecure-zmq": (
            spec.emulated and not (_on_this_machine(air.endpoint) or air.insecure_zmq)
        ),
        f"the virtual board has no personality {profile.driver!r}; allowed: {', '.join(BOARDS)}": (
            spec.emulated and spec.arguments.get("personality", profile.driver) not in BOARDS
        ),
    }
    for message, applies in refusals.items():
        if applies:
            raise ConfigError(f"{who}: {message}")


def _on_this_machine(endpoint: str) -> bool:
    scheme, _, address = endpoint.partition("://")
    return scheme != "tcp" or is_loopback(address.rpartition(":")[0].strip("[]"))


def open_radio(
    air: Surroundings,
    spec: RadioSpec,
    role: str,
    index: int = 0,
    *,
    receiver: RadioSpec | None = None,
    transmits: bool = True,
    cable: bool = False,
) -> SoapyRadio:
    """Open one board, or a transmitter with a separate `receiver`.

    `role` and `index` are a virtual board's place on the emulator. With `cable` it hears itself.
    """
    who = f"node {index}" if role == "node" else "the fusion center"
    check_board(air, spec, who, receives=receiver is None, transmits=transmits)
    if receiver:
        check_board(air, receiver, "the receiver", receives=True, transmits=False)
    with ExitStack() as stack:

        def open_board(own: RadioSpec, own_role: str, directions: list[int]) -> Board:
            place = {
                "personality": own.board_profile().driver,
                "endpoint": re.sub(r"//(0\.0\.0\.0|\*):", "//127.0.0.1:", air.endpoint),
                "role": own_role,
                "index": str(index),
                "seed": str(air.seed),
                "cable": "1" if cable else "0",
            }
            board = Board(own, place if own.emulated else {})
            stack.callback(board.close)
            board.set_reference()
            # A half-duplex board keeps the last settings that it was given, and starts receiving.
            for direction in directions:
                frequency_hz = own.frequency_hz or air.carrier_hz
                board.set_up(direction, air.rate_hz, frequency_hz)
            return board

        own_directions = [TX] if transmits else []
        if receiver is None:
            own_directions.append(RX)
        own = open_board(spec, role, own_directions)
        radio = SoapyRadio(
            open_board(receiver, "receiver", [RX]) if receiver else own,
            own if transmits else None,
            (receiver or spec).rate_hz(air.rate_hz),
            wall_clock=air.realtime or not spec.emulated,
            max_bits=air.bits if spec.emulated and air.bits else 16,
        )
        stack.pop_all()
    return radio


def at_link_rate(radio: SoapyRadio, air: Surroundings, index: int = 0) -> Radio:
    """Return the radio itself if its boards run at the link's rate, and else one that resamples."""
    sender = radio.transmitter or radio.receiver
    rx_ratio, tx_ratio = (
        rate_ratio(board.spec.rate_hz(air.rate_hz), air.rate_hz)
        for board in (radio.receiver, sender)
    )
    if rx_ratio == tx_ratio == 1:
        return radio
    rng = np.random.default_rng([air.seed, _DITHER_STREAM, index])
    return ResampledRadio(radio, rx_ratio, tx_ratio, sender.profile.bits, rng)
