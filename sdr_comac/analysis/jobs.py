"""One chunk of trials, as JSON there and back. Run as a module, this is a local worker."""

import json
import os
import queue
import sys
import threading

import numpy as np

from sdr_comac import __version__
from sdr_comac.analysis.error_sums import ErrorSums
from sdr_comac.analysis.experiments import Experiment
from sdr_comac.errors import ComacError
from sdr_comac.section import Section


class Part(Section):
    """An experiment, and the errors whose outage is counted, in the readings' unit."""

    experiment: Experiment
    thresholds: tuple[float, ...] = ()


class Job(Section):
    """Its random numbers depend on `seed` and `chunk` alone, and not on who runs it or when."""

    release: str = __version__
    part: Part
    seed: int
    chunk: int
    trials: int


def run_job(text: str) -> str:
    """Run a `Job`, and return its sums's sums."""
    if (release := json.loads(text)["release"]) != __version__:
        raise ComacError(f"a worker has sdr-comac {__version__}, but the study has {release}")
    job = Job.model_validate_json(text)
    rng = np.random.Generator(np.random.SFC64([job.chunk, job.seed]))
    errors = job.part.experiment.errors(rng, job.trials)
    return json.dumps(ErrorSums.of(errors, np.array(job.part.thresholds)).sums.tolist())


def serve() -> None:
    """Answer each line of standard input. Its end stops even a job: the parent is gone."""
    jobs: queue.SimpleQueue[str] = queue.SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            if line.endswith("\n"):
                jobs.put(line)
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    while True:
        answer = run_job(jobs.get())
        try:
            print(answer, flush=True)
        except BrokenPipeError:
            os._exit(0)


if __name__ == "__main__":
    serve()
