"""Makes one observation of several passes that put the same question to the same nodes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.scheme.signals import Observation

_MEANS = (
    *("values", "square_sums", "unbiased_square_sums", "noise_mean", "foreign", "gains"),
    *("noise_mean_variance", "node_gain_variance", "common_gain_variance", "gain_errors"),
)


def likeness(observations: Sequence[Observation]) -> Floats:
    """Return the correlations of passes' errors from fading: those of the gains' errors in them."""
    errors = np.array([seen.gain_errors for seen in observations])
    norms = np.linalg.norm(errors, axis=1, keepdims=True)
    directions = errors / np.maximum(norms, 1e-300)
    return np.asarray(directions @ directions.T)


def merge(pieces: Sequence[Observation]) -> Observation:
    """Average by symbols. Random errors fall with each piece, and fading's as far as it differs."""
    if len(pieces) == 1:
        return pieces[0]
    symbols = [seen.query.slot_symbols for seen in pieces]
    weights = np.divide(symbols, sum(symbols))

    def stacked(name: str) -> Floats:
        return np.array(np.broadcast_arrays(*(getattr(seen, name) for seen in pieces)))

    shares = weights[:, None] * np.sqrt(stacked("scatter_variance"))
    means: dict[str, Any] = {name: weights @ stacked(name) for name in _MEANS}
    return replace(
        pieces[-1],
        **means,
        query=replace(pieces[-1].query, slot_symbols=sum(symbols)),
        cross_term_variance=weights**2 @ stacked("cross_term_variance"),
        noise_variance=weights**2 @ stacked("noise_variance"),
        scatter_variance=(shares * (likeness(pieces) @ shares)).sum(axis=0),
        noise_dimensions=sum(seen.noise_dimensions for seen in pieces),
        overdriven=any(seen.overdriven for seen in pieces),
        trusted=all(seen.trusted for seen in pieces),
        beyond_span=any(seen.beyond_span for seen in pieces),
    )
