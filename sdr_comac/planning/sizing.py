"""The error and the air time of one scheme in a planned network, and where each figure is from.

A trial is a simulation of a few nodes, with a limited number of symbols. For more of either:

    rmse²    = closed form² + (simulated rmse² − the simulation's closed form²) · K_simulated / K
    air time = simulated air time + the further symbols and slots

So what the closed form leaves out is taken to be independent between nodes, and the further nodes
to cause no further repeats. A scheme without a closed form keeps its trial's error.
"""

import math
from dataclasses import dataclass
from enum import StrEnum
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from sdr_comac.analysis import closed_form
from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.config.schemes import schemes_of
from sdr_comac.errors import ComacError
from sdr_comac.kit import Budget, Query, Scheme
from sdr_comac.planning.readings import AssumedReadings
from sdr_comac.planning.requirements import SETTLING_ROUNDS
from sdr_comac.planning.trial import Trial, air_per_node_s, run_trial

MAX_SIMULATED_SYMBOLS = 10_000
ENOUGH_READINGS = 2000
"""A closed form is averaged over as many rounds as have so many readings."""
FALSE_ALARM = 0.001
"""The probability that a simulation seems to contradict a closed form that is right."""
PRESENCE_SYMBOLS_PER_NODE = 2
"""Each node has a tone of its own before and after the data, and K tones take K symbols."""


class Source(StrEnum):
    """Where a figure is from."""

    CLOSED_FORM = "closed form"
    SIMULATION = "simulation"
    EXTRAPOLATION = "extrapolation"


@dataclass(frozen=True)
class Figures:
    """One setting's figures. `rmse` is None where the simulation had no `ok` result."""

    symbols: int
    rmse: float | None
    error_from: Source
    air_time_s: float
    period_s: float
    air_time_from: Source
    trial: Trial


class Sizing:
    """Works out the figures of a flowgraph's scheme, for any number of symbols."""

    def __init__(self, flowgraph: Flowgraph, readings: AssumedReadings, simulated_nodes: int):
        self._flowgraph, self._readings = flowgraph, readings
        self._nodes = flowgraph.num_nodes
        self._few = min(self._nodes, simulated_nodes)
        self.scheme = self._scheme_for(self._nodes)
        self.has_closed_form = closed_form.has_closed_form(self.scheme)
        self._trials: dict[int, Trial] = {}

    def closed_form(self, symbols: int) -> float:
        """Return the closed form's rms error, whether its assumptions hold or not."""
        return self._closed_form(self.scheme, symbols)

    def figures(self, symbols: int, like: int | None = None) -> Figures:
        """Return the figures from a trial with these symbols, or else with `like` symbols."""
        tried = like or symbols
        if self.has_closed_form:
            tried = min(tried, max(MAX_SIMULATED_SYMBOLS, self._small.min_symbols()))
        if tried not in self._trials:
            graph = self._flowgraph.with_network(symbols=tried)
            self._trials[tried] = run_trial(graph, self._readings.rows(self._few))
        trial = self._trials[tried]
        whole = self._few == self._nodes and tried == symbols
        source = Source.SIMULATION if whole else Source.EXTRAPOLATION
        rmse, error_from = self._error(trial, symbols, tried, source)
        more_s = 0.0 if whole else self._further_air_s(symbols, tried)
        if trial.inverts != "pilot" and symbols > tried >= MAX_SIMULATED_SYMBOLS:
            # Where the channel moves, a pass can be no longer, so further symbols take more passes.
            more_s = max(more_s, trial.air_time_s * (symbols / tried - 1))
        # A node's burst spans all slots, so it grows as the pass does.
        duty_cycle = min(radio.duty_limit for radio in self._flowgraph.radios())
        period_s = max(trial.period_s + more_s, (trial.sending_s + more_s) / duty_cycle)
        air_time_s = trial.air_time_s + more_s
        return Figures(symbols, rmse, error_from, air_time_s, period_s, source, trial)

    def query(self, symbols: int) -> Query:
        """Return the slots of a pass."""
        return self.scheme.slots(Budget(symbols, self._flowgraph.network.snr_db))

    def _error(
        self, trial: Trial, symbols: int, tried: int, source: Source
    ) -> tuple[float | None, Source]:
        count = len(trial.errors)
        if not count:
            return None, source
        measured = float(np.mean(np.square(trial.errors)))
        if not self.has_closed_form:
            return math.sqrt(measured), source
        expected = self._closed_form(self._small, tried) ** 2
        contradicted = count * measured > chdtri(count, FALSE_ALARM) * expected
        if closed_form.assumptions_hold(self._flowgraph, self.scheme) and not contradicted:
            return self.closed_form(symbols), Source.CLOSED_FORM
        if source == Source.SIMULATION:
            return math.sqrt(measured), source
        excess = max(measured - expected, 0.0) * self._few / self._nodes
        return math.sqrt(self.closed_form(symbols) ** 2 + excess), source

    def _further_air_s(self, symbols: int, tried: int) -> float:
        """Return what the whole network's pass takes beyond the trial's."""
        budget = Budget(tried, self._flowgraph.network.snr_db)
        query, small, further = (
            self.query(symbols),
            self._small.slots(budget),
            self._nodes - self._few,
        )
        more = PRESENCE_SYMBOLS_PER_NODE * further
        if query.num_slots > small.num_slots:
            graph = self._flowgraph.with_network(symbols=tried)
            slots_s = further * air_per_node_s(graph, self._readings.mean, self._few)
            return slots_s + more / self._symbol_rate_hz
        return (more + query.symbols - small.symbols) / self._symbol_rate_hz

    def _closed_form(self, scheme: Scheme, symbols: int) -> float:
        nodes = scheme.medium.num_nodes
        rows = self._readings.rows(nodes)[SETTLING_ROUNDS:][: math.ceil(ENOUGH_READINGS / nodes)]
        try:
            errors = closed_form.errors_of(self._flowgraph, scheme, rows, symbols)
        except Exception as error:  # A user's scheme may fail in any way.
            name = self._flowgraph.network.scheme
            raise ComacError(f"{name} failed to predict {symbols} symbols: {error!r}") from error
        return math.sqrt(np.mean(np.square(errors))) if np.isfinite(errors).all() else math.inf

    @cached_property
    def _small(self) -> Scheme:
        return self._scheme_for(self._few)

    @property
    def _symbol_rate_hz(self) -> float:
        return closed_form.symbol_rate_hz(self._flowgraph, self.scheme)

    def _scheme_for(self, nodes: int) -> Scheme:
        return schemes_of(self._flowgraph.with_network(nodes=nodes), planned=True)[0]
