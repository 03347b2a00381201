"""What the paper's scheme and the balanced one share: a function of the form ψ(Σφ)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.errors import ConfigError
from sdr_comac.link.faults import Fault
from sdr_comac.link.query import PowerMap, Query
from sdr_comac.result import Value
from sdr_comac.scheme.aggregate import PARAMETERS, Aggregate
from sdr_comac.scheme.base import Estimate, Medium, Scheme
from sdr_comac.scheme.functions import pre_at, pre_range
from sdr_comac.scheme.merge import likeness
from sdr_comac.scheme.signals import Contribution, LinkBudget, Observation, Statistic
from sdr_comac.scheme.variance import gain_variance

MAX_MAGNITUDE = 1e37
"""Of φ: a beacon carries origin and span as float32."""
POOLED_SHARE = 1 / 16
"""A pass with less of the last one's symbols is left out. It adds little, and as its variance
follows its own sum, a low sum would get too much weight."""


@dataclass(frozen=True)
class Total:
    """An estimate of Σφ for each component, from the passes that are `used`."""

    value: Floats
    variance: Floats
    nodes: float
    used: list[int]


def pool(observations: Sequence[Observation]) -> Total:
    """Weigh by inverse variance the last pass, and the sound earlier ones of the same nodes."""
    last = _fullest(observations)
    used = [
        index
        for index, seen in enumerate(observations)
        if seen is last
        or (
            seen.trusted
            and np.array_equal(seen.senders, last.senders)
            and seen.query.symbols >= POOLED_SHARE * last.query.symbols
        )
    ]
    passes = [observations[index] for index in used]
    nodes = float(np.mean([seen.nodes for seen in passes]))
    random, systematic, scatter = np.moveaxis(np.array([_variances(seen) for seen in passes]), 1, 0)
    # One weight per pass, not per component: a component's own noise must not choose its weight.
    weights = 1 / np.maximum((random + systematic + scatter).mean(axis=1), 1e-300)
    weights /= weights.sum()
    totals = np.array([seen.query.total(seen.values, nodes) for seen in passes])
    shares = weights[:, None] * np.sqrt(scatter)
    # With the weights w, random errors add as Σw²σ², systematic ones as (Σwσ)², and fading's as
    # Σᵢⱼ wᵢσᵢ·ρᵢⱼ·wⱼσⱼ, where ρ is the passes' correlation.
    faded = (shares * (np.maximum(likeness(passes), 0.0) @ shares)).sum(axis=0)
    return Total(
        value=weights @ totals,
        variance=weights**2 @ random + (weights @ np.sqrt(systematic)) ** 2 + faded,
        nodes=nodes,
        used=used,
    )


def _fullest(observations: Sequence[Observation]) -> Observation:
    """Return the last pass, or an earlier sound one that had more nodes.

    A node's absence costs about half the span, so the earlier one must have a smaller error.
    """
    last = observations[-1]
    for seen in reversed(observations[:-1]):
        if seen.trusted and not seen.overdriven and seen.nodes > last.nodes:
            error = np.sqrt(np.sum(_variances(seen), axis=0).max())
            return seen if error < last.query.span / 2 else last
    return last


def _variances(seen: Observation) -> tuple[Floats, Floats, Floats]:
    """Return the variance of each total: what averages out, what does not, and fading's."""
    scatter = np.broadcast_to(seen.scatter_variance, seen.values.shape)
    if seen.query.power_map == PowerMap.BALANCED:
        random, scatter = seen.variance[0::2] + seen.variance[1::2], scatter[0::2] + scatter[1::2]
        net = seen.values[0::2] - seen.values[1::2]
        squares = seen.square_sums[0::2] + seen.square_sums[1::2]
    else:
        random = seen.variance + seen.noise_mean_variance
        net, squares = seen.values, seen.square_sums
    systematic = gain_variance(net, squares, seen.node_gain_variance, seen.common_gain_variance)
    return (
        seen.query.span**2 * random,
        seen.query.span**2 * systematic,
        seen.query.span**2 * scatter,
    )


class LinearScheme(Scheme):
    """Nodes apply φ, the air adds, and the fusion center applies ψ."""

    def __init__(self, aggregate: Aggregate, medium: Medium) -> None:
        super().__init__(aggregate, medium)
        assert aggregate.function is not None
        if aggregate.length and aggregate.weights:
            raise ConfigError(
                f"{aggregate.label} takes no weights with the paper's scheme or tones"
            )
        self.function, self.num_components = aggregate.function, aggregate.length or 1

    @cached_property
    def ends(self) -> tuple[float, float]:
        """φ_min and φ_max."""
        aggregate = self.aggregate
        low, high = pre_range(self.function, aggregate.domain, aggregate.weights or (1.0,))
        if not max(abs(low), abs(high)) < MAX_MAGNITUDE:
            raise ConfigError(
                f"{aggregate.label}: pre-processing is not finite and below 1e37 on "
                f"{aggregate.domain}"
            )
        return low, high

    def pre(self, own: Contribution) -> Floats:
        """Return φ of a node's reading, times its weight; NaN where φ fails."""
        if self.aggregate.length:
            return own.weight * np.ravel(self.function.pre(own.reading))
        return np.array([own.weight * pre_at(self.function, np.ravel(own.reading)[0])])

    def powers(self, own: Contribution, query: Query) -> Floats:
        return query.powers(self.pre(own))

    def predict(self, inputs: Sequence[Contribution], query: Query, link: LinkBudget) -> Statistic:
        _, readings, weights = (np.array(column) for column in zip(*inputs, strict=True))
        values = self.function.pre(readings).reshape(len(inputs), -1) * weights[:, None]
        return self.signalling.predict(query.powers(values), query.slot_symbols, link)

    def conclude(self, total: Total, down: Floats, up: Floats) -> Estimate:
        """Apply ψ to a total and to its interval, which reaches so far down and up."""
        centre, nodes = total.value, total.nodes
        value = self._post(centre, nodes)
        ends = np.array([self._post(centre - down, nodes), value, self._post(centre + up, nodes)])
        below, above = value - ends.min(axis=0), ends.max(axis=0) - value
        if not np.all(np.isfinite([value, below, above])):
            return Estimate(None, None, None, total.used, [Fault.NOT_FINITE])
        low, high = self._shaped(value - below), self._shaped(value + above)
        estimate = Estimate(self._shaped(value), low, high, total.used)
        if self.aggregate.name == "norm_max" and isinstance(low, float):
            # A q-norm lies between the maximum and K^(1/q) times it.
            shift = min(self.aggregate.domain[0], 0.0)
            return replace(estimate, low=shift + (low - shift) / nodes ** (1 / self.aggregate.q))
        return estimate

    def _post(self, total: Floats, nodes: float) -> Floats:
        """Apply ψ. Noise can push a sum to where ψ has no value: then use the nearest feasible."""
        with np.errstate(all="ignore"):
            return np.array([self._post_one(component, nodes) for component in total])

    def _post_one(self, total: np.float64, nodes: float) -> float:
        low, high = self.ends
        feasible = np.float64(min(max(total, nodes * low), nodes * high))
        # A built-in function's value is held to its range later. A user's range is not known.
        built_in = self.aggregate.name in PARAMETERS
        candidates = (total, feasible) if built_in else (feasible, total)
        for candidate in candidates:
            try:
                value = float(self.function.post(candidate, nodes))
            except Exception:  # A user's ψ may fail in any way. The result says `not_finite`.
                continue
            if np.isfinite(value):
                return value
        return float("nan")

    def _shaped(self, values: Floats) -> Value:
        return list(values.tolist()) if self.aggregate.length else float(values[0])
