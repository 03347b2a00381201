"""The errors that theory predicts for a run, on that run's own readings."""

import logging

import numpy as np

from sdr_comac.analysis.fading import Fading
from sdr_comac.analysis.forecast import Forecaster
from sdr_comac.analysis.sweep.readings import KnownReadings
from sdr_comac.arrays import Floats
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.schemes import schemes_of
from sdr_comac.scheme.histogram import HistogramScheme
from sdr_comac.scheme.rank import RankScheme

log = logging.getLogger(__name__)

MAX_ROUNDS = 400
"""Of a point's runs together. Theory is averaged over their first rounds."""


def predicted_errors(runs: list[KnownReadings]) -> list[Floats]:
    """Return equally likely errors for each function; none where there is no prediction."""
    first = runs[0].flowgraph
    network, warm_up = first.network, first.sweep.warm_up
    if any(node.source for node in first.node) or runs[0].length:
        return [np.zeros(0)] * len(network.function)
    runs = runs[: max(MAX_ROUNDS // (network.rounds or 1), 2)]
    rounds = range(min(network.rounds or 0, warm_up + MAX_ROUNDS // len(runs)))
    tables, fading = [np.array([*map(run.row, rounds)]) for run in runs], Fading(first)
    graphs = [first.with_network(function=[function]) for function in network.function]
    return [_of_function(graph, fading, tables) for graph in graphs]


def _of_function(flowgraph: Flowgraph, fading: Fading, tables: list[Floats]) -> Floats:
    network, [scheme] = flowgraph.network, schemes_of(flowgraph)
    unequal = network.calibration is False or network.inversion == "off"
    unplanned = network.tolerance or (unequal and flowgraph.channel.model != "ideal")
    if isinstance(scheme, RankScheme | HistogramScheme) or (unplanned and not scheme.digital):
        return np.zeros(0)
    try:
        models = (Forecaster(flowgraph, fading, rows, network.symbols) for rows in tables)
        errors = np.concatenate(
            [model.forecast(flowgraph.sweep.warm_up).errors for model in models]
        )
    except Exception as error:  # A user's scheme need not be able to predict.
        log.warning("%s has no prediction: %r", scheme.aggregate.label, error)
        return np.zeros(0)
    return errors if np.isfinite(errors).all() else np.zeros(0)
