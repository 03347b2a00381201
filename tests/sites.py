"""A fusion center in this process, and nodes that each start from a flowgraph of their own."""

from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.launcher.setup import Setup
from sdr_comac.launcher.simulation import Simulation
from sdr_comac.launcher.sources import check_sources
from sdr_comac.readings.spec import SourceSpec

READINGS = {"a": 10.0, "b": 20.0, "c": 30.0, "d": 40.0, "e": 50.0}


def flowgraph(names, channel="ideal", file=None, **network):
    """None among the names is a table without one."""
    tables = {"channel": {"model": channel}, "node": [{"name": name} for name in names]}
    readings = {"readings": {"file": str(file), "header_line": 1}} if file else {}
    return Flowgraph.model_validate(tables | readings | {"network": network})


class Site:
    """It has no node until one is started. Parties are set up as their commands do it."""

    def __init__(self, graph):
        self.setup, self.round, self.places = Setup.of_fusion(graph), 0, {}
        self.sim = Simulation(self.setup.flowgraph)
        self.sim.center = type(self.sim.center)(self.setup.link, self.setup.schemes)
        self.sim.nodes.clear()

    def start(self, name, graph, reading=None, place=None):
        """Without a file of readings or a `reading`, the node's sensor gives `READINGS[name]`."""
        from_file = graph.readings.file and reading is None
        setup, index = Setup.of(graph).as_node(name, None if from_file else SourceSpec(stdin=True))
        check_sources(setup, [index])
        sensor = setup.open_source(index).read if from_file else lambda _: reading or READINGS[name]
        members = [setup.member(index, sensor)]
        if place is None:
            place = self.places.setdefault(name, len(self.places))
        self.sim.place_node(place, lambda radio: setup.node(radio, members))

    def stop(self, name):
        self.sim.nodes.pop(self.places.get(name), None)

    def reload(self, graph):
        self.setup = Setup.of_fusion(graph)
        self.sim.center.reconfigure(self.setup.link, self.setup.schemes)

    def run(self, rounds):
        self.sim.start()
        first, self.round = self.round, self.round + rounds
        return [r for index in range(first, self.round) for r in self.sim.center.compute(index)]


def site_of(names, **keys):
    site = Site(graph := flowgraph(names, **keys))
    for name in names:
        site.start(name, graph)
    return site


def assert_right(result, truth, missing=()):
    assert (result.status, result.missing) == ("ok", list(missing))
    assert abs(result.value - truth) <= 1.5 * (result.high - result.low) + 1e-4
