"""The weighted mean of long vectors: a component's positive and negative part are a pair of powers.

With S± the sums of those parts over K nodes, L looks at each and no noise, the mean's variance is

    ((S₊² − Σp₊²) + (S₋² − Σp₋²)) / (L·K²)

Noise adds little to that if each stretch of the vector is sent over its own scale, so a result
starts with a survey of the scales.
"""

import math
from collections.abc import Generator, Sequence

import numpy as np

from sdr_comac.common.arrays import Floats
from sdr_comac.errors import ConfigError
from sdr_comac.link.faults import Fault
from sdr_comac.link.query import Query
from sdr_comac.link.varint import Reader, unsigned
from sdr_comac.phy.dsp import db_to_power
from sdr_comac.scheme.aggregate import Aggregate
from sdr_comac.scheme.base import Budget, Estimate, Medium, Passes
from sdr_comac.scheme.signals import Contribution, Observation
from sdr_comac.scheme.variance import Z_95
from sdr_comac.scheme.vectors import survey
from sdr_comac.scheme.vectors.base import OfdmScheme, Reception
from sdr_comac.scheme.vectors.bounds import difference_bounds
from sdr_comac.scheme.vectors.grid import Grid, pass_places
from sdr_comac.scheme.vectors.survey import Stretch

SURVEY, DATA = 0, 1
"""A note's first byte."""
SURVEY_ENERGY, MIN_SURVEY_LOOKS, MAX_SURVEY_LOOKS = 30.0, 3, 32
"""A survey takes `SURVEY_ENERGY` / SNR looks, within these limits. One node's class then stands
15 dB above one look's noise."""
MIN_CUTS, COMPONENTS_PER_CUT, MAX_CUTS = 12, 2048, 160
"""How many uneven stretches are cut up at a time, so that a survey costs less than the data."""
STEPS_PER_OCTAVE, MAX_STEPS = 2, 127
"""A scale is sent as so many steps below the largest, in one byte."""
WIDENINGS = (1.0, 1.0, 8.0)
"""A node sits out if the survey has missed how large its components are. The survey and the pass
are then tried again, with the scales times these."""


class VectorMeanScheme(OfdmScheme):
    """A query's first parameter is the largest magnitude that a weighted component can have."""

    def __init__(self, aggregate: Aggregate, medium: Medium) -> None:
        super().__init__(aggregate, medium)
        self._weights = np.array(aggregate.weights or [1.0] * medium.num_nodes)
        self._top = float(np.float32(np.abs(aggregate.domain).max() * self._weights.max()))
        if not self._top > 0:
            raise ConfigError(f"{aggregate.label}: the range and the weights are too small")
        self._edges: list[int] = []

    def passes(self, budget: Budget) -> Passes:
        stretches: list[Stretch] = []
        for start, stop in self._cuts(budget):
            for tries, widening in enumerate(WIDENINGS):
                if (tries or not stretches) and not (
                    stretches := (yield from self._survey(budget))
                ):
                    return
                note = self._note(stretches, start, stop, widening)
                grid = self._grid(stop - start, self._looks(budget), budget, note)
                seen = yield grid.query((self._top, 0.0))
                if seen and not (seen.overdriven and seen.beyond_span):
                    break
            if not seen:
                return

    def pairs(self, own: Contribution, grid: Grid, query: Query) -> Floats:
        note, vector, top = Reader(grid.note), np.ravel(own.reading), query.parameters[0]
        if note.unsigned() == SURVEY:
            ends = survey.unpacked(note, grid.pairs // survey.PAIRS)
            return survey.answer(vector, own.weight, ends, top)
        stretches = _stretches(note, grid.pairs, top)
        parts = [vector[s.start : s.stop] * (2 * own.weight / s.scale) for s in stretches]
        return np.asarray(np.maximum(np.concatenate(parts)[:, None] * (1.0, -1.0), 0.0))

    def estimate(self, observations: Sequence[Observation]) -> Estimate:
        mean, reach = np.full((2, self.length), np.nan)
        used, faults = dict[int, int](), list[Fault]()
        for index, seen in enumerate(observations):
            note = Reader(Grid.of(seen.query, self.medium).note)
            weights = self._weights[seen.senders]
            if note.unsigned() == SURVEY or not weights.any():
                continue
            heard = Reception.of(seen, self.medium, weights)
            stretches = _stretches(note, heard.grid.pairs, seen.query.parameters[0])
            first = stretches[0].start
            used[first] = index
            if heard.too_noisy:
                faults.append(Fault.TOO_NOISY)
            for start, stop, scale, _ in stretches:
                energies = heard.energies[start - first : stop - first]
                net = energies @ (1.0, -1.0)
                least, most = difference_bounds(energies, heard.looks)
                own = np.hypot(np.maximum(net - least, most - net), Z_95 * heard.gain_error * net)
                per_energy = scale / (2 * heard.gain * weights.sum())
                mean[start:stop], reach[start:stop] = per_energy * net, per_energy * own
        if np.isnan(mean).any():
            return Estimate(None, None, None, [len(observations) - 1], [Fault.INCOMPLETE])
        # Single precision is far finer than the error, and halves what has to be stored.
        value, low, high = (mean + np.outer([0, -1, 1], reach)).astype(np.float32).tolist()
        return Estimate(value, low, high, [*used.values()], faults)

    def _survey(self, budget: Budget) -> Generator[Query, Observation | None, list[Stretch]]:
        """Return stretches that cover the vector, or none if nobody answers."""
        looks = math.ceil(SURVEY_ENERGY / db_to_power(budget.snr_db))
        looks = min(max(looks, MIN_SURVEY_LOOKS), MAX_SURVEY_LOOKS)
        per_pass = pass_places(budget.guard_symbols) // (looks * survey.PAIRS)
        max_cuts = min(max(self.length // COMPONENTS_PER_CUT, MIN_CUTS), MAX_CUTS)
        asked, known = survey.first_stretches(self.length, self._edges), list[Stretch]()
        while asked:
            for first in range(0, len(asked), per_pass):
                some = asked[first : first + per_pass]
                note = unsigned(SURVEY) + survey.packed(some)
                grid = self._grid(len(some) * survey.PAIRS, looks, budget, note)
                if not (seen := (yield grid.query((self._top, 0.0)))):
                    return []
                found = survey.findings(Reception.of(seen, self.medium), seen.nodes, self._top)
                for (start, stop, *_), scale, uneven in zip(some, *found, strict=True):
                    known.append(Stretch(start, stop, float(scale), uneven and stop - start > 1))
            chosen = survey.worth_cutting(sorted(known), max_cuts)
            known = [stretch._replace(uneven=False) for stretch in {*known} - {*chosen}]
            asked = [part for stretch in chosen for part in survey.cut_up(stretch)]
        stretches = survey.merged(sorted(known))
        # A model's layers stay where they are, so the next survey starts with their edges.
        self._edges = [s.start for s in stretches] if len(stretches) <= 4 * max_cuts else []
        return stretches

    def _note(self, stretches: Sequence[Stretch], start: int, stop: int, widening: float) -> bytes:
        """Tell the nodes the scales of the components from `start` up to `stop`."""
        note = unsigned(DATA, start)
        for first, end, scale, _ in stretches:
            if (size := min(end, stop) - max(first, start)) > 0:
                steps = round(STEPS_PER_OCTAVE * math.log2(self._top / (widening * scale)))
                note += unsigned(size, min(max(steps, 0), MAX_STEPS))
        return note


def _stretches(note: Reader, pairs: int, top: float) -> list[Stretch]:
    """Read the stretches of a pass with data, and the scales that they are sent over."""
    stretches, start = [], note.unsigned()
    end = start + pairs
    while start < end:
        size, steps = note.unsigned(), note.unsigned()
        stretches.append(Stretch(start, start + size, top * 2 ** (-steps / STEPS_PER_OCTAVE)))
        start += size
    return stretches
