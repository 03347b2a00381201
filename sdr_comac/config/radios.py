"""Opens the radio that a flowgraph names."""

from collections.abc import Iterator

from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.errors import ConfigError
from sdr_comac.radio.base import Radio
from sdr_comac.radio.emulator import Connection, EmulatorRadio, Role
from sdr_comac.radio.spec import RadioSpec, Surroundings

_NEED_NO_BOARD = frozenset({"board", "device", "duty_cycle"})


def surroundings_of(flowgraph: Flowgraph) -> Surroundings:
    """Return what a board needs to know of its network."""
    channel = flowgraph.channel
    return Surroundings(
        rate_hz=flowgraph.link_rate_hz,
        endpoint=channel.endpoint,
        carrier_hz=flowgraph.carrier_hz,
        realtime=channel.realtime,
        seed=flowgraph.network.seed,
        bits=channel.impairments().bits,
        insecure_zmq=flowgraph.security.insecure_zmq,
    )


def open_node_radio(flowgraph: Flowgraph, index: int) -> Radio:
    """Open a node's radio."""
    return _open(flowgraph, flowgraph.node_radio(index), "node", index, None)


def open_fusion_radio(flowgraph: Flowgraph) -> Radio:
    """Open the fusion center's radio, with its separate receiver if it has one."""
    return _open(flowgraph, flowgraph.fusion_radio(), "fusion", 0, flowgraph.fusion_receiver())


def check_radios(flowgraph: Flowgraph) -> None:
    """Refuse what cannot work on one machine, before any process starts. This opens no device."""
    _check_network(flowgraph)
    if not any(spec.soapy for spec in flowgraph.radios()):
        return
    from sdr_comac.radio.soapy.binding import module_for
    from sdr_comac.radio.soapy.opening import check_board

    users: dict[tuple[tuple[str, str], ...], str] = {}
    boards = [entry for entry in _radios(flowgraph) if entry[1].soapy]
    for who, spec, receives, transmits in boards:
        check_board(surroundings_of(flowgraph), spec, who, receives=receives, transmits=transmits)
        first = users.setdefault(tuple(sorted(spec.arguments.items())), who)
        if first != who and not spec.emulated:
            raise ConfigError(
                f"{first} and {who} both have device = {spec.device!r}: give each its own serial, "
                "or let one node's board stand in for others with `host`"
            )
    for spec in flowgraph.radios():
        if spec.soapy:
            module_for(spec.arguments, spec.board_profile())


def _open(
    flowgraph: Flowgraph, spec: RadioSpec, role: Role, index: int, receiver: RadioSpec | None
) -> Radio:
    _check_network(flowgraph)
    if spec.soapy:
        from sdr_comac.radio.soapy.opening import at_link_rate, open_radio

        air = surroundings_of(flowgraph)
        return at_link_rate(open_radio(air, spec, role, index, receiver=receiver), air, index)
    connection = Connection(flowgraph.channel.endpoint, flowgraph.security)
    name = (flowgraph.node_spec(index).name or f"#{index}") if role == "node" else None
    return EmulatorRadio(connection, role, index, flowgraph.link_rate_hz, name)


def _radios(flowgraph: Flowgraph) -> Iterator[tuple[str, RadioSpec, bool, bool]]:
    """Yield each radio's user and settings, and whether it receives and transmits."""
    receiver = flowgraph.fusion_receiver()
    yield "the fusion center", flowgraph.fusion_radio(), receiver is None, True
    if receiver:
        yield "the receiver", receiver, True, False
    for index in flowgraph.stations():
        yield (
            flowgraph.node_spec(index).name or f"node {index}",
            flowgraph.node_radio(index),
            True,
            True,
        )


def _check_network(flowgraph: Flowgraph) -> None:
    """Refuse radios that cannot work together, wherever each of them runs."""
    radios = flowgraph.radios()
    for spec in radios:
        if not spec.soapy and (keys := spec.model_fields_set - _NEED_NO_BOARD):
            raise ConfigError(f"a radio has `{min(keys)}`, which needs a `board` or a `device`")
    if len({spec.emulated for spec in radios}) > 1:
        raise ConfigError("some radios have a real `device` and some not: they share no air")
    if len({spec.frequency_hz for spec in radios} - {None}) > 1:
        raise ConfigError("all radios need the same frequency_hz; `ppm` corrects an oscillator")
    if not (receiver := flowgraph.fusion_receiver()):
        return
    pair = (flowgraph.fusion_radio(), receiver)
    if not all(spec.soapy for spec in pair):
        raise ConfigError(
            "[fusion.receiver] needs a `board` or `device`, and so does its transmitter"
        )
    local = [spec.board_profile() for spec in pair if "remote" not in spec.arguments]
    alike = len(local) == 2 and local[0].driver == local[1].driver
    if alike and local[0].one_per_process and not receiver.emulated:
        raise ConfigError(f"the {local[0].driver} driver opens only one board in a process")
