"""However a run ends, it leaves no process behind."""

import os
import pty
import signal

import pytest

from tests.commands import all_gone, next_result, started

ENDLESS = ["run", "--nodes", 4, "--rounds", 1_000_000, "--channel", "ideal", "--json"]


def child(process, title):
    [found] = [each for each in process.children() if title in " ".join(each.cmdline())]
    return found


@pytest.mark.parametrize(
    ("how", "code"), [("Ctrl-C", 130), ("SIGTERM", 0), ("SIGKILL", -9), ("closed pipe", None)]
)
def test_stopping_a_run_stops_all_its_processes(how, code):
    with started(*ENDLESS) as process:
        next_result(process)
        children = process.children(recursive=True)
        assert len(children) == 4 + 2
        if how == "Ctrl-C":
            os.killpg(process.pid, signal.SIGINT)
        elif how == "closed pipe":
            process.stdout.close()
        else:
            process.send_signal(getattr(signal, how))
        assert all_gone([process, *children])
        assert "Traceback" not in process.stderr.read()
        assert code is None or process.wait() == code


@pytest.mark.parametrize("title", ["comac channel", "comac fusion"])
def test_a_failure_ends_the_run_with_its_cause(title):
    with started(*ENDLESS) as process:
        next_result(process)
        children = process.children(recursive=True)
        child(process, title).kill()
        _, log = process.communicate()
        assert process.returncode == 2
        assert f"{title.split()[1]} has ended by SIGKILL" in log
        assert all_gone(children)


def test_a_killed_node_is_missed_and_the_others_carry_on():
    with started(*ENDLESS, "--interval", 0.05) as process:
        assert next_result(process)["nodes"] == 4
        child(process, "node2").kill()
        while (result := next_result(process))["nodes"] == 4:
            pass
        assert result["reasons"] == ["nodes_lost"]
        later = [next_result(process) for _ in range(5)][-1]
        assert (later["status"], later["nodes"]) == ("ok", 3)
        assert abs(later["value"] - later["truth"]) < later["high"] - later["low"]


def test_a_node_that_is_restarted_rejoins_at_the_present(tmp_path):
    # github.com/srsran/srsRAN_4G/issues/892: the ends must realign their sample time.
    flowgraph = tmp_path / "net.toml"
    flowgraph.write_text(
        f'[network]\nnodes = 2\ninterval_s = 0.02\n[channel]\nendpoint = "ipc://{tmp_path}/air"\n'
    )

    def wait_for(nodes):
        return any(
            (result["status"], result["nodes"]) == ("ok", nodes)
            for result in (next_result(fusion) for _ in range(2000))
        )

    with (
        started("node", flowgraph, "--name", 0),
        started("fusion", flowgraph, "--json") as fusion,
        started("channel", flowgraph),
    ):
        for _ in range(2):
            with started("node", flowgraph, "--name", "node1"):
                assert wait_for(2)
            assert wait_for(1)


def test_a_terminal_gets_a_live_table_in_which_labels_stay_text(tmp_path):
    flowgraph = tmp_path / "net.toml"
    flowgraph.write_text('[network]\nfunction = { name = "mean", label = "[/b]x" }\nrounds = 3\n')
    screen, terminal = pty.openpty()
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "100"}
    with started("run", flowgraph, "--nodes", 2, stdout=terminal, env=environment) as process:
        os.close(terminal)
        shown = b""
        try:
            while chunk := os.read(screen, 4096):
                shown += chunk
        except OSError:  # Linux's way to say that the other end has closed.
            pass
        os.close(screen)
        assert process.wait() == 0
    for text in ("95 % interval", "[/b]x", "3/3"):
        assert text in shown.decode()
