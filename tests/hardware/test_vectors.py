"""Long vectors from Python sources, on a virtual board with timestamps and on one without."""

import numpy as np
import pytest

from tests.hardware.support import run

pytestmark = pytest.mark.usefixtures("soapy")
LENGTH = 10_000


@pytest.mark.parametrize("board", ["uhd", "plutosdr"])
def test_nodes_average_the_vectors_of_their_python_sources(rng, tmp_path, board):
    vectors = (rng.normal(size=LENGTH) + rng.normal(size=(3, LENGTH))) * np.repeat([1, 1e-3], 5000)
    np.save(tmp_path / "vectors.npy", vectors)
    (tmp_path / "clients.py").write_text(
        f"import numpy\nrows = numpy.load({str(tmp_path / 'vectors.npy')!r})\n"
        "def a(): return rows[0]\ndef b(): return rows[1].tolist()\n"
        "def c(): return rows[2].astype('f4').reshape(100, -1)\n"
    )
    (tmp_path / "net.toml").write_text(
        "".join(f'[[node]]\nsource.python = "clients.py:{name}"\n' for name in "abc")
    )
    options = ("--function", "vector_mean", "--length", LENGTH, "--symbols", 4 * LENGTH)
    # A source may need longer for its first vector than a node waits for it.
    *_, result = run(tmp_path / "net.toml", "--board", board, "--rounds", 2, *options)
    assert (result["status"], result["nodes"]) == ("ok", 3)
    truth, parts = vectors.mean(axis=0), (vectors.clip(min=0), vectors.clip(max=0))
    law = sum(part.sum(axis=0) ** 2 - (part**2).sum(axis=0) for part in parts) / (2 * 3**2)
    for layer in (slice(5000), slice(5000, None)):
        assert np.sum((result["value"] - truth)[layer] ** 2) < 1.5 * law[layer].sum()
    assert np.mean((result["low"] <= truth) & (truth <= result["high"])) > 0.92
