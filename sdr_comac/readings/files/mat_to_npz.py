"""A program that turns the MAT-file on its standard input into an npz file on its output.

SciPy's parser trusts the file: a damaged one can crash it, or make it ask for any amount of
memory. So it runs in a process of its own, whose one argument is the memory that it may add.
"""

import contextlib
import resource
import sys
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

OPAQUE = np.zeros(2, "V1")
"""Stands for a variable that is no plain matrix."""


def _arrays(values: dict[str, object], prefix: str) -> Iterator[tuple[str, NDArray[Any]]]:
    """Variables, and the fields of structures under names such as `log.t`."""
    for name, value in values.items():
        if isinstance(value, dict):
            yield from _arrays(value, f"{prefix}{name}.")
        elif isinstance(value, np.ndarray | np.generic | complex | float | int | str):
            array = np.asarray(value)
            if array.dtype == object and {*map(type, array.flat)} == {str}:
                array = array.astype(str)
            yield prefix + name, OPAQUE if array.dtype.hasobject else array
        else:
            yield prefix + name, OPAQUE


def _main() -> None:
    from scipy.io import loadmat

    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with contextlib.suppress(OSError, ValueError):
        in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (in_use + int(sys.argv[1]),) * 2)
    warnings.simplefilter("ignore")
    variables = loadmat(sys.stdin.buffer, simplify_cells=True)
    own = {name: value for name, value in variables.items() if not name.startswith("__")}
    with zipfile.ZipFile(sys.stdout.buffer, "w") as archive:
        for name, array in _arrays(own, ""):
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array, allow_pickle=False)


if __name__ == "__main__":
    _main()
