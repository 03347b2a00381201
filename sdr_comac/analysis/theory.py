"""Closed forms for the error of computing over the air. This module is public.

Equation and lemma numbers are those of M. Goldenbaum and S. Stańczak, "Robust Analog Function
Computation via Wireless Multiple-Access Channels", in the submitted version. The variances come
from the code that gives the fusion center its intervals.

The functions share these arguments:

    readings        x, of shape (..., K): the last axis runs over the nodes
    sensing_range   [s_min, s_max], which g maps onto [0, P_max]; [s′, s_max] for the geometric mean
    symbols         M, the data symbols of one result
    snr_db          P_max / σ² in dB, where σ² is the complex noise power per symbol
    epsilon         ε, an error as a share of the sensing range's width (Definition 4)

Each result is conditional on the readings, and has their shape without the last axis; `epsilon`
broadcasts against that. The paper's integrals (27) and (32) are the mean of such results over many
rows of readings. An impossible argument raises `sdr_comac.ComacError`.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from sdr_comac.common.arrays import Floats
from sdr_comac.errors import ConfigError
from sdr_comac.link.query import PowerMap, Query
from sdr_comac.scheme import variance

__all__ = [
    "LogNormal",
    "NoiseMoments",
    "balanced_variance",
    "chebyshev_bound",
    "geomean_lognormal",
    "geomean_outage",
    "lambda_m",
    "mean_outage",
    "mean_variance",
    "noise_moments",
]


class NoiseMoments(NamedTuple):
    """Moments of Δ = Δ₁ + Δ₂ + Δ₃ in ‖y‖² = M·Σp + Δ. For large M, Δ is normal (Corollary 1).

    Attributes:
        mean: E[Δ] = E[Δ₃] = M·σ². The other two terms have zero mean, (15) and (18).
        interference: Var[Δ₁] = M·((Σp)² − Σp²), nodes beating with each other (16).
        cross: Var[Δ₂] = 2M·σ²·Σp, nodes beating with the noise (19).
        noise: Var[Δ₃] = M·σ⁴, the noise's own energy (20).
    """

    mean: float
    interference: Floats
    cross: Floats
    noise: float

    @property
    def variance(self) -> Floats:
        """Var[Δ] = M·((Σp + σ²)² − Σp²), as the terms are uncorrelated (22)."""
        return self.interference + self.cross + self.noise


class LogNormal(NamedTuple):
    """A variable whose natural logarithm has the mean `mu` and the deviation `sigma`."""

    mu: float
    sigma: Floats


def noise_moments(powers: ArrayLike, *, noise_power: float, symbols: int) -> NoiseMoments:
    """Return the moments of the three noise terms of (10).

    `powers` is p, of shape (..., K), and `noise_power` is σ²: both linear, and in the same unit.

    >>> moments = noise_moments([1.0, 2.0], noise_power=0.5, symbols=100)
    >>> moments.mean, float(moments.interference), float(moments.cross), moments.noise
    (50.0, 400.0, 300.0, 25.0)
    """
    p = _per_node("powers", powers, 0.0, math.inf)
    _require(0 <= noise_power < math.inf, f"noise_power must be 0 or more, not {noise_power}")
    _require_symbols(symbols, 1)
    total, scale = p.sum(axis=-1), float(symbols) ** 2
    return NoiseMoments(
        mean=symbols * noise_power,
        interference=scale * variance.cross_term_variance(total, (p * p).sum(axis=-1), symbols),
        cross=scale * variance.noise_variance(total, noise_power, symbols, 0),
        noise=symbols * noise_power**2,
    )


def mean_variance(
    readings: ArrayLike,
    *,
    sensing_range: tuple[float, float],
    symbols: int,
    snr_db: float,
    tones: bool = False,
) -> Floats:
    """Return the variance of the paper's mean estimate (24), in the readings' unit squared.

    It is Var[Δ]·((s_max − s_min) / (K·M·P_max))², from (26). With `tones`, each node sends its
    own orthogonal tone: Δ₁ vanishes, and the detector takes in K dimensions of noise, not M.

    >>> room = [21.0] * 50
    >>> round(float(mean_variance(room, sensing_range=(-55, 130), symbols=1000, snr_db=20)**0.5), 2)
    2.38
    """
    low, high = _ends(sensing_range)
    x, query = (
        _per_node("readings", readings, low, high),
        Query(1, 0, (low, high - low), PowerMap.AFFINE),
    )
    return _mean_variance(x, query, symbols, snr_db, tones)


def balanced_variance(
    readings: ArrayLike,
    *,
    centre: float,
    span: float,
    symbols: int,
    snr_db: float,
    tones: bool = False,
) -> Floats:
    """Return the variance of the balanced scheme's mean, for one pass, in the unit squared.

    A node sends P_max·|x − centre| / span in one of two slots of M/2 symbols, by the sign of
    x − centre, and the receiver subtracts the energies. Each slot has the variance (22), or that
    of `tones`, so the result is (Var[Δ₊] + Var[Δ₋])·(span / (K·(M/2)·P_max))².

    >>> room = [19.0, 23.0] * 25
    >>> round(float(balanced_variance(room, centre=21, span=8, symbols=1000, snr_db=20)**0.5), 3)
    0.062
    """
    x = _per_node("readings", readings, -math.inf, math.inf)
    _require(math.isfinite(centre), f"centre must be finite, not {centre}")
    _require(0 < span < math.inf, f"span must be above 0, not {span}")
    return _mean_variance(x, Query(2, 0, (centre, span), PowerMap.BALANCED), symbols, snr_db, tones)


def mean_outage(
    epsilon: ArrayLike,
    readings: ArrayLike,
    *,
    sensing_range: tuple[float, float],
    symbols: int,
    snr_db: float,
) -> Floats:
    """Return P(|E| ≥ ε) of the arithmetic mean, in the normal approximation (27).

    It is erfc(ε·K·M·P_max / √(2·Var[Δ])).

    >>> room = [15.5] * 25
    >>> mean_outage([0.02, 0.1], room, sensing_range=(-55, 130), symbols=25, snr_db=60).round(2)
    array([0.79, 0.18])
    """
    deviation = np.sqrt(_relative_variance(readings, sensing_range, symbols, snr_db))
    return np.asarray(2 * ndtr(-_epsilon(epsilon) / deviation))


def chebyshev_bound(
    epsilon: ArrayLike,
    readings: ArrayLike,
    *,
    sensing_range: tuple[float, float],
    symbols: int,
    snr_db: float,
) -> Floats:
    """Return the bound (25) on the arithmetic mean's outage: min(Var[E] / ε², 1), for any M.

    >>> bound = chebyshev_bound(0.1, [15.5] * 25, sensing_range=(-55, 130), symbols=25, snr_db=60)
    >>> round(float(bound), 2)
    0.56
    """
    relative = _relative_variance(readings, sensing_range, symbols, snr_db)
    return np.asarray(np.minimum(relative / _epsilon(epsilon) ** 2, 1.0))


def lambda_m(
    *, nodes: int, sensing_range: tuple[float, float], symbols: int, snr_db: float
) -> float:
    """Return λ_M of Lemma 2, the mean factor that noise puts on the geometric mean.

    With μ = σ²·ln(a) / (α_geo·K), in which the base a cancels, λ_M = (1 − μ/M)^−M. It tends to
    e^μ. It exists only while μ < M: otherwise the expectation diverges, and the result is `inf`.

    >>> round(lambda_m(nodes=25, sensing_range=(1, 130), symbols=250, snr_db=0), 4)
    1.215
    >>> lambda_m(nodes=1, sensing_range=(1, 130), symbols=4, snr_db=0)
    inf
    """
    with np.errstate(over="ignore"):
        return float(np.exp(_log_lambda(nodes, sensing_range, symbols, snr_db)))


def geomean_lognormal(
    readings: ArrayLike, *, sensing_range: tuple[float, float], symbols: int, snr_db: float
) -> LogNormal:
    """Return the log-normal approximation of Ξ = a^(Δ/(α_geo·K·M)), from Lemma 3.

    The geometric mean's estimate is f·Ξ/λ_M. Here μ_Ξ = σ²·ln(a) / (α_geo·K) and
    σ_Ξ = ln(a)·σ_Δ / (α_geo·K·M), with the M that the lemma's statement leaves out.

    >>> xi = geomean_lognormal([12.0] * 25, sensing_range=(0.5, 130), symbols=25, snr_db=60)
    >>> round(float(xi.sigma), 3)
    0.623
    """
    low, high = _positive_ends(sensing_range)
    x = _per_node("readings", readings, low, high)
    logs = np.clip(np.log(x / low), 0.0, math.log(high / low))
    of_logs = mean_variance(
        logs, sensing_range=(0.0, math.log(high / low)), symbols=symbols, snr_db=snr_db
    )
    return LogNormal(_noise_exponent(x.shape[-1], sensing_range, snr_db), np.sqrt(of_logs))


def geomean_outage(
    epsilon: ArrayLike,
    readings: ArrayLike,
    *,
    sensing_range: tuple[float, float],
    symbols: int,
    snr_db: float,
) -> Floats:
    """Return P(|E| ≥ ε) of the geometric mean's estimate (28), in the approximation (33).

    It is P(Ξ ≥ ρ⁺) + P(Ξ ≤ ρ⁻), with ρ± = λ_M·(1 ± ε/β) and β = f / (s_max − s′).
    λ_M must exist.

    >>> outage = geomean_outage(0.05, [12.0] * 25, sensing_range=(0.5, 130), symbols=25, snr_db=60)
    >>> round(float(outage), 2)
    0.35
    """
    mu, sigma = geomean_lognormal(
        readings, sensing_range=sensing_range, symbols=symbols, snr_db=snr_db
    )
    logs = np.log(np.asarray(readings, dtype=np.float64))
    shift = _log_lambda(logs.shape[-1], sensing_range, symbols, snr_db) - mu
    _require(math.isfinite(shift), "λ_M does not exist: raise snr_db or symbols (Lemma 2)")
    ratio = _epsilon(epsilon) * (sensing_range[1] - sensing_range[0]) / np.exp(logs.mean(axis=-1))
    with np.errstate(divide="ignore"):
        below, above = np.log1p(-np.minimum(ratio, 1.0)), np.log1p(ratio)
    return np.asarray(ndtr((shift + below) / sigma) + ndtr(-(shift + above) / sigma))


def _mean_variance(x: Floats, query: Query, symbols: int, snr_db: float, tones: bool) -> Floats:
    nodes, noise = x.shape[-1], _noise_power(snr_db)
    _require_symbols(symbols, query.num_slots * (nodes if tones else 1))
    powers, slot_symbols = query.powers(x[..., None]), symbols // query.num_slots
    sums, squares = powers.sum(axis=-2), np.square(powers).sum(axis=-2)
    slots = variance.noise_variance(sums, noise, slot_symbols, nodes if tones else slot_symbols)
    if not tones:
        slots += variance.cross_term_variance(sums, squares, slot_symbols)
    return np.asarray(slots.sum(axis=-1) * (query.span / nodes) ** 2)


def _relative_variance(
    readings: ArrayLike, sensing_range: tuple[float, float], symbols: int, snr_db: float
) -> Floats:
    absolute = mean_variance(readings, sensing_range=sensing_range, symbols=symbols, snr_db=snr_db)
    return absolute / (sensing_range[1] - sensing_range[0]) ** 2


def _log_lambda(nodes: int, ends: tuple[float, float], symbols: int, snr_db: float) -> float:
    _require(nodes >= 1, f"nodes must be 1 or more, not {nodes}")
    _require_symbols(symbols, 1)
    return variance.log_lambda(_noise_exponent(nodes, ends, snr_db), symbols)


def _noise_exponent(nodes: int, sensing_range: tuple[float, float], snr_db: float) -> float:
    low, high = _positive_ends(sensing_range)
    return _noise_power(snr_db) * math.log(high / low) / nodes


def _noise_power(snr_db: float) -> float:
    _require(abs(snr_db) <= 300, f"snr_db must lie between -300 and 300, not {snr_db}")
    return float(10 ** (-snr_db / 10))


def _ends(sensing_range: tuple[float, float]) -> tuple[float, float]:
    low, high = sensing_range
    _require(0 < high - low < math.inf, f"sensing_range must rise, and {sensing_range} does not")
    return low, high


def _positive_ends(sensing_range: tuple[float, float]) -> tuple[float, float]:
    low, high = _ends(sensing_range)
    _require(low > 0, f"the geometric mean's sensing_range must start above 0, not at {low}")
    return low, high


def _per_node(name: str, values: ArrayLike, low: float, high: float) -> Floats:
    array = np.asarray(values, dtype=np.float64)
    _require(array.ndim > 0 and array.shape[-1] > 0, f"{name} needs a last axis of 1 or more nodes")
    inside = np.isfinite(array) & (array >= low) & (array <= high)
    _require(bool(inside.all()), f"{name} must be finite, and lie between {low} and {high}")
    return array


def _epsilon(epsilon: ArrayLike) -> Floats:
    array = np.asarray(epsilon, dtype=np.float64)
    _require(bool(np.all(array > 0)), "epsilon must be above 0")
    return array


def _require_symbols(symbols: int, least: int) -> None:
    _require(least <= symbols < math.inf, f"symbols must be {least} or more, not {symbols}")


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise ConfigError(message)
