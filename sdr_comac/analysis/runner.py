"""Runs a study chunk by chunk. The chunks are summed in order, so the result is always the same."""

import itertools
import json
import time
from collections.abc import Iterator, Sequence

import numpy as np

from sdr_comac.analysis.checkpoint import Checkpoint
from sdr_comac.analysis.error_sums import ErrorSums
from sdr_comac.analysis.jobs import Job, Part, run_job
from sdr_comac.analysis.resuming import ShowProgress, resumed
from sdr_comac.analysis.settings import StudySettings

DRAWS_SINCE = "0.1.0"
"""The last release that changed what a trial draws. Checkpoints hold from that one on."""
SAVE_EVERY_S = 2.0


class Runner(StudySettings):
    """Runs a study with these settings."""

    def run(
        self, parts: Sequence[Part], progress: ShowProgress = lambda done, total: None
    ) -> list[ErrorSums]:
        """Return the sums of each part. `progress` is told the chunks done, and their total."""
        checkpoint = Checkpoint(self._identity(parts), self.checkpoint)
        # The chunks done and their sums are one tuple, so that Ctrl-C cannot part their updates.
        state = checkpoint.load()
        first, total = state[0], sum(len(self._starts(part)) for part in parts)
        saved_s = time.monotonic()
        with (
            resumed(
                checkpoint.path, first, total, progress, lambda: checkpoint.save(*state)
            ) as add,
            self.pool(total - first) as pool,
        ):
            jobs, answered = itertools.tee(self._jobs(parts, first))
            answers = pool(run_job, (job.model_dump_json() for job in jobs))
            for answer, job in zip(answers, answered, strict=True):
                (done, totals), new = state, ErrorSums(np.array(json.loads(answer)))
                totals = [*totals[:-1], totals[-1] + new] if job.chunk else [*totals, new]
                state = done + 1, totals
                if time.monotonic() - saved_s > SAVE_EVERY_S:
                    checkpoint.save(*state)
                    saved_s = time.monotonic()
                add(1)
        checkpoint.remove()
        return state[1]

    def _starts(self, part: Part) -> range:
        return range(0, self.trials, part.experiment.chunk_trials)

    def _jobs(self, parts: Sequence[Part], skip: int) -> Iterator[Job]:
        for part in parts:
            starts = self._starts(part)
            for chunk in range(skip, len(starts)):
                trials = min(starts.step, self.trials - starts[chunk])
                yield Job(part=part, seed=self.seed, chunk=chunk, trials=trials)
            skip = max(skip - len(starts), 0)

    def _identity(self, parts: Sequence[Part]) -> str:
        described = [[part.model_dump(), part.experiment.chunk_trials] for part in parts]
        return json.dumps([DRAWS_SINCE, np.__version__, self.seed, self.trials, described])
