"""How a study is run. The command line reads this without loading SciPy."""

from pathlib import Path
from typing import Annotated

from pydantic import Field

from sdr_comac.analysis.pools import Workers


class StudySettings(Workers):
    """Only `trials` and `seed` affect a study's result.

    Attributes:
        trials: Of the simulation behind each figure.
        seed: Of readings, phases and noise.
        checkpoint: Keep progress in this folder, and not in the cache.
    """

    trials: Annotated[int, Field(ge=1, le=10**12)] = 10_000
    seed: Annotated[int, Field(ge=0, lt=1 << 63)] = 0
    checkpoint: Path | None = None
