"""An inbox without a radio: whose a reading is, and what `submit` refuses."""

import math
import pickle
import socket
import stat
import tempfile
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from sdr_comac import ComacError, submit
from sdr_comac.cli.main import main
from sdr_comac.launcher.arguments import flowgraph_of
from sdr_comac.launcher.inbox import InboxMember
from sdr_comac.launcher.setup import Setup
from sdr_comac.readings.live.held import MAX_ROUNDS, NO_RUN, HeldReadings
from sdr_comac.readings.live.inbox import Inbox, Limits

STORIES = {
    "only its own round": "open 2=x 1? 2?x 3?",
    "another try": "open 1=x 1?x 1?x 1=y 1?y 2? 1?",
    "late, then tried again": "open 1? 1=x 1?x",
    "before the first server": "5=x 3=y open 2? 3?y 5?x",
    "newer than one from before the server": "open close 1=x open 1=y 1?y",
    "starts again": "open 1=x 1?x close open 1?",
    "never computed": "open 1=x 2=y close open 1? 2?",
    "never computed, and killed": "open 1=x open 1?",
    "killed in training": "open 1=x 1?x 2=y open 1? 2?",
    "between two servers": "open 1=x 1?x close 1=y 2=z open 1?y 2?z",
    "between a killed server and the next": "open 1=x 1?x 2=w 1=y 2=z open 1?y 2?z",
    "for another try, which was made": "open 1=x 1?x 1=y 1?y open 1?",
    "a slow client of the last run": "open 1? close 2=x open 1? 2?",
    "a slow client, then a new one": "open 1? close 2=x 1=y 4=z open 1?y 2? 4?",
    "passed on only once": "open close 1=x open close open 1?",
    "a server that resumes": "open 1=x 1?x close 2=y open 2?y",
    "a slow client that names its run": "open 1? close 1=x@1 open 1=y@1 1?",
    "a run that has not been heard yet": "open 1=x@2 1? open 1?x",
    "a fusion center by its own clock": "1=x 2=y clock 1?x 1? 3=z 2?y 3?z",
}
"""`2=x` submits x for round 2, and `2?x` is that round's beacon, which must get x."""


@pytest.mark.parametrize("story", STORIES.values(), ids=STORIES)
def test_a_reading_goes_to_its_own_round_and_run(story):
    held, runs, run = HeldReadings(), iter(range(1, 9)), NO_RUN
    for event in story.split():
        if event in ("open", "close", "clock"):
            run = next(runs) if event == "open" else NO_RUN
            held.hear_run(run)
        elif event[1] == "=":
            held.put(int(event[0]), event[2], int(event[4]) if "@" in event else None)
        else:
            held.hear_run(run)
            assert held.take(int(event[0])) == (event[2:] or None), event


@pytest.mark.parametrize("opened_first", [True, False])
def test_it_holds_the_newest_rounds_and_says_so(caplog, opened_first):
    held = HeldReadings()
    if opened_first:
        held.hear_run(7)
    for number in range(100):
        held.put(number, float(number))
    held.hear_run(7)
    assert [n for n in range(100) if held.take(n) == n] == list(range(100 - MAX_ROUNDS, 100))
    assert "oldest reading is dropped" in caplog.text


@pytest.fixture
def path():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder) / "inbox"


@pytest.fixture
def inbox(path):
    with closing(Inbox(path, "kitchen", Limits(6, -1.0, 2.5))) as opened:
        opened.hear_run(7)
        yield opened


def test_a_reading_arrives_exactly_through_a_socket_of_its_owner(inbox, path, rng):
    reading = rng.random((3, 2)).T
    assert submit(path, np.int64(4), reading) == "kitchen"
    assert inbox.read(4).tolist() == reading.ravel().tolist()
    assert stat.S_IMODE(path.stat().st_mode) == 0o600


@pytest.mark.parametrize(
    ("number", "reading", "words"),
    [
        (1, np.zeros(5), "length is 5, but the function's is 6"),
        (1, np.zeros(2_000_001), "length is 2000001; allowed: 1 to 2000000"),
        (1, [], "length is 0"),
        (
            1,
            [0, 0, 2.75, 0, 0, 0],
            "component 2 of the reading is 2.75, but the range is -1 to 2.5",
        ),
        (1, [math.nan] * 6, "is nan"),
        (1, np.ma.masked_equal(np.arange(6) / 6, 0), "masked"),
        (1, np.zeros(6, complex), "real numbers"),
        (1, None, "real numbers"),
        (1, ["0"] * 6, "real numbers"),
        (1, [[0, 0], [0, 0, 0, 0]], "one array"),
        (-1, np.zeros(6), "round = -1"),
        (1.5, np.zeros(6), "round = 1.5"),
        (2**32 + 1, np.zeros(6), "from 0 to 4294967294"),
    ],
)
def test_a_refusal_names_its_cause_and_loses_nothing(inbox, path, number, reading, words):
    submit(path, 1, np.ones(6))
    with pytest.raises(ComacError, match=words):
        submit(path, number, reading)
    assert inbox.read(1).tolist() == [1] * 6


HEAD = b'{"version": 1, "round": 1, "run": null, "length": 6}\n'


@pytest.mark.parametrize(
    "request_",
    [pickle.dumps(np.zeros(6)), b"[]\n", HEAD + bytes(40), HEAD.replace(b"1", b"2", 1) + bytes(48)],
    ids=["pickle", "no head", "killed halfway", "another version"],
)
def test_a_broken_or_stalled_client_harms_no_other(inbox, path, request_):
    with socket.socket(socket.AF_UNIX) as client:
        client.connect(str(path))
        submit(path, 1, np.ones(6))
        client.sendall(request_)
        client.shutdown(socket.SHUT_WR)
        assert client.recv(100).startswith(b'{"error"')
    assert inbox.read(1).tolist() == [1] * 6


def test_it_takes_over_only_an_abandoned_socket(path):
    path.write_text("notes")
    with pytest.raises(ComacError, match="is no socket"):
        Inbox(path, "a", Limits())
    assert path.read_text() == "notes"
    path.unlink()
    with socket.socket(socket.AF_UNIX) as killed:
        killed.bind(str(path))
    with pytest.raises(ComacError, match="no node is listening"):
        submit(path, 1, 0.5)
    with closing(Inbox(path, "a", Limits())):
        with pytest.raises(ComacError, match="listens there"):
            Inbox(path, "b", Limits())
        assert submit(path, 1, 0.5) == "a"
    assert not path.exists()


@pytest.mark.parametrize(
    ("keys", "taken", "refused", "words"),
    [
        ({}, [1e9, 0], math.inf, "is inf, but it must be finite"),
        ({"range": (0, 1)}, [1, 0], 2, "is 2.0, but the range is 0 to 1"),
        ({"function": "vector_mean", "length": 2}, [1e9, 0], 0, "is 1, but the function's is 2"),
        ({"function": "mean,geomean", "range": (-5, 5)}, -5, -6, "the range is -5 to 5"),
    ],
)
def test_before_a_beacon_a_node_goes_by_what_it_was_told(path, keys, taken, refused, words):
    with closing(InboxMember(Setup.of(flowgraph_of(None, None, None, keys)), 0, path)):
        assert submit(path, 1, taken) == "node0"
        with pytest.raises(ComacError, match=words):
            submit(path, 1, refused)


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        ("--inbox /nowhere/x", "No such file"),
        (f"--inbox {'x' * 120}", "too long"),
        ("--inbox x --scale 2", "has no scale"),
        ("--inbox x --stdin", "not stdin and inbox"),
    ],
)
def test_the_command_refuses_an_inbox_that_cannot_work(capsys, monkeypatch, flags, words):
    monkeypatch.setattr("sdr_comac.cli.node.exit_on_sigterm", lambda: None)
    assert main(["node", "--name", "0", *flags.split()]) == 2
    assert words in capsys.readouterr().err
