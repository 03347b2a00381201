"""`comac node`: who it is, what it reads, and what it says of that."""

import time
from contextlib import closing

import pytest

from sdr_comac.cli import node
from sdr_comac.cli.main import main
from sdr_comac.readings import open_source
from sdr_comac.readings.live import feeds
from sdr_comac.readings.spec import SourceSpec

FLOWGRAPH = """
node = [
    { name = "a", source = { sysfs = "a.val", scale = 0.001 } },
    { name = "b", host = "a", source = { sysfs = "b.val" } },
    { name = "c" },
]
"""


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Runs the command up to where it would open its radio. Returns its code, and who it is."""
    started = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(node, "exit_on_sigterm", lambda: None)
    monkeypatch.setattr(node, "run_nodes", lambda s, k: started.append(s.roster.members[k[0]]))
    (tmp_path / "net.toml").write_text(FLOWGRAPH)
    (tmp_path / "r.csv").write_text("c,a,b\n1.5,2.5,3.5\n")
    return lambda line: (main(["node", *line.split(" ")]), started.pop() if started else None)


@pytest.mark.parametrize(
    ("line", "label", "addresses", "column", "warning"),
    [
        ("--name 101 --stdin", "101", ("101", "#101"), None, ""),
        ("--name node1 --stdin", "node1", ("node1", "#1"), None, ""),
        ("--name 2 --nodes 3 --stdin", "node2", ("2", "#2", "?2"), None, ""),
        ("--index 2", "2", ("2", "#2"), None, "the readings of '2' are generated"),
        ("net.toml --name 2 --stdin", "c", ("c", "#2"), None, ""),
        ("net.toml --name node1 --stdin", "node1", ("node1",), None, ""),
        ("net.toml --name c --readings r.csv", "c", ("c", "#2"), 0, ""),
        ("net.toml --name a --readings r.csv", "a", ("a", "#0"), 1, "no reading from --readings"),
        ("net.toml --name a --stdin", "a", ("a", "#0"), None, "have no effect: scale"),
        ("net.toml --name a --symbols 9000", "a", ("a", "#0"), None, "--symbols has no effect"),
    ],
)
def test_it_knows_who_it_is(start, caplog, line, label, addresses, column, warning):
    code, own = start(line)
    assert (code, own.label, own.addresses, own.column) == (0, label, addresses, column)
    warnings = [each.getMessage() for each in caplog.records if each.levelname == "WARNING"]
    assert [warning in each for each in warnings] == ([True] if warning else [])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("net.toml --name c", "no `source` for 'c'"),
        ("net.toml --name b", "runs on the radio of a"),
        ("net.toml --name x", "no node 'x'; allowed: 0 to 2, or 'a', 'b', 'c'"),
        ("net.toml --stdin", "say which of the 3 nodes"),
        ("--name 0 --device driver=uhd --frequency 915e6", "readings are never made up"),
        ("--name  --stdin", "--name: name = ''"),
    ],
)
def test_it_refuses_to_guess(start, capsys, line, words):
    assert start(line) == (2, None)
    assert words in capsys.readouterr().err


def test_its_log_says_that_a_sensor_has_fallen_silent(caplog):
    spec = SourceSpec(command="sh -c 'echo 5; exec sleep 60'", max_age_s=0.05)
    with closing(open_source(spec)) as source:
        deadline_s = time.monotonic() + 30
        while "so counts as missing" not in caplog.text and time.monotonic() < deadline_s:
            reading = source.read(0)
            time.sleep(0.01)
    assert reading is None
    assert caplog.text.count("so counts as missing") == 1


def test_a_pause_between_polls_is_warned_of_where_nothing_is_polled(monkeypatch, caplog):
    monkeypatch.setattr(feeds, "read_standard_input", lambda latest: latest.take(5.0))
    open_source(SourceSpec(stdin=True, poll_s=1)).close()
    assert "(--poll) has no effect" in caplog.text
