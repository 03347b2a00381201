"""An emulator and nodes with inboxes, each a `comac` process, and the theory of their mean."""

import socket
import subprocess
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from tests.commands import started


class Site(ExitStack):
    """Its flowgraph names no function, so nodes learn that from the fusion center."""

    def __init__(self, names, channel="", tables=""):
        super().__init__()
        self.names, self.nodes = names, {}
        # A socket's path is limited to 107 bytes, which pytest's folders can exceed.
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        with socket.create_server(("127.0.0.1", 0)) as probe:
            endpoint = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
        self.flowgraph = self.folder / "network.toml"
        self.flowgraph.write_text(
            f'network.state_dir = "state"\n[channel]\nendpoint = "{endpoint}"\n'
            + f"{channel}\n{tables}\n"
            + "".join(f'[[node]]\nname = "{name}"\n' for name in names)
        )

    def __enter__(self):
        try:
            self._start("channel", self.flowgraph)
            self.start_nodes(*self.names)
        except BaseException:
            self.close()
            raise
        return self

    def inbox(self, name):
        return self.folder / f"{name}.sock"

    def start_nodes(self, *names):
        for name in names:
            command = ("node", self.flowgraph, "--name", name, "--inbox", self.inbox(name))
            self.nodes[name] = self._start(*command)
        for name in names:
            while not self._is_listening(name):
                assert self.nodes[name].poll() is None
                time.sleep(0.05)

    def kill(self, name):
        self.nodes[name].kill()
        self.nodes[name].wait()

    def _start(self, *arguments):
        return self.enter_context(started(*arguments, stdout=subprocess.DEVNULL, stderr=None))

    def _is_listening(self, name):
        with socket.socket(socket.AF_UNIX) as probe:
            return probe.connect_ex(str(self.inbox(name))) == 0


def assert_is_the_mean(value, vectors, weights=None, looks=2):
    """Compare with the weighted mean, by the variance that docs/vectors.md derives."""
    vectors = np.array(vectors, np.float64)
    shares = np.ones(len(vectors)) if weights is None else np.array(weights, np.float64)
    weighted = vectors * (shares / shares.sum())[:, None]
    truth, parts = weighted.sum(axis=0), (weighted.clip(min=0), weighted.clip(max=0))
    law = sum(part.sum(axis=0) ** 2 - (part**2).sum(axis=0) for part in parts) / looks
    error = np.asarray(value) - truth
    variance = law + 0.1 * np.mean(truth**2)  # The noise lies 10 dB below a node.
    assert np.sum(error**2) < 1.3 * variance.sum()
    for vector in vectors:  # Each has its due share: within 5σ, and 5 % for the link's gain.
        allowed = 5 * np.sqrt(vector**2 @ variance) + 0.05 * abs(vector @ truth)
        assert abs(vector @ error) < allowed
