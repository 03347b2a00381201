"""Finds the settings that would have no effect, so that none is ignored in silence.

A flag or an argument is refused if its user would count on something that does not happen, such as
a retention without a store. Any other draws a warning, and so does a key in a file: scripts give
the same flags to every party and every scheme, and a flowgraph serves all commands.
"""

import logging
from collections.abc import Iterator, Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.functions import FunctionParameters
from sdr_comac.errors import ConfigError

log = logging.getLogger(__name__)


class Party(Enum):
    """What is being started: a command, `Network`, `simulate`, or `FusionCenter` on demand."""

    RUN = auto()
    FUSION = auto()
    NODE = auto()
    CHANNEL = auto()
    SWEEP = auto()
    PLAN = auto()
    NETWORK = auto()
    SIMULATE = auto()
    ON_DEMAND = auto()


class Unused(NamedTuple):
    """A dotted key, which stands for those below it too, and why it would have no effect."""

    key: str
    cause: str
    refused: bool = False


_OF_THE_FUSION_CENTER = (
    *(f"network.{key}" for key in FunctionParameters.model_fields),
    *("network.function", "network.range", "network.scheme", "network.scheme_options"),
    *("network.unit", "network.bits", "network.sequences", "network.symbols", "network.phases"),
    *("network.tolerance", "network.max_symbols", "network.inversion", "network.calibration"),
    *("network.power_control", "service", "security.token_file", "security.insecure_http"),
    "security.mqtt_password_file",
)
_OF_THE_EMULATOR = (
    *("channel.doppler_hz", "channel.trace", "channel.antennas", "channel.rice_k_db"),
    *("channel.impairment", "channel.interferer", "channel.tap", "channel.inject"),
)
_OF_PROCESSES = (
    *("network.interval_s", "network.processes", "channel.endpoint", "channel.peer_timeout_s"),
    *("channel.tap", "channel.inject"),
)


def check_used(flowgraph: Flowgraph, party: Party, given: Mapping[str, str]) -> None:
    """Warn of each setting that would have no effect, or refuse it.

    Args:
        flowgraph: With the flags or arguments laid over it.
        given: The dotted keys that flags or arguments have set, each with the user's word for it.
    """
    check_used_by_any([flowgraph], party, given)


def check_used_by_any(
    flowgraphs: Sequence[Flowgraph], party: Party, given: Mapping[str, str]
) -> None:
    """Do as `check_used` for the points of a sweep. It is enough that one of them uses a key."""
    others = _in_all([_left_to_others(each, party) for each in flowgraphs])
    words_by_cause: dict[str, list[str]] = {}
    for key, word in given.items():
        if unused := _covering(others, key):
            words_by_cause.setdefault(unused.cause, []).append(word)
    for unused in _in_all([_without_effect(each, party) for each in flowgraphs]):
        is_set = any(_is_set(each, unused.key) for each in flowgraphs)
        if _covering(others, unused.key) or not is_set:
            continue
        if unused.refused and unused.key in given:
            raise ConfigError(f"{given[unused.key]} would have no effect: {unused.cause}")
        words_by_cause.setdefault(unused.cause, []).append(given.get(unused.key, unused.key))
    for cause, words in words_by_cause.items():
        verb = "has" if len(words) == 1 else "have"
        log.warning("%s %s no effect: %s", ", ".join(words), verb, cause)


def _in_all(findings: Sequence[Iterator[Unused]]) -> list[Unused]:
    """Return the first flowgraph's findings whose keys all the others have too."""
    first, *rest = findings
    keys = [{unused.key for unused in each} for each in rest]
    return [unused for unused in first if all(unused.key in each for each in keys)]


def _covering(entries: list[Unused], key: str) -> Unused | None:
    return next((each for each in entries if f"{key}.".startswith(f"{each.key}.")), None)


def _is_set(flowgraph: Flowgraph, dotted: str) -> bool:
    name, _, key = dotted.partition(".")
    table = getattr(flowgraph, name)
    return bool(getattr(table, key) != type(table).model_fields[key].default)


def _left_to_others(flowgraph: Flowgraph, party: Party) -> Iterator[Unused]:
    """Yield the keys that this party does not read, though another may."""
    if party in (Party.NODE, Party.CHANNEL):
        read = _read_by_a_node(flowgraph) if party is Party.NODE else set()
        for key in _OF_THE_FUSION_CENTER:
            if key not in read:
                yield Unused(key, "the fusion center decides that")
    if party in (Party.NODE, Party.FUSION, Party.ON_DEMAND):
        yield from (Unused(key, "`comac channel` makes the air") for key in _OF_THE_EMULATOR)
    if party in (Party.FUSION, Party.ON_DEMAND, Party.CHANNEL):
        yield Unused("network.state_dir", "only nodes keep a state")
    has_board = any(radio.soapy for radio in flowgraph.radios())
    if party in (Party.FUSION, Party.ON_DEMAND) and not has_board:
        yield Unused("network.seed", "the fusion center draws nothing from it")
    if party is Party.CHANNEL:
        yield Unused("network.name", "the air carries any network")
    if party in (Party.NETWORK, Party.ON_DEMAND):
        yield Unused("network.rounds", "each call of `compute` is one round")
    if party is Party.ON_DEMAND:
        yield Unused("network.interval_s", "a round begins when `compute` is called")
        yield Unused("network.processes", "the nodes run elsewhere")
    if party is Party.SIMULATE:
        cause = "`simulate` has no processes, sockets or wall clock"
        yield from (Unused(key, cause) for key in (*_OF_PROCESSES, "service"))
    shows_unit = party is Party.SWEEP or flowgraph.service.http or flowgraph.service.record
    if not shows_unit:
        yield Unused("network.unit", "there is no live page (--http) to show it")


def _read_by_a_node(flowgraph: Flowgraph) -> set[str]:
    """A node loads its operator's own code, and generates or checks readings by the range."""
    keys = set()
    if any(node.source and node.source.inbox for node in flowgraph.node):
        keys |= {"network.function", "network.length", "network.range", "network.symbols"}
    if ":" in flowgraph.network.scheme:
        keys.add("network.scheme")
    if any(":" in function.name for function in flowgraph.network.function):
        keys |= {"network.function", "network.range"}
    if not (flowgraph.readings.file or any(node.source for node in flowgraph.node)):
        keys.add("network.range")
    return keys


def _without_effect(flowgraph: Flowgraph, party: Party) -> Iterator[Unused]:
    """Yield the keys that other keys make pointless, whether or not they are set."""
    if party is Party.PLAN:  # It tries every scheme, and starts no service.
        yield from _of_the_air(flowgraph)
        return
    yield from _of_the_computation(flowgraph)
    yield from _of_the_air(flowgraph)
    yield from _of_the_service(flowgraph)


def _of_the_computation(flowgraph: Flowgraph) -> Iterator[Unused]:
    network = flowgraph.network
    for key in network.parameters():
        takers = [function for function in network.function if key in function.takes]
        heirs = [function for function in takers if key not in function.parameters()]
        if not heirs:
            cause = f"{takers[0].title} has a `{key}` of its own in the flowgraph"
            yield Unused(f"network.{key}", cause, refused=True)
        only_max = {function.name for function in heirs} == {"max"}
        if only_max and network.scheme in ("balanced", "tdma"):
            yield Unused("network.q", "only the paper's scheme takes max as a q-norm")
    if network.scheme in ("balanced", "paper", "ofdm"):
        yield Unused("network.bits", "only tdma sends bits")
    if network.scheme == "tdma":
        yield Unused("network.symbols", "tdma takes the symbols that its packets need")
    if not network.tolerance:
        yield Unused("network.max_symbols", "there is no `tolerance`")


def _of_the_air(flowgraph: Flowgraph) -> Iterator[Unused]:
    boards = [radio.soapy for radio in flowgraph.node_radios()]
    if all(boards):
        yield Unused("network.processes", "each board has a process of its own")
    if flowgraph.network.bandwidth_hz and not any(radio.soapy for radio in flowgraph.radios()):
        yield Unused("network.sample_rate_hz", "without a board, the bandwidth sets the rate")
    if not flowgraph.emulated:
        for key in sorted(flowgraph.channel.model_fields_set):
            yield Unused(f"channel.{key}", "real boards are on no emulated air")
        return
    channel = flowgraph.channel.impairments()
    if channel.trace:
        for key in ("doppler_hz", "rice_k_db"):
            yield Unused(f"channel.{key}", "the trace is the fading")
    elif channel.fading == "none":
        for key in ("doppler_hz", "antennas", "rice_k_db"):
            yield Unused(f"channel.{key}", "this channel has no fading")
    elif channel.fading == "rayleigh":
        yield Unused("channel.rice_k_db", "Rayleigh fading has no direct path")
    if not channel.has_shadows:
        yield Unused("channel.shadow_db", "nothing moves in this channel")
    if flowgraph.channel.model != "anywhere":  # That draws the levels which are not given.
        for signal, level_db in (("spur", channel.spur_db), ("blocker", channel.blocker_db)):
            if level_db == "off":
                yield Unused(f"channel.{signal}_offset_hz", f"there is no `{signal}_db`")
    if not channel.phase_noise_deg:
        yield Unused("channel.phase_noise_corner_hz", "there is no `phase_noise_deg`")


def _of_the_service(flowgraph: Flowgraph) -> Iterator[Unused]:
    service, security = flowgraph.service, flowgraph.security
    if not service.store:
        yield Unused("service.retention_days", "there is no store (--store)", refused=True)
    if not service.record:
        yield Unused("service.record_max_mb", "there is no recording (--record)", refused=True)
    if not service.mqtt:
        yield Unused("security.mqtt_password_file", "there is no broker (--mqtt)", refused=True)
    if not service.http:
        cause = "there is no HTTP server (--http)"
        yield Unused("security.token_file", cause, refused=True)
        yield Unused("security.insecure_http", cause)
        yield Unused("service.unhealthy_after_s", cause)
    elif security.token_file:
        yield Unused("security.insecure_http", "the server has a token, and asks for it")
    if not security.key_file:
        cause = "beacons have a counter only with a network key (--key-file)"
        yield Unused("security.max_beacon_age_s", cause)
        yield Unused("service.min_beacon_counter", cause)
