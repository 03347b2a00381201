"""The built-in schemes by name. Each name gives a `Scheme` for a function on a medium."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

from sdr_comac.errors import ConfigError
from sdr_comac.scheme.aggregate import Aggregate, built_in
from sdr_comac.scheme.balanced import BalancedScheme
from sdr_comac.scheme.base import Medium, Scheme
from sdr_comac.scheme.count import CountScheme
from sdr_comac.scheme.deviation import DeviationScheme
from sdr_comac.scheme.histogram import HistogramScheme
from sdr_comac.scheme.paper import PaperScheme
from sdr_comac.scheme.rank import RankScheme
from sdr_comac.scheme.tdma import TdmaScheme
from sdr_comac.scheme.vectors.mean import VectorMeanScheme
from sdr_comac.scheme.vectors.vote import VectorVoteScheme

SchemeMaker: TypeAlias = Callable[[Aggregate, Medium], Scheme]

_NOT_A_SUM: dict[str, SchemeMaker] = (
    dict.fromkeys(("max", "min", "median", "quantile"), RankScheme)
    | dict.fromkeys(("std", "variance"), DeviationScheme)
    | dict.fromkeys(("histogram", "count_above", "alarm", "vote"), HistogramScheme)
    | {"vector_vote": VectorVoteScheme}
)
_ON_SUBCARRIERS: dict[str, SchemeMaker] = {
    "vector_mean": VectorMeanScheme,
    "vector_vote": VectorVoteScheme,
}


def _balanced(aggregate: Aggregate, medium: Medium) -> Scheme:
    if aggregate.name == "count":
        return CountScheme(aggregate, medium)
    return _NOT_A_SUM.get(aggregate.name, BalancedScheme)(aggregate, medium)


def _paper(aggregate: Aggregate, medium: Medium) -> Scheme:
    if aggregate.name == "max":  # The paper's maximum is a q-norm.
        norm = built_in("norm_max", aggregate.domain, q=aggregate.q)
        aggregate = replace(norm, label=aggregate.label)
    return _NOT_A_SUM.get(aggregate.name, PaperScheme)(aggregate, medium)


def _ofdm(aggregate: Aggregate, medium: Medium) -> Scheme:
    if aggregate.name not in _ON_SUBCARRIERS:
        raise ConfigError(f"ofdm computes {' and '.join(_ON_SUBCARRIERS)}, not {aggregate.label}")
    return _ON_SUBCARRIERS[aggregate.name](aggregate, medium)


SCHEMES: dict[str, SchemeMaker] = {
    "balanced": _balanced,
    "paper": _paper,
    "tdma": TdmaScheme,
    "ofdm": _ofdm,
}
