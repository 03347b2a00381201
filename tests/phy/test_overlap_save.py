import os

import numpy as np
import pytest

from sdr_comac.phy import overlap_save
from sdr_comac.phy.overlap_save import RowFilter


@pytest.mark.parametrize("compiled", [True, False])
@pytest.mark.parametrize(
    ("size", "bins"), [(8, 8), (256, 256), (512, 512), (1024, 512), (2048, 1024)]
)
@pytest.mark.parametrize(("count", "skip"), [(1, 0), (8, 3), (75, 4)])
def test_rows_are_filtered_as_in_double_precision(monkeypatch, compiled, size, bins, count, skip):
    if not compiled:
        monkeypatch.setattr(overlap_save, "KERNEL", None)
    elif overlap_save.KERNEL is None:
        assert not os.environ.get("CI"), "the kernel has not been compiled"
        pytest.skip("the kernel has not been compiled")
    rng, step = np.random.default_rng(size), size - 3
    samples = rng.standard_normal(2 * (count * step + 3), np.float32).view(np.complex64)
    response = rng.standard_normal(2 * bins, np.float32).view(np.complex64)
    rows = np.array([samples[k * step :][:size] for k in range(count)], np.complex128)
    expected = np.fft.ifft(np.fft.fft(rows, norm="ortho")[:, :bins] * response, norm="ortho")
    filtered = RowFilter(response, size)(samples, step, count, skip)
    np.testing.assert_allclose(filtered, expected[:, skip:], atol=1e-5)


def test_too_few_samples_are_refused():
    with pytest.raises((TypeError, ValueError)):
        RowFilter(np.ones(8, np.complex64), 8)(np.zeros(12, np.complex64), 5, 2)
