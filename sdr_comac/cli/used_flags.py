"""Tells the user of a command which of their flags and keys would have no effect."""

from sdr_comac.cli import network_flags, radio_flags, service_flags
from sdr_comac.cli.flags import Overrides
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.unused import Party, check_used

_FLAGS = (
    *network_flags.FUNCTION_FLAGS,
    *network_flags.NETWORK_FLAGS,
    *network_flags.ROUND_FLAGS,
    *network_flags.CHANNEL_FLAGS,
    network_flags.PROCESSES_FLAG,
    *radio_flags.RADIO_FLAGS,
    *service_flags.SERVICE_FLAGS,
    *service_flags.SECURITY_FLAGS,
)


def check_flags(flowgraph: Flowgraph, party: Party, overrides: Overrides) -> None:
    """Warn of or refuse what this party would not use, in the words of the command line."""
    check_used(flowgraph, party, as_flags(overrides))


def as_flags(overrides: Overrides) -> dict[str, str]:
    """Return the flag that has set each key."""
    names = {flag.key: flag.name for flag in _FLAGS}
    return {key: names.get(key, key) for key in overrides}
