"""Coherent AirComp: `comac run --scheme examples/coherent.py:Coherent --channel ideal`.

With truncated channel inversion, as in G. Zhu, Y. Wang and K. Huang, "Broadband Analog Aggregation
for Low-Latency Federated Edge Learning", arXiv 1812.11494. A node sends its reading as an amplitude
and undoes its channel, phase and all, or stays silent in a fade below `cutoff_db`. It computes the
mean on `ideal`, with or without fading. Oscillator or start errors, as on `lab`, spoil it.

The textbook scheme cannot tell when that happens, so this one adds a check. Beside the reading x,
each node sends x² and a pilot of its own, on neighbouring frequencies. The pilots show the share w
that each of the K nodes has in the sum. By Cauchy and Schwarz, the mean is then off by at most
rms(K·w − 1) times the readings' standard deviation, which the interval takes in.
"""

import numpy as np

from sdr_comac import ComacError
from sdr_comac.kit import Emission, Estimate, Fault, Query, Scheme, Statistic

READING, SQUARE, PILOT = 0.8, 0.3, 0.5
"""Amplitudes. With x from −1 to 1, their powers add up to at most 1."""
SILENT, ALIGNED = 0.25, 0.5
"""A pilot below the first is absent. One further than the second from 1, or 29°, is a fault."""


class Coherent(Scheme):
    def __init__(self, aggregate, medium, *, cutoff_db: float = -20.0):
        if aggregate.name != "mean" or medium.tones:
            raise ComacError("Coherent computes the mean, and takes no --sequences tones")
        super().__init__(aggregate, medium)
        self.cutoff, self.sps = 10 ** (cutoff_db / 10), medium.waveform.samples_per_symbol
        self.middle, self.half = np.mean(aggregate.domain), np.ptp(aggregate.domain) / 2
        # The FFT bins of x, of x² and of each node's pilot: 0, −1, 1, −2, 2, …
        self.bins = np.array(sorted(range(-medium.num_nodes, medium.num_nodes + 2), key=abs))
        self.bins = self.bins[: medium.num_nodes + 2]

    def min_symbols(self):
        return 8 * len(self.bins)  # The pilots then lie close enough to meet the reading's channel.

    def slots(self, budget):
        # Everything is held for a guard longer than the FFT, so that all bursts cover its window.
        return Query(num_slots=1, slot_symbols=budget.symbols + budget.guard_symbols)

    def period(self, query, guard_symbols):
        return max(query.slot_symbols - guard_symbols, len(self.bins)) * self.sps

    def modulate(self, own, query):
        if own.fade < self.cutoff:
            return []
        x = (own.reading - self.middle) / self.half
        frequencies = self.bins[[0, 1, 2 + own.node]] / self.period(query, own.guard_symbols)
        amplitudes = np.array([READING * x, SQUARE * x**2, PILOT]) / own.response(frequencies)
        times = np.arange(query.slot_symbols * self.sps)
        samples = np.exp(2j * np.pi * np.outer(times, frequencies)) @ amplitudes
        power = np.mean(np.abs(samples) ** 2)
        return [Emission(0, power, samples=(samples / np.sqrt(power)).astype(np.complex64))]

    def detect(self, received, query):
        guard = received.slots.guard
        period, start = self.period(query, guard), guard * self.sps
        spectrum = np.fft.fft(received.windows[0, start:], period)[self.bins] / period
        # Bursts start half of a guard into the window, on average, and the FFT a whole one.
        spectrum *= np.exp(-1j * np.pi * self.bins * start / period) / np.sqrt(received.unit_power)
        noise = received.noise / received.unit_power * self.sps / period / 2  # of a real part
        in_phase = spectrum * np.exp(-1j * np.angle(spectrum[2:].sum()))
        return Statistic(values=in_phase, noise_variance=np.array([noise]))

    def estimate(self, observations):
        [seen] = observations
        noise, pilots = seen.noise_variance[0], seen.values[2:] / PILOT
        heard = seen.senders & (np.abs(pilots) > SILENT)
        if not heard.any():
            return Estimate(None, None, None, faults=[Fault.CANNOT_INVERT])
        silent = np.flatnonzero(seen.senders & ~heard).tolist()
        faults = [Fault.CANNOT_INVERT] if silent else []
        if np.abs(pilots[heard] - 1).max() > ALIGNED:
            faults.append(Fault.GAIN_ERROR)
        gains, total = pilots[heard].real, pilots[heard].real.sum()
        mean, square = seen.values[:2].real / [READING, SQUARE] / total
        deviation = np.sqrt(noise * (1 / READING**2 + len(gains) * (mean / PILOT) ** 2)) / total
        # The readings' variance, at the most: allow for its noise, and for the unequal shares.
        spread = (
            square - mean**2 + 2 * (np.sqrt(noise) / SQUARE / total + 2 * abs(mean) * deviation)
        )
        spread = np.clip(spread / (1 - ALIGNED), 0, 1)
        misalignment = np.sqrt(spread * np.mean((gains / gains.mean() - 1) ** 2))
        value = self.middle + self.half * mean
        reach = self.half * np.hypot(1.96 * deviation, misalignment)
        return Estimate(value, value - reach, value + reach, faults=faults, left_out=silent)
