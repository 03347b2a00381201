"""The flags that describe a network, shared by `run`, `node`, `fusion` and `channel`."""

from pathlib import Path

from sdr_comac.channel.spec import ChannelSpec, Impairments, InterfererSpec
from sdr_comac.cli.flags import Table
from sdr_comac.config.flowgraph import NetworkSpec

NETWORK = Table(NetworkSpec, "network.")
_CHANNEL = Table(ChannelSpec, "channel.")
_IMPAIRMENTS = Table(Impairments, "channel.", shows_defaults=False)  # `--channel` sets those.
_INTERFERER = Table(InterfererSpec, "channel.interferer.")

PROCESSES_FLAG = NETWORK.flag("--processes", int, "N")

FUNCTION_FLAGS = [
    NETWORK.flag("--function", list[str], "NAME"),
    NETWORK.flag("--range", tuple[float, float], "LO HI"),
    NETWORK.flag("--unit", str, "TEXT"),
    NETWORK.flag("--threshold", float),
    NETWORK.flag("--quantile", float),
    NETWORK.flag("--q", float),
    NETWORK.flag("--bins", int),
    NETWORK.flag("--limits", tuple[float, float], "LO HI"),
    NETWORK.flag("--weights", str, "W,W,…"),
    NETWORK.flag("--length", int),
    NETWORK.flag("--floor", float),
]

NETWORK_FLAGS = [
    NETWORK.flag("--network", str, "NAME", key="name"),
    NETWORK.flag("--nodes", int, "K"),
    NETWORK.flag("--scheme", str),
    NETWORK.flag("--scheme-option", list[str], "KEY=VALUE", key="scheme_options"),
    NETWORK.flag("--bits", int, "Q"),
    NETWORK.flag("--sequences", str),
    NETWORK.flag("--symbols", int, "M"),
    NETWORK.flag("--tolerance", float),
    NETWORK.flag("--phases", int),
    NETWORK.flag("--inversion", str),
    NETWORK.flag("--calibration/--no-calibration", bool),
    NETWORK.flag("--power-control/--no-power-control", bool),
    NETWORK.flag("--snr-db", float),
    NETWORK.flag("--seed", int),
    NETWORK.flag("--state", Path, "DIR", key="state_dir"),
]

ROUND_FLAGS = [
    NETWORK.flag("--rounds", int, "N"),
    NETWORK.flag("--interval", float, "SECONDS", key="interval_s"),
]

CHANNEL_FLAGS = [
    _CHANNEL.flag("--channel", str, key="model"),
    _IMPAIRMENTS.flag("--doppler", float, "HZ", key="doppler_hz"),
    _IMPAIRMENTS.flag("--trace", Path, "FILE"),
    _IMPAIRMENTS.flag("--antennas", str),
    _CHANNEL.flag("--impairment", list[str], "FILE.py:NAME"),
    _CHANNEL.flag("--endpoint", str),
    _CHANNEL.flag("--realtime/--no-realtime", bool),
    _INTERFERER.flag("--interferer", Path, "FILE", key="file"),
    _INTERFERER.flag("--interferer-db", float, key="power_db"),
    _CHANNEL.flag("--tap", str, "ENDPOINT"),
    _CHANNEL.flag("--inject", str, "ENDPOINT"),
]
