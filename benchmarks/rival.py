"""Hands a job to GNU Radio, which runs under the system's Python."""

import os
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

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
