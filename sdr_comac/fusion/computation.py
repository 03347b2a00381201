"""One result in the making: which query comes next, within the result's one budget."""

import math
from collections.abc import Generator
from dataclasses import replace
from typing import NamedTuple

from sdr_comac.fusion.assessor import Step, estimate_of, half_width, steps_of
from sdr_comac.fusion.measurement import Look
from sdr_comac.link.beacon import Place
from sdr_comac.link.faults import Fault
from sdr_comac.link.query import Query
from sdr_comac.scheme.base import Budget, Scheme
from sdr_comac.scheme.random_phase import MIN_MOMENT_SYMBOLS

EXTRA_PASSES = 8
"""What a result may spend beyond its own symbols, on repeats and on open decisions. Fewer give up
in a long fade, and more make a result that is lost anyway take long. Empirical."""
TOLERANCE_AIM = 0.85
"""Aim this far inside a tolerance. Nearer to 1, many results need a second pass; further from it,
symbols are wasted. Empirical."""
MAX_GROWTH = 100
"""Of the symbols, in one step towards a tolerance. Less takes more passes to reach it, and more
lets one wild interval spend the whole budget. Empirical."""


class Request(NamedTuple):
    """What a result wants of the next pass. `place` and `extra` are as in a beacon's `Part`."""

    query: Query
    place: Place
    extra: bool = False


class Limits(NamedTuple):
    """What a result keeps to.

    Attributes:
        tolerance, max_symbols: The half-width to reach, if any, and the most to spend on that.
        pass_symbols: The most data in one pass, over which the nodes' gains stay known.
    """

    tolerance: float | None
    max_symbols: int
    pass_symbols: float


class Computation:
    """Steps through one result.

    Attributes:
        request: What to ask next, or None once the result is complete.
        looks: Every pass so far, repeats included.
        extra_passes: How many of its `EXTRA_PASSES` are left.
        next_symbols: Once it is complete, what the next result should start with.
    """

    def __init__(self, function: int, scheme: Scheme, budget: Budget, limits: Limits) -> None:
        self.function, self.scheme, self._limits = function, scheme, limits
        self.looks: list[Look] = []
        self.extra_passes, self.next_symbols = EXTRA_PASSES, budget.symbols
        self._spent_symbols = 0
        self._requests = self._run(budget)
        self.request: Request | None = next(self._requests)

    def take(self, look: Look, repeated: bool) -> None:
        """Take in the answer to `request`, which stays as it is if the pass is to be `repeated`."""
        self.looks.append(look)
        if repeated:
            self.extra_passes -= 1
        else:
            self.request = next(self._requests, None)

    def _run(self, budget: Budget) -> Generator[Request, None, None]:
        yield from self._follow_scheme(budget)
        if self._limits.tolerance and not self.scheme.digital:
            yield from self._reach_tolerance(budget, self._limits.tolerance)

    def _reach_tolerance(self, budget: Budget, tolerance: float) -> Generator[Request, None, None]:
        """Spend further symbols until the interval is narrow enough, or none are left.

        A scheme that refines gets more pieces of its last query. Any other starts again.
        """
        symbols, pass_symbols = budget.symbols, self._limits.pass_symbols
        refines = self.scheme.refines and self.scheme.sends_powers
        while (last := steps_of(self.looks)[-1]).observation and last.observation.trusted:
            reach = half_width(estimate_of(self.scheme, steps_of(self.looks)))
            # The width falls as 1/√M, so M·ratio² would meet the aim. Where it is met already, the
            # next result takes M·ratio, which goes only half of the way down in decibels.
            ratio = max(reach / (TOLERANCE_AIM * tolerance), 0.5)
            if reach <= tolerance:
                symbols = round(symbols * ratio)
                break
            wanted = round(symbols * min(ratio**2, MAX_GROWTH))
            left = self._limits.max_symbols - self._spent_symbols
            if refines:
                query = last.looks[-1].part.query
                more = int(min(wanted - symbols, left, pass_symbols))
                if more // query.num_slots < self.scheme.signalling.min_slot_symbols:
                    break
                yield from self._ask_more(replace(query, slot_symbols=more // query.num_slots))
                symbols += more
            else:
                if min(wanted, left) <= symbols:
                    break
                symbols = min(wanted, left)
                yield from self._follow_scheme(replace(budget, symbols=symbols))
        self.next_symbols = int(min(symbols, pass_symbols)) if refines else symbols

    def _follow_scheme(self, budget: Budget) -> Generator[Request, None, None]:
        plan = self.scheme.passes(budget)
        query, number = next(plan), 0
        while True:
            step = yield from self._ask(query, number)
            # A step without data ends the result, unless all nodes lacked the power for it. The
            # scheme can cure that with a wider span.
            if step.observation is None and Fault.CANNOT_INVERT not in step.looks[-1].faults:
                return
            try:
                query = plan.send(step.observation)
            except StopIteration:
                return
            if not query.repeats:
                number += 1

    def _ask(self, query: Query, number: int) -> Generator[Request, None, Step]:
        """Put one query, in as many pieces as it needs, and again while it leaves anything open."""
        count = 1
        if self.scheme.sends_powers:
            shortest = max(MIN_MOMENT_SYMBOLS, self.scheme.signalling.min_slot_symbols)
            count = math.ceil(query.symbols / self._limits.pass_symbols)
            count = max(min(count, query.slot_symbols // shortest), 1)
        query = replace(query, slot_symbols=query.slot_symbols // count)
        for piece in range(count):
            self._spent_symbols += query.symbols
            yield Request(query, Place(number, piece))
            seen = self.looks[-1].observation
            if seen is None or not seen.trusted or (seen.overdriven and seen.beyond_span):
                break
        while self.extra_passes > 0 and self._is_open():
            self.extra_passes -= 1
            yield Request(query, self._next_piece(), extra=True)
        return steps_of(self.looks)[-1]

    def _ask_more(self, query: Query) -> Generator[Request, None, None]:
        self._spent_symbols += query.symbols
        yield Request(query, self._next_piece())

    def _is_open(self) -> bool:
        seen = steps_of(self.looks)[-1].observation
        return bool(seen and seen.trusted and self.scheme.leaves_open(seen))

    def _next_piece(self) -> Place:
        step, piece = self.looks[-1].part.place
        return Place(step, piece + 1)
