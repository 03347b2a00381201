"""The divisor of the paper's unbiased geometric estimator (30), which no real receiver knows."""

import math
from functools import lru_cache

import numpy as np

from sdr_comac.analysis.scenario import Scenario
from sdr_comac.scheme.functions import GEOMEAN_BASE

MAX_EXPONENT = 0.75
"""Past this t·Σp, with only a handful of symbols, the quadrature is no longer accurate."""


@lru_cache(maxsize=8)
def interference_bias(scenario: Scenario, noise_power: float) -> float:
    """Return E[a^(Δ/(α·K·M))] over λ_M: what (30) divides by, beyond what (28) does.

    With t = ln(a)/(α·K·M) and t′ = t/(1 − t·σ²), one symbol of random phases and noise has

        E[exp(t·|Y|²)] = ∫ exp(−u)·Π_k I₀(2·√(t′·p_k·u)) du / (1 − t·σ²).

    The denominators of M symbols make λ_M. The rest is averaged over the readings. The result is
    NaN where M is too small for the quadrature.
    """
    query, symbols = scenario.paper_query, scenario.symbols
    powers = scenario.powers(query, scenario.sample(1 << 15))[..., 0]
    t = query.span * math.log(GEOMEAN_BASE) / (scenario.nodes * symbols)
    noisy_t, sums = t / (1 - t * noise_power), powers.sum(axis=1)
    if noisy_t * sums.max() > MAX_EXPONENT:
        return math.nan
    points, weights = np.polynomial.laguerre.laggauss(32)
    logs = np.log(np.i0(2 * np.sqrt(noisy_t * powers[..., None] * points))).sum(axis=1)
    return float(np.exp(symbols * (np.log(np.exp(logs) @ weights) - t * sums)).mean())
