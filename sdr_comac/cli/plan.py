"""`comac plan`: the symbols and air time that a wanted error costs."""

import json
from dataclasses import asdict
from typing import TYPE_CHECKING

from sdr_comac.analysis.pools import Workers
from sdr_comac.cli.flags import Flag, FlowgraphArgument, JsonFlag, Overrides, Table, with_flags
from sdr_comac.cli.network_flags import CHANNEL_FLAGS, FUNCTION_FLAGS, NETWORK_FLAGS
from sdr_comac.cli.radio_flags import RADIO_FLAGS
from sdr_comac.cli.report import WORKER_FLAGS, print_table
from sdr_comac.cli.used_flags import check_flags
from sdr_comac.common.section import validate
from sdr_comac.config.load import load_flowgraph
from sdr_comac.config.unused import Party
from sdr_comac.errors import ConfigError
from sdr_comac.planning.requirements import Requirements

if TYPE_CHECKING:
    from sdr_comac.planning.plan import Option

HEADINGS = ("scheme", "symbols", "inverts", "rms error", "error", "air ms", "results/s", "")
MARKS = {"closed form": "c", "simulation": "s", "extrapolation": "x"}

_WANTED = Table(Requirements, "wanted.")
_WANTED_FLAGS = [
    _WANTED.flag("--error", float),
    _WANTED.flag("--outage", float),
    _WANTED.flag("--symbols", int, "M"),
    _WANTED.flag("--spread", float),
    _WANTED.flag("--mean", float),
    Flag("--scheme", "network.scheme", str, "Your own, to plan beside the rest.", "FILE.py:NAME"),
    _WANTED.flag("--simulated-nodes", int, "K"),
    _WANTED.flag("--simulated-rounds", int, "N"),
    *(flag for flag in WORKER_FLAGS if flag.name == "--workers"),
]
_BORROWED = (
    *("--nodes", "--snr-db", "--seed", "--range"),
    *("--channel", "--doppler", "--trace", "--antennas"),
    *("--board", "--duty-cycle", "--sample-rate"),
)
_NETWORK_FLAGS = [
    flag
    for flag in (*NETWORK_FLAGS, *FUNCTION_FLAGS, *CHANNEL_FLAGS, *RADIO_FLAGS)
    if flag.name in _BORROWED
]


@with_flags(Wanted=_WANTED_FLAGS, Network=_NETWORK_FLAGS)
def command(
    flowgraph: FlowgraphArgument = None, as_json: JsonFlag = False, *, overrides: Overrides
) -> None:
    """Predict what the mean costs in each scheme and in TDMA, and say which to use."""
    from sdr_comac.planning.plan import Plan

    workers = validate(Workers, {"workers": overrides.pop("workers", None)}, "plan")
    keys = {
        key.removeprefix("wanted."): overrides.pop(key)
        for key in list(overrides)
        if key.startswith("wanted.")
    }
    graph, wanted = load_flowgraph(flowgraph, overrides), validate(Requirements, keys, "plan")
    if [function.name for function in graph.network.function] != ["mean"]:
        raise ConfigError(f"{flowgraph}: plan predicts the mean, and no other function")
    if graph.readings.file and not (wanted.spread and graph.network.nodes):
        raise ConfigError(f"{flowgraph}: plan does not read readings; give --nodes and --spread")
    check_flags(graph, Party.PLAN, overrides)
    plan = Plan(graph, wanted)
    options = plan.options(workers)
    if as_json:
        for option in options:
            print(json.dumps(asdict(option)))
        return
    board = f", board {graph.radio.board}" if graph.radio.board else ""
    print(
        f"{graph.num_nodes} nodes reading {plan.readings.mean:.4g} ± {plan.readings.spread:.3g}, "
        f"at {graph.network.snr_db:g} dB on channel {graph.channel.model}{board}. "
        f"{100 * wanted.outage:.3g} % of results miss `error`.\n"
    )
    print_table([HEADINGS, *map(_cells, options)])
    simulated = min(graph.num_nodes, wanted.simulated_nodes)
    print(
        f"\nc: a closed form. s: a short simulation of {simulated} nodes. "
        "x: extrapolated from it to more nodes or symbols."
    )
    print("Tones are frequency division, not a sum in the air: the receiver could read each node.")
    print("", *_advice(options, wanted_error=wanted.error is not None), sep="\n")


def _cells(option: "Option") -> list[str]:
    air_ms = option.air_time_s and 1000 * option.air_time_s
    bits = f", Q = {option.bits}" if option.bits else ""
    return [
        option.scheme + (", tones" if option.sequences == "tones" else bits),
        str(option.symbols or "-"),
        option.inverts or "-",
        *(_marked(figure, option.error_from) for figure in (option.rmse, option.error)),
        *(_marked(figure, option.air_time_from) for figure in (air_ms, option.results_per_s)),
        option.note,
    ]


def _marked(figure: float | None, source: str | None) -> str:
    if figure is None or source is None:
        return "-"
    return f"{float(f'{figure:.3g}'):g} {MARKS[source]}"


def _advice(options: "list[Option]", wanted_error: bool) -> list[str]:
    lines = [
        f"Use --scheme {o.scheme} "
        + (f"--bits {o.bits}" if o.bits else f"--sequences {o.sequences} --symbols {o.symbols}")
        for o in options
        if o.recommended
    ] or ["No scheme of comac will do. Allow a larger error or more symbols, or raise the SNR."]
    merit = "take less air time" if wanted_error else "be more accurate"
    return lines + [
        f"TDMA would {merit} with --range narrowed to 4 spreads either side of the mean."
        for option in options
        if option.best and not option.recommended
    ]
