"""`comac doctor --scheme`: runs a scheme in simulation, on readings whose truth is known."""

import itertools
import traceback
from collections import defaultdict
from collections.abc import Generator, Iterator
from pathlib import Path

import numpy as np

from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.doctor.finding import Finding, judge
from sdr_comac.errors import ComacError, ConfigError
from sdr_comac.launcher.scheme_findings import KINDS, Kind, judge_function
from sdr_comac.launcher.simulation import Simulation
from sdr_comac.result import Result
from sdr_comac.scheme.dry_run import IgnoredFunctionError

SEEDS, DEFAULT_ROUNDS, MIN_ROUNDS = 6, 240, 48
"""A seed fixes the nodes' places and gains, so the rounds are spread over several."""
REPEATED_ROUNDS = 4


def examine_scheme(flowgraph: Flowgraph) -> Generator[Finding, None, None]:
    """Check the flowgraph's scheme, for each of its functions, on its channel."""
    rounds = flowgraph.network.rounds or DEFAULT_ROUNDS
    if rounds < MIN_ROUNDS:
        raise ConfigError(f"--rounds {rounds} is too few to judge by; give {MIN_ROUNDS} or more")
    if any(radio.soapy for radio in flowgraph.radios()):
        raise ConfigError("a scheme is checked in simulation, so give it a flowgraph with no board")
    try:
        runs = [list(itertools.islice(_run(flowgraph, k), rounds // SEEDS)) for k in range(SEEDS)]
        again = list(itertools.islice(_run(flowgraph, 0), REPEATED_ROUNDS))
    except IgnoredFunctionError as error:
        yield Finding("function", "failed", str(error))
        return
    except ComacError:
        raise
    except Exception as error:  # A user's scheme may fail in any way.
        yield Finding("code", "failed", f"{_place(error, flowgraph)}: {error!r}")
        return
    for function in range(len(flowgraph.network.function)):
        by_kind = defaultdict(list)
        for kind, results in itertools.chain(*runs):
            by_kind[kind].append(results[function])
        yield from judge_function(by_kind)
    repeats = again == runs[0][:REPEATED_ROUNDS]
    yield judge(
        "seed",
        f"a second run gives {'the same' if repeats else 'other'} results",
        (not repeats, "failed", "Draw from Contribution.rng alone, and keep state in the object."),
    )


def _run(flowgraph: Flowgraph, number: int) -> Iterator[tuple[Kind, list[Result]]]:
    """Yield one seed's rounds. The kinds of readings take turns."""
    seed = flowgraph.network.seed + number
    simulation, rng = Simulation(flowgraph.with_network(seed=seed)), np.random.default_rng(seed)
    aggregates = [scheme.aggregate for scheme in simulation.schemes]
    low, high = max(a.domain[0] for a in aggregates), min(a.domain[1] for a in aggregates)
    for kind in itertools.cycle(KINDS):
        shares = kind.draw(rng, simulation.setup.shape)
        yield kind, simulation.compute(low + (high - low) * shares)


def _place(error: Exception, flowgraph: Flowgraph) -> str:
    """Return the last line of the scheme's own file that an error came through, or else any."""
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if flowgraph.network.scheme.startswith(frame.filename)]
    last = (own or frames)[-1]
    return f"{Path(last.filename).name}, line {last.lineno}"
