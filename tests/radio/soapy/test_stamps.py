import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sdr_comac.radio.soapy.stamps import Stamps


def board_stamp(epoch_ns, tick, rate_hz):
    """What a driver computes, with NumPy's own wrap to 64 bits."""
    exact = epoch_ns + (2 * tick * 10**9 + rate_hz) // (2 * rate_hz)
    return int(np.array(exact % 2**64, np.uint64).view(np.int64))


@given(
    epoch_ns=st.integers(2**63 - 10**9, 2**63 - 1) | st.integers(-(2**63), 2**63 - 1),
    rate_hz=st.sampled_from([250_000, 1_920_000, 2_000_000, 61_440_000]),
    steps=st.lists(st.integers(1, 10**11), min_size=1, max_size=20),
)
def test_times_and_stamps_agree_across_the_wrap(epoch_ns, rate_hz, steps):
    stamps, tick = Stamps(rate_hz), 0
    assert stamps.place(board_stamp(epoch_ns, 0, rate_hz), 0) == 0
    for step in steps:
        expected, tick = tick + 1, tick + step
        stamp_ns = board_stamp(epoch_ns, tick, rate_hz)
        assert -(2**63) <= stamps.stamp_of(tick) < 2**63
        assert (stamps.stamp_of(tick) - stamp_ns + 1) % 2**64 <= 2
        assert stamps.place(stamp_ns, expected) == tick


@pytest.mark.parametrize("after_ns", [0, 999_000_000])
def test_a_clock_that_is_set_back_is_a_loss_and_time_goes_on(after_ns):
    stamps = Stamps(1e6)
    stamps.place(10**9, 0)
    assert stamps.place(after_ns, 1000) == 1001
    assert stamps.place(after_ns + 10**6, 2001) == 2001
