"""The fusion center's process."""

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TextIO

from sdr_comac.fusion.center import FusionCenter
from sdr_comac.fusion.link import wall_clock_ms
from sdr_comac.launcher.reopen import with_radio
from sdr_comac.launcher.setup import Setup
from sdr_comac.radio.base import Radio
from sdr_comac.radio.factory import open_fusion_radio
from sdr_comac.result import Result, Value


@dataclass(frozen=True)
class Hooks:
    """What the launcher adds to a fusion center. None of it reaches the estimate.

    Attributes:
        truth: Each function's exact value in a round.
        ready: Waits up to a moment for the next round's readings, and says whether they are there.
        file_rounds: Rows in the file of readings. Without `network.rounds`, its last ends the run.
        repeatable: Keep the wall clock out of the beacons, as no node remembers an earlier run.
    """

    truth: Callable[[int], list[Value]] | None = None
    ready: Callable[[], bool] | None = None
    file_rounds: int | None = None
    repeatable: bool = False


def run_fusion(setup: Setup, lines: TextIO, show: Callable[[Result], str], hooks: Hooks) -> None:
    """Compute results until the rounds are done, and write each to `lines` as `show` words it."""
    flowgraph, network = setup.flowgraph, setup.flowgraph.network
    center = FusionCenter(flowgraph, setup.tasks)
    count = network.rounds or hooks.file_rounds
    rounds = iter(range(count)) if count else itertools.count()

    def work(radio: Radio) -> None:
        center.start(radio, clock_ms=(lambda: 0) if hooks.repeatable else wall_clock_ms)
        due_s = time.monotonic()
        for round_index in rounds:
            while hooks.ready and not hooks.ready():
                radio.idle(0.001)
            if (wait_s := due_s - time.monotonic()) > 0:
                radio.idle(wait_s)
            due_s = max(due_s, time.monotonic() - network.interval_s) + network.interval_s
            results = list(center.compute(round_index))
            if hooks.truth:
                truths = zip(results, hooks.truth(round_index), strict=True)
                results = [replace(result, truth=t, has_truth=True) for result, t in truths]
            for result in results:
                print(show(result), file=lines, flush=True)

    with_radio(lambda: open_fusion_radio(flowgraph), work)
