"""The one interface to a running network, and the truth that its results are given.

    Simulation   all parties in this process, with no sockets: `simulate`, `sweep`, `doctor`, `plan`
    Supervisor   a process for each party: `run`, `demo`, `Network`, and `sweep` on boards

Both run the same nodes and the same fusion center, on the readings of a `Setup`.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from sdr_comac.common.arrays import Floats, Reading
from sdr_comac.launcher.setup import Setup
from sdr_comac.result import Result
from sdr_comac.scheme.base import Scheme


class Engine(ABC):
    """A context manager that starts a network, and stops all of it on the way out."""

    setup: Setup

    @abstractmethod
    def start(self) -> None:
        """Start the parties."""

    @abstractmethod
    def close(self) -> None:
        """Stop all that has been started."""

    @abstractmethod
    def results(self) -> Iterator[Result]:
        """Yield results as they come, for `Setup.num_rounds` or else without end.

        Each has its truth, unless a node has a live sensor or is on a real board.
        """

    def rounds(self) -> Iterator[list[Result]]:
        """Yield the same a round at a time, with one result for each function."""
        results, count = self.results(), len(self.setup.schemes)
        while len(of_round := list(islice(results, count))) == count:
            yield of_round

    def __enter__(self) -> Self:
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def sensor_values(row: Floats, running: ArrayLike | None = None) -> list[Reading | None]:
    """Return what each node's sensor gives: None where any number is NaN, or it is not running.

    >>> sensor_values(np.array([20.0, np.nan, 25.0]), running=[True, True, False])
    [20.0, None, None]
    """
    missing = np.asarray(np.isnan(row.reshape(len(row), -1)).any(axis=1))
    if running is not None:
        missing = missing | ~np.array(running, np.bool_)
    values = row.tolist() if row.ndim == 1 else list(row)
    return [None if absent else value for absent, value in zip(missing, values, strict=True)]


def with_truth(
    results: Sequence[Result], schemes: Sequence[Scheme], readings: Sequence[Reading | None]
) -> list[Result]:
    """Give a round's final results the exact value of their functions, for these readings."""
    return [
        replace(result, truth=scheme.aggregate.truth(readings), has_truth=True)
        for result, scheme in zip(results, schemes, strict=True)
    ]
