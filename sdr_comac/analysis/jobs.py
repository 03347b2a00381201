"""One chunk of trials, as JSON there and back."""

import json

import numpy as np

from sdr_comac import __version__
from sdr_comac.analysis.error_sums import ErrorSums
from sdr_comac.analysis.experiments import Experiment
from sdr_comac.analysis.pools import check_release
from sdr_comac.common.section import Section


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
    """Run a `Job`, and return its `ErrorSums`."""
    check_release(json.loads(text)["release"])
    job = Job.model_validate_json(text)
    rng = np.random.Generator(np.random.SFC64([job.chunk, job.seed]))
    errors = job.part.experiment.errors(rng, job.trials)
    return json.dumps(ErrorSums.of(errors, np.array(job.part.thresholds)).sums.tolist())
