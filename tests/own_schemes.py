"""Schemes as users write them, most with one fault. Tests load them by this file's path."""

from __future__ import annotations

from dataclasses import replace
from typing import Literal

import numpy as np

from sdr_comac.kit import Emission, Estimate, Query, Scheme, Statistic

SEEN = []


class Halves(Scheme):
    """A sound scheme for the mean: the powers p and 1 − p."""

    def slots(self, budget):
        return Query(2, budget.symbols // 2, (budget.guard_symbols, 0))

    def powers(self, own, query):
        low, high = self.aggregate.domain
        return np.array([own.reading - low, high - own.reading]) / (high - low)

    def estimate(self, observations):
        [seen], (low, high) = observations, self.aggregate.domain
        (first, second), total = seen.values, seen.values.sum()
        value = low + (high - low) * first / total
        slopes = (high - low) * np.array([second, -first]) / total**2
        reach = 1.96 * np.sqrt(slopes**2 @ seen.total_variance)
        return Estimate(value, value - reach, value + reach)


class Optioned(Halves):
    def __init__(
        self,
        aggregate,
        medium,
        *,
        count: int = 1,
        share: float = 0.5,
        loud: bool = True,
        word: str = "",
        rule: Literal["up", "down"] = "down",
        taps: tuple[float, ...] = (),
        limit: float | None = 1.0,
        plain=3,
        array: np.ndarray = None,
    ):
        super().__init__(aggregate, medium)
        self.given = dict(locals())


class Demanding(Halves):
    def __init__(self, aggregate, medium, *, size: int):
        super().__init__(aggregate, medium)


class Spy(Halves):
    def powers(self, own, query):
        gain = abs(own.response([0.0])[0])
        SEEN.append((own.rng.random(), own.guard_symbols, query.parameters[0], own.fade, gain))
        return super().powers(own, query)


class Shrunk(Halves):
    """It is biased towards the range's middle, within intervals that hold."""

    def estimate(self, observations):
        found, middle = super().estimate(observations), np.mean(self.aggregate.domain)
        value = middle + 0.8 * (found.value - middle)
        return Estimate(value, value - 40, value + 40)


class Overconfident(Halves):
    def estimate(self, observations):
        found = super().estimate(observations)
        reach = (found.high - found.value) / 4
        return replace(found, low=found.value - reach, high=found.value + reach)


class Unseeded(Halves):
    def powers(self, own, query):
        return super().powers(own, query) * np.random.default_rng().uniform(1 - 1e-4, 1)


class Broken(Halves):
    def estimate(self, observations):
        return observations[1]


class FixedPrefix(Halves):
    """Its own waveform and detector take every burst to start within 32 symbols."""

    PREFIX = 32

    def slots(self, budget):
        return Query(1, budget.symbols)

    def modulate(self, own, query):
        sps = self.medium.waveform.samples_per_symbol
        low, high = self.aggregate.domain
        phases = np.repeat(own.rng.random(query.slot_symbols // 4), 4 * sps)
        samples = np.exp(2j * np.pi * phases).astype(np.complex64)
        return [Emission(0, (own.reading - low) / (high - low), samples=samples)]

    def detect(self, received, query):
        sps = self.medium.waveform.samples_per_symbol
        steady = received.windows[0, self.PREFIX * sps : query.slot_symbols * sps]
        total = (np.mean(np.abs(steady) ** 2) - received.noise) / received.unit_power
        return Statistic(values=np.array([total]))

    def estimate(self, observations):
        [seen], (low, high) = observations, self.aggregate.domain
        above = (high - low) * seen.values[0] / seen.nodes
        reach = 1.96 * abs(above) / np.sqrt(seen.query.slot_symbols / 4)
        return Estimate(low + above, low + above - reach, low + above + reach)


class Ranks(Scheme):
    """Any quantile, from counts in 21 slots. It has no check of its function."""

    def slots(self, budget):
        return Query(21, budget.symbols // 21)

    def powers(self, own, query):
        return np.eye(21)[np.abs(np.linspace(*self.aggregate.domain, 21) - own.reading).argmin()]

    def estimate(self, observations):
        levels, step = np.linspace(*self.aggregate.domain, 21, retstep=True)
        counts = np.rint(observations[0].values).clip(0).astype(int)
        value = np.quantile(np.repeat(levels, counts), self.aggregate.quantile)
        return Estimate(value, value - step / 2, value + step / 2)
