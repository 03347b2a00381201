"""The errors that a closed form predicts for a point, on its runs' own readings."""

import logging

import numpy as np

from sdr_comac.analysis.closed_form import assumptions_hold, errors_of, has_closed_form
from sdr_comac.common.arrays import Floats
from sdr_comac.config.schemes import schemes_of
from sdr_comac.kit import Scheme
from sdr_comac.sweep.readings import KnownReadings

log = logging.getLogger(__name__)

MAX_ROUNDS = 400
"""Of a point's runs together. Theory is averaged over their first rounds."""


def predicted_errors(runs: list[KnownReadings]) -> list[Floats]:
    """Return equally likely errors for each function; none where no closed form applies."""
    return [_of_scheme(scheme, runs) for scheme in schemes_of(runs[0].flowgraph)]


def _of_scheme(scheme: Scheme, runs: list[KnownReadings]) -> Floats:
    graph, none = runs[0].flowgraph, np.zeros(0)
    if any(node.source for node in graph.node) or not has_closed_form(scheme):
        return none
    if not all(assumptions_hold(run.flowgraph, scheme) for run in runs):
        return none
    runs = runs[:MAX_ROUNDS]
    rounds = range(graph.sweep.warm_up, graph.network.rounds or 0)[: MAX_ROUNDS // len(runs)]
    rows = np.array([run.row(index) for run in runs for index in rounds])
    try:
        errors = errors_of(graph, scheme, rows, graph.network.symbols)
    except Exception as error:  # A user's code may fail in any way. The measurement stands.
        log.warning("%s has no theory, as its own code failed: %r", scheme.aggregate.label, error)
        return none
    return errors if np.isfinite(errors).all() else none
