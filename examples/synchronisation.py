"""Sweeps coherent AirComp and the built-in schemes from perfect synchronisation to `lab`'s.

    python examples/synchronisation.py --figure synchronisation.png

It takes about two minutes on one core. The channel is `ideal` but for the one error that is swept,
and last it is `lab` itself. Every value counts towards the rms error, `ok` or not.
"""

import argparse
from pathlib import Path

import numpy as np

from sdr_comac import simulate

NODES, RANGE_C, MEAN_C, SPREAD_C = 8, (0, 40), 21, 2
WARM_UP = 3
"""Rounds that are left out, in which the balanced scheme finds the readings' centre."""
SCHEMES = {
    "coherent AirComp": {"scheme": f"{Path(__file__).with_name('coherent.py')}:Coherent"},
    "balanced": {"scheme": "balanced"},
    "balanced, on tones": {"scheme": "balanced", "sequences": "tones"},
    "the paper's": {"scheme": "paper"},
}
ERRORS = {
    "oscillator_ppm": ("oscillator error, ± ppm", [0, 1e-5, 1e-4, 1e-3, 1e-2, 2]),
    "start_error_symbols": ("start error, ± symbols", [0, 0.01, 0.03, 0.1, 0.3, 4]),
}


def measure(keys: dict, channel: dict, options: argparse.Namespace) -> tuple[float, float, float]:
    """Return the rms error, the share of results that are `ok`, and of those that are wrong too."""
    results = []
    for seed in range(options.seeds):
        rows = np.random.default_rng(seed).normal(
            MEAN_C, SPREAD_C, (WARM_UP + options.rounds, NODES)
        )
        results += simulate(rows, channel=channel, range=RANGE_C, seed=seed, **keys)[WARM_UP:]
    errors = [result.value - result.truth for result in results if result.value is not None]
    ok = [result for result in results if result.status == "ok"]
    wrong = [result for result in ok if not result.low <= result.truth <= result.high]
    return np.sqrt(np.mean(np.square(errors))), len(ok) / len(results), len(wrong) / len(results)


def compare(channel: dict, where: str, options: argparse.Namespace) -> np.ndarray:
    """Print and return a row of `measure` for each scheme."""
    rows = [measure(keys, channel, options) for keys in SCHEMES.values()]
    for name, (rms, ok, wrong) in zip(SCHEMES, rows, strict=True):
        print(f"{where:30}{name:20}{rms:10.4f}{ok:8.0%}{wrong:20.0%}", flush=True)
    return np.array(rows)


def draw(curves: dict[str, np.ndarray], on_lab: np.ndarray, path: str) -> None:
    """Plot each error's curves, shaped (values, schemes, 3), and the points of `lab`."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4), layout="constrained")
    *panels, last = figure.subplots(1, 3, sharey=True, width_ratios=(6, 6, 1))
    for panel, (key, (label, values)) in zip(panels, ERRORS.items(), strict=True):
        panel.set_xscale("symlog", linthresh=values[1], linscale=0.6)
        panel.set(xlabel=label, xticks=values, xticklabels=[f"{value:g}" for value in values])
        draw_panel(panel, np.array(values), curves[key])
        panel.set_xlim(-0.3 * values[1], 1.6 * values[-1])
    last.set(xticks=[0], xticklabels=["all of lab"])
    draw_panel(last, np.zeros(1), on_lab[None])
    last.plot([], [], "o", color="gray", mfc="white", label="hollow: under half are ok")
    panels[0].set(ylabel="rms error of the mean, °C", yscale="log")
    figure.legend(*last.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    figure.savefig(path, dpi=110)


def draw_panel(panel, values: np.ndarray, curves: np.ndarray) -> None:
    for index, (name, marker) in enumerate(zip(SCHEMES, "os^D", strict=True)):
        rms, ok, _ = curves[:, index].T
        panel.plot(values, rms, marker=marker, color=f"C{index}", label=name)
        panel.plot(values[ok < 0.5], rms[ok < 0.5], marker, color=f"C{index}", mfc="white")
    panel.grid(alpha=0.3)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=20, help="for each seed")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--figure", help="an image file to draw: PNG, PDF or SVG")
    options = parser.parse_args()
    if min(options.rounds, options.seeds) < 1:
        parser.error("--rounds and --seeds must be 1 or more")

    print(f"{'channel':30}{'scheme':20}{'rms, °C':>10}{'ok':>8}{'ok, but not held':>20}")
    perfect, curves = compare({"model": "ideal"}, "ideal", options), {}
    for key, (_, values) in ERRORS.items():
        rows = [compare({"model": "ideal", key: x}, f"{key} = {x:g}", options) for x in values[1:]]
        curves[key] = np.array([perfect, *rows])
    on_lab = compare({"model": "lab"}, "lab", options)
    if options.figure:
        draw(curves, on_lab, options.figure)


if __name__ == "__main__":
    main()
