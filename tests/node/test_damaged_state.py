"""A state file that no node can have written is refused by name, and left alone."""

import json
import os

import pytest

from sdr_comac.errors import ComacError
from sdr_comac.node.state import NodeState, load_state, save_state


@pytest.fixture
def path(tmp_path):
    save_state(tmp_path / "state.json", NodeState("abc", 40.0, -3.0, 1e-6, counter=17))
    assert load_state(tmp_path / "state.json", "abc").counter == 17
    return tmp_path / "state.json"


@pytest.mark.parametrize("key", ["counter", "rx_gain_db", "tx_gain_db", "beacon_power"])
@pytest.mark.parametrize("bad", [float("inf"), float("nan"), -1e300, 10**400, "1", []])
def test_a_number_that_cannot_be_is_refused(path, key, bad):
    path.write_text(text := json.dumps(json.loads(path.read_text()) | {key: bad}))
    with pytest.raises(ComacError, match=r"state\.json: cannot read.*remove it"):
        load_state(path, "abc")
    assert path.read_text() == text


def test_a_huge_file_a_deep_one_and_a_pipe_are_refused(path):
    os.truncate(path, 3 << 30)
    with pytest.raises(ComacError, match="at most"):
        load_state(path, "abc")
    path.write_text("[" * 100_000)
    with pytest.raises(ComacError, match="remove it"):
        load_state(path, "abc")
    path.unlink()
    os.mkfifo(path)
    with pytest.raises(ComacError, match="ordinary file"):
        load_state(path, "abc")
