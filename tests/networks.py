"""The product's own in-process network, with handles by which a test can meddle."""

import numpy as np

from sdr_comac.config.load import load_flowgraph
from sdr_comac.launcher.simulation import Simulation


class Sim(Simulation):
    """`Sim(8, "lab", symbols=500)` takes `[network]` keys, and any other as `table__key`.

    `passes` holds the last round's measurements. Each radio has an `on_send` and an `on_read`.
    """

    def __init__(self, nodes, channel="lab", *, path=None, **keys):
        overrides = {"network.nodes": nodes, "channel.model": channel} | {
            key.replace("__", ".") if "__" in key else f"network.{key}": value
            for key, value in keys.items()
        }
        super().__init__(load_flowgraph(path, overrides))
        self.passes = []
        self.center.watchers.append(self.passes.append)
        _tap(self.radio)

    def start_node(self, index):
        super().start_node(index)
        _tap(self.radios[index])

    def compute(self, readings):
        self.start()
        self.passes.clear()
        return super().compute(readings)

    def run(self, rows):
        return [result for row in rows for result in self.compute(row)]


def _tap(radio):
    send, read = radio.send, radio.read
    radio.on_send, radio.on_read = lambda *burst: burst, lambda block: block
    radio.send = lambda *burst: (changed := radio.on_send(*burst)) and send(*changed)
    radio.read = lambda *where: radio.on_read(read(*where))


def temperatures(rng, rounds, nodes, spread=1.5):
    """Readings that differ between nodes and wander together."""
    wander = np.cumsum(rng.normal(0, 0.1 * spread, (rounds, 1)), axis=0)
    return 21 + wander + spread * (rng.normal(size=nodes) + 0.2 * rng.normal(size=(rounds, nodes)))


def binomial_reach(share, trials):
    """Three standard errors of a share that is measured in this many trials."""
    return 3 * np.sqrt(share * (1 - share) / trials)
