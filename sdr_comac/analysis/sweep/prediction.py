"""The errors that theory predicts for a run, on that run's own readings."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtri

from sdr_comac.analysis.forecast import Forecaster, peak_shares
from sdr_comac.arrays import Floats
from sdr_comac.config.flowgraph import Flowgraph

ROWS, QUANTILES = 4, 500


def predicted_errors(
    flowgraph: Flowgraph, row: Callable[[int], Floats], rounds: range
) -> list[Floats]:
    """Return equally likely errors for each function; none where there is no prediction."""
    network, found = flowgraph.network, []
    normal, shares = ndtri((np.arange(QUANTILES) + 0.5) / QUANTILES), peak_shares(flowgraph)
    rows = [row(index) for index in rounds[:: 1 + len(rounds) // ROWS]]
    for function in network.function:
        known = function.name in ("mean", "sum") and network.scheme in ("paper", "balanced")
        known = known and not network.tolerance and bool(np.isfinite(rows).all())
        graph = flowgraph.with_network(function=[function])
        rmse = [Forecaster(graph, x, shares).forecast(network.symbols).rmse for x in rows * known]
        found.append(np.outer(rmse, normal).ravel())
    return found
