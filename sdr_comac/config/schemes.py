"""The schemes that a flowgraph's functions stand for, checked against the rest of the network."""

from collections.abc import Sequence
from functools import partial

from sdr_comac.channel.spec import MAX_AIR_SAMPLES
from sdr_comac.config.flowgraph import Flowgraph, NetworkSpec
from sdr_comac.config.functions import load_own
from sdr_comac.config.link import schedule_of
from sdr_comac.errors import ConfigError
from sdr_comac.link.query import MAX_SYMBOLS
from sdr_comac.link.timing import Schedule
from sdr_comac.phy.waveform import Waveform
from sdr_comac.scheme.aggregate import Aggregate
from sdr_comac.scheme.base import Budget, Medium, Scheme
from sdr_comac.scheme.catalog import SCHEMES, SchemeMaker
from sdr_comac.scheme.dry_run import refuse_if_always_the_mean
from sdr_comac.scheme.options import make_with_options
from sdr_comac.scheme.random_phase import RandomPhase
from sdr_comac.scheme.vectors.base import OfdmScheme

MAX_BURST_SAMPLES = 28_000_000
MAX_PACKET_AIR_SAMPLES = MAX_AIR_SAMPLES * 3 // 2
"""A burst with one packet is nearly all silence, which takes no memory. The emulator still counts
it, and refuses twice `MAX_AIR_SAMPLES`; the rest of that is left for the presence tones."""
OVERHEAD_GUARDS = 8
"""At most, for the slots of a pass that carry no data."""
MAX_SHORT_LENGTH, MAX_SHORT_GUARD_SYMBOLS = 1000, 1 << 20
"""A vector is short, and has a slot for each power, while its components and the symbols in all
those slots' guards stay within these."""


def schemes_of(
    flowgraph: Flowgraph,
    waveform: Waveform | None = None,
    on_subcarriers: Sequence[str] | None = None,
    *,
    planned: bool = False,
) -> list[Scheme]:
    """Return a scheme for each function.

    A recording brings its own `waveform`, and the labels of what was sent `on_subcarriers`.
    A network that is only `planned` need not fit in the emulator's memory.
    """
    network, nodes, schedule = flowgraph.network, flowgraph.num_nodes, schedule_of(flowgraph)
    medium = Medium(
        nodes, waveform or schedule.waveform, network.sequences == "tones", network.bits
    )
    make = _maker(network)
    aggregates = [function.aggregate(network, network.range) for function in network.function]
    if len({aggregate.length or 1 for aggregate in aggregates}) > 1:
        raise ConfigError("a node has one reading, so all functions need the same `length`")
    key = "max_symbols" if network.tolerance else "symbols"
    symbols, schemes = getattr(network, key), []
    if network.scheme not in SCHEMES:
        on_subcarriers = []  # A user's scheme decides that for itself.
    elif on_subcarriers is None:
        default = network.scheme == "balanced" and not medium.tones
        on_subcarriers = [a.label for a in aggregates if default and _is_long(a, symbols, schedule)]
    for aggregate in aggregates:
        label, weights = aggregate.label, aggregate.weights
        if weights and len(weights) != nodes:
            raise ConfigError(f"{label} has {len(weights)} weights for {nodes} nodes")
        scheme = (SCHEMES["ofdm"] if label in on_subcarriers else make)(aggregate, medium)
        schemes.append(scheme)
        if symbols > MAX_SYMBOLS and not isinstance(scheme, OfdmScheme):
            raise ConfigError(f"network.{key} = {symbols}: {label} takes at most {MAX_SYMBOLS}")
        if symbols < (needed := scheme.min_symbols()) and medium.tones:
            raise ConfigError(
                f"too many nodes for tones: {nodes} nodes need slots of {nodes} symbols, so "
                f"{label} needs {needed} symbols, not {symbols}; raise network.{key} "
                "(--symbols) or use --sequences random"
            )
        if symbols < needed:
            raise ConfigError(f"network.{key} = {symbols}: {label} needs {needed} or more")
        budget = Budget(symbols, network.snr_db, guard_symbols=schedule.guard_symbols())
        _check_size(scheme, budget, schedule, flowgraph.emulated and not planned)
        if network.scheme not in SCHEMES:
            refuse_if_always_the_mean(partial(make, aggregate, medium))
    return schemes


def _maker(network: NetworkSpec) -> SchemeMaker:
    options = network.scheme_options or {}
    if network.scheme not in SCHEMES:
        return partial(make_with_options, load_own(network.scheme, Scheme), given=options)
    if options:
        raise ConfigError(
            f"the scheme {network.scheme} has no option {min(options)[:80]!r}: options are for a "
            "scheme of your own, as in --scheme FILE.py:NAME"
        )
    return SCHEMES[network.scheme]


def _is_long(aggregate: Aggregate, symbols: int, schedule: Schedule) -> bool:
    """Say whether a mean of vectors is beyond the balanced scheme's slots, or has weights."""
    slots = 2 * (aggregate.length or 0)
    return aggregate.name == "vector_mean" and (
        slots > 2 * MAX_SHORT_LENGTH
        or slots * RandomPhase.min_slot_symbols > symbols
        or slots * schedule.guard_symbols() > MAX_SHORT_GUARD_SYMBOLS
        or bool(aggregate.weights)
    )


def _check_size(scheme: Scheme, budget: Budget, schedule: Schedule, emulated: bool) -> None:
    """Refuse a pass that would not fit in memory. Each slot brings a guard with it."""
    query = scheme.slots(budget)
    symbols = query.symbols + (query.num_slots + OVERHEAD_GUARDS) * schedule.guard_symbols()
    burst, limit = symbols * schedule.waveform.samples_per_symbol, MAX_BURST_SAMPLES
    if emulated:
        on_air = MAX_PACKET_AIR_SAMPLES if scheme.packed_slots else MAX_AIR_SAMPLES
        limit = min(limit, on_air // scheme.medium.num_nodes)
    if burst > limit:
        raise ConfigError(
            f"{scheme.aggregate.label}: a pass would take {burst} samples, guards included; the "
            f"limit for this network is {limit}. Use fewer symbols, bins, components or nodes"
        )
