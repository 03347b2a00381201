"""Schemes as users write them, with the public kit alone."""

from dataclasses import replace

import numpy as np

from sdr_comac.kit import Estimate, Fault, Query, Scheme, Statistic

BINS = 16


class Bins(Scheme):
    """Each node sends in the slot of its bin. The interval allows for the rounding."""

    def slots(self, budget):
        return Query(num_slots=BINS, slot_symbols=budget.symbols // BINS)

    def powers(self, own, query):
        low, high = self.aggregate.domain
        return np.eye(BINS)[min(int(BINS * (own.reading - low) / (high - low)), BINS - 1)]

    def estimate(self, observations):
        [seen], (low, high) = observations, self.aggregate.domain
        step = (high - low) / BINS
        middles, count = low + step * (np.arange(BINS) + 0.5), seen.values.sum()
        value = middles @ seen.values / count
        variance = ((middles - value) / count) ** 2 @ seen.total_variance
        reach = 1.96 * np.sqrt(variance + step**2 / 12 / seen.nodes)
        return Estimate(value, value - reach, value + reach)


class OneSlot(Scheme):
    def slots(self, budget):
        return Query(num_slots=1, slot_symbols=budget.symbols)

    def powers(self, own, query):
        low, high = self.aggregate.domain
        return np.array([(own.reading - low) / (high - low)])

    def estimate(self, observations):
        [seen], (low, high) = observations, self.aggregate.domain
        value = low + (high - low) * seen.values[0] / seen.nodes
        reach = 1.96 * (high - low) * np.sqrt(seen.total_variance[0]) / seen.nodes
        return Estimate(value, value - reach, value + reach)


class OwnDetector(OneSlot):
    """It has no `predict` for its detector."""

    def detect(self, received, query):
        return super().detect(received, query)


class Hopeful(OneSlot):
    """It predicts no error at all."""

    def predict(self, inputs, query, link):
        return Statistic(values=super().predict(inputs, query, link).values)


class Broken(OneSlot):
    def predict(self, inputs, query, link):
        raise KeyError("no such table")


class Doubting(OneSlot):
    def estimate(self, observations):
        return replace(super().estimate(observations), faults=[Fault.TOO_NOISY])
