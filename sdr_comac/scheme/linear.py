"""Computing ψ(Σφ) in the paper's scheme and in the balanced one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sdr_comac.arrays import Floats, Reading
from sdr_comac.errors import ConfigError
from sdr_comac.result import Value
from sdr_comac.scheme.centring import CentrePlanner
from sdr_comac.scheme.functions import COUNT, GEOMEAN, GEOMEAN_BASE, MEAN, Function, pre_range
from sdr_comac.scheme.query import PowerMap, Query
from sdr_comac.scheme.task import Budget, Estimate, Observation, Passes, Planner, Task
from sdr_comac.scheme.variance import Z_95, gain_variance, log_lambda


@dataclass(frozen=True)
class Total:
    """An estimate of Σφ for each component, which moves by `per_node` with the count."""

    value: Floats
    variance: Floats
    per_node: Floats
    nodes: float
    nodes_variance: float
    used: list[int]


def pool(observations: Sequence[Observation]) -> Total:
    """Weigh by inverse variance the last pass, and the sound earlier ones of the same nodes."""
    last = _fullest(observations)
    used = [
        index
        for index, seen in enumerate(observations)
        if seen is last or (seen.trusted and seen.members == last.members)
    ]
    passes = [observations[index] for index in used]
    nodes = float(np.mean([seen.nodes for seen in passes]))
    random, systematic = np.moveaxis(np.array([_variances(seen) for seen in passes]), 1, 0)
    # One weight a pass, not a component: a component's own noise must not choose its weight.
    weights = 1 / np.maximum((random + systematic).mean(axis=1), 1e-300)
    weights /= weights.sum()
    totals = np.array([seen.query.total(seen.sums, nodes) for seen in passes])
    return Total(
        value=weights @ totals,
        variance=weights**2 @ random + (weights @ np.sqrt(systematic)) ** 2,
        per_node=weights @ np.array([[seen.query.first] for seen in passes]),
        nodes=nodes,
        nodes_variance=sum(seen.nodes_variance for seen in passes) / len(passes) ** 2,
        used=used,
    )


def _fullest(observations: Sequence[Observation]) -> Observation:
    """Return the last pass, unless it lost a node that an earlier one had, and had well enough.

    A node's absence costs about half the span. A short pass with all nodes is usually better.
    """
    last = observations[-1]
    for seen in reversed(observations[:-1]):
        whole = seen.trusted and not seen.spoiled and not seen.nodes_variance
        if whole and seen.nodes > last.nodes:
            error = np.sqrt(np.add(*_variances(seen)).max())
            return seen if error < last.query.second / 2 else last
    return last


def _variances(seen: Observation) -> tuple[Floats, Floats]:
    """Return the variance of each component's total: what averages out, and what does not."""
    if seen.query.power_map == PowerMap.BALANCED:
        random = seen.variance[0::2] + seen.variance[1::2]
        net = seen.sums[0::2] - seen.sums[1::2]
        squares = seen.square_sums[0::2] + seen.square_sums[1::2]
    else:
        random, net, squares = seen.variance + seen.noise_mean_variance, seen.sums, seen.square_sums
    systematic = gain_variance(net, squares, seen.node_gain_variance, seen.common_gain_variance)
    return seen.query.second**2 * random, seen.query.second**2 * systematic


def geomean_noise_bias(query: Query, noise_mean: float, dimensions: float, nodes: float) -> float:
    """Return what to take from Σφ, beyond the noise's mean, to divide the value by λ_M."""
    exponent = noise_mean * query.second * float(np.log(GEOMEAN_BASE)) / nodes
    return float((log_lambda(exponent, dimensions) - exponent) * nodes / np.log(GEOMEAN_BASE))


@dataclass(frozen=True)
class _OnePass:
    """The paper's plan: the whole range mapped onto the power, in one pass."""

    low: float
    span: float
    num_slots: int

    def passes(self, budget: Budget) -> Passes:
        symbols = budget.symbols // self.num_slots
        yield Query(PowerMap.AFFINE, self.low, self.span, self.num_slots, symbols)


class LinearTask(Task):
    """A `Function`, optionally with a weight for each node, or applied to vectors."""

    def __init__(
        self,
        label: str,
        domain: tuple[float, float],
        function: Function,
        *,
        balanced: bool,
        weights: Sequence[float] | None = None,
        num_components: int | None = None,
    ) -> None:
        super().__init__(label, domain)
        self.function = function
        self.balanced = self.adapts_level = balanced
        self.weights = weights
        self.num_components = num_components
        self.needs_count = not balanced or function not in (MEAN, GEOMEAN)
        self.low, self.high = pre_range(function, domain, weights or (1.0,))
        if not max(abs(self.low), abs(self.high)) < 1e37:
            raise ConfigError(f"{label}: pre-processing is not finite and below 1e37 on {domain}")
        if self.low == self.high and not balanced:
            self.low, self.high = min(self.low, 0.0), max(self.high, 0.0)

    def encode(self, reading: Reading, node: int) -> Floats:
        argument = reading if self.num_components else np.ravel(reading)[0]
        try:
            values = np.ravel(np.asarray(self.function.pre(argument), dtype=np.float64))
        except Exception:  # A user's φ may fail on a reading that the range's check did not try.
            values = np.full(self.num_components or 1, np.nan)
        return values * self.weights[node] if self.weights else values

    def value_of_nothing(self) -> Value:
        return 0.0 if self.function is COUNT else None

    def exact(self, readings: Floats, nodes: Sequence[int]) -> Value:
        total = np.sum([self.encode(x, k) for x, k in zip(readings, nodes, strict=True)], axis=0)
        return self._shaped(self._post(total, len(nodes)))

    def min_symbols(self, min_slot_symbols: int) -> int:
        components = self.num_components or 1
        return components * (2 if self.balanced else 1) * min_slot_symbols

    def planner(self) -> Planner:
        if self.balanced:
            return CentrePlanner(self.low, self.high, self.num_components or 1)
        return _OnePass(self.low, self.high - self.low or 1.0, self.num_components or 1)

    def estimate(self, observations: Sequence[Observation]) -> Estimate:
        total, last = pool(observations), observations[-1]
        centre, nodes = total.value, total.nodes
        if self.function is COUNT and self.balanced:
            centre, total = np.array([nodes]), _without_data_error(total)
        if self.function is GEOMEAN and not self.balanced:
            bias = geomean_noise_bias(last.query, last.noise_mean, last.noise_dimensions, nodes)
            if not np.isfinite(bias):
                return Estimate(None, None, None, total.used, ["too_noisy"])
            centre = centre - bias
        value = self._post(centre, nodes)
        reach = Z_95 * np.sqrt(total.variance)
        down, up = (reach, reach) if self.balanced else _score_interval(last, reach)
        ends = np.array([self._post(end, nodes) for end in (centre - down, centre, centre + up)])
        below, above = value - ends.min(axis=0), ends.max(axis=0) - value
        if total.nodes_variance:
            more = Z_95 * float(np.sqrt(total.nodes_variance))
            for_count = [
                self._post(centre + (n - nodes) * total.per_node, n) - value
                for n in (max(nodes - more, 1.0), nodes + more)
            ]
            below = np.hypot(below, np.minimum(np.min(for_count, axis=0), 0.0))
            above = np.hypot(above, np.maximum(np.max(for_count, axis=0), 0.0))
        if not np.all(np.isfinite([value, below, above])):
            return Estimate(None, None, None, total.used, ["not_finite"])
        low, high = self._shaped(value - below), self._shaped(value + above)
        return Estimate(self._shaped(value), low, high, total.used)

    def _post(self, total: Floats, nodes: float) -> Floats:
        """Apply ψ. Noise can push a sum to where ψ has no value: then use the nearest feasible."""
        with np.errstate(all="ignore"):
            return np.array([self._post_one(component, nodes) for component in total])

    def _post_one(self, total: np.float64, nodes: float) -> float:
        for candidate in (total, np.clip(total, nodes * self.low, nodes * self.high)):
            try:
                value = float(self.function.post(candidate, nodes))
            except Exception:  # So may their ψ on a sum. The result then says `not_finite`.
                continue
            if np.isfinite(value):
                return value
        return float("nan")

    def _shaped(self, values: Floats) -> Value:
        if not np.all(np.isfinite(values)):
            return None
        return [float(v) for v in values] if self.num_components else float(values[0])


def _score_interval(seen: Observation, reach: Floats) -> tuple[Floats, Floats]:
    """Return how far a one-slot interval goes down and up, in the manner of Wilson's.

    The interference grows with the sum, so a sum that came out low understates its own error. Each
    end is therefore the true sum from which the measured one lies 1.96 of *its* errors away.
    """
    measured = seen.query.second * np.maximum(seen.sums, 1e-30)
    beating = (Z_95 * seen.query.second) ** 2 * seen.interference_variance
    rest = 1 - np.minimum(beating / measured**2, 0.75)
    middle = measured / rest - measured
    half = np.sqrt(beating + rest * np.maximum(reach**2 - beating, 0.0)) / rest
    return half - middle, half + middle


def _without_data_error(total: Total) -> Total:
    """A balanced count is the roster's or the count slot's: the data slots are silent."""
    return Total(
        total.value, np.zeros(1), np.ones(1), total.nodes, total.nodes_variance, total.used
    )


class NormMaxTask(LinearTask):
    """The paper's maximum: a q-norm, which lies between the maximum and K^(1/q) times it."""

    def __init__(
        self,
        label: str,
        domain: tuple[float, float],
        function: Function,
        *,
        balanced: bool,
        q: float,
        shift: float,
    ) -> None:
        super().__init__(label, domain, function, balanced=balanced)
        self._q, self._shift = q, shift

    def exact(self, readings: Floats, nodes: Sequence[int]) -> Value:
        return float(readings.max())

    def estimate(self, observations: Sequence[Observation]) -> Estimate:
        norm = super().estimate(observations)
        if not isinstance(norm.low, float):
            return norm
        excess = observations[-1].nodes ** (1 / self._q)
        low = self._shift + (norm.low - self._shift) / excess
        return Estimate(norm.value, low, norm.high, norm.used)
