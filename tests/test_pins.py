"""A change that is not meant to move any number moves none."""

import json

import numpy as np
import pytest

from tests import pins

PINNED = json.loads(pins.PATH.read_text())
ROUNDING_SHARE = 0.15
"""Of an interval's width, where another seed moves a value by 0.36 rms. A centre that another
processor rounds otherwise makes another beacon, whose pilot then meets the noise differently."""


@pytest.mark.parametrize("name", pins.CASES)
def test_seeded_results_are_the_pinned_ones(name):
    for found, pinned in zip(pins.run(name), PINNED[name], strict=True):
        leeway = ROUNDING_SHARE * np.max(np.subtract(pinned["high"], pinned["low"])) + 1e-9
        for key, expected in pinned.items():
            if key in ("value", "low", "high", "truth"):
                expected = pytest.approx(expected, abs=leeway)
            assert found[key] == expected, (pinned["round"], pinned["function"], key)
