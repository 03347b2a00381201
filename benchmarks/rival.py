"""Hands a job to GNU Radio, which runs under the system's Python."""

import os
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.report import Row, figure, interleave

SYSTEM_PYTHON = "/usr/bin/python3"


def run_gnuradio(job: str, **inputs: Any) -> dict[str, Any]:
    """Run one function of `rival_flowgraphs` on these arrays, and return the arrays it gives."""
    with tempfile.TemporaryDirectory() as folder:
        np.savez(Path(folder) / "in.npz", **inputs)
        done = subprocess.run(
            [SYSTEM_PYTHON, Path(__file__).resolve().with_name("rival_flowgraphs.py"), job],
            cwd=folder,
            env=os.environ | {"HOME": folder},
            capture_output=True,
            text=True,
        )
        if done.returncode:
            raise SystemExit(f"this benchmark needs GNU Radio (Debian: gnuradio):\n{done.stderr}")
        with np.load(Path(folder) / "out.npz") as outputs:
            return {key: outputs[key][()] for key in outputs}


def contest(work: str, samples: int, quick: bool, **sides: Callable[[], float]) -> Row:
    """Time `ours`, the `tuned` flowgraph and any `stock` one. Each returns its CPU time."""
    sides["ours"]()  # fills the caches of filters, as GNU Radio plans its FFTs off the clock
    times_s = interleave(3 if quick else 7, **sides)
    ours_s = times_s.pop("ours")
    row = {"Work": work, "Ours": figure(samples / 1e6 / ours_s)}
    for name, theirs_s in times_s.items():
        row[f"GNU Radio, {name}"] = figure(samples / 1e6 / theirs_s)
        row[f"Ours over {name}"] = figure(theirs_s / ours_s)
    return row
