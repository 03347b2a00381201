"""Runs a whole network on one machine: emulator, nodes and fusion center, each a process."""

import logging
import mmap
import os
import select
import signal
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial

from sdr_comac.channel.server import Emulator
from sdr_comac.common.arrays import Reading
from sdr_comac.common.packing import from_line, to_line
from sdr_comac.config.link import air_for
from sdr_comac.config.radios import check_radios
from sdr_comac.errors import ComacError, ConfigError
from sdr_comac.launcher.children import Children
from sdr_comac.launcher.engine import Engine, sensor_values
from sdr_comac.launcher.fusion import Hooks, run_fusion
from sdr_comac.launcher.nodes import run_nodes
from sdr_comac.launcher.setup import Setup
from sdr_comac.launcher.sources import check_sources
from sdr_comac.link.beacon import ROUND_MODULUS
from sdr_comac.result import Result

log = logging.getLogger(__name__)

POOL_ABOVE_NODES = 64
_POLL_S = 0.05


def share_out(setup: Setup) -> list[list[int]]:
    """Return the radios of each node process: one each, or pools where there are many."""
    flowgraph = setup.flowgraph
    specs = {station: flowgraph.node_radio(station) for station in flowgraph.stations()}
    alone = [[station] for station, spec in specs.items() if spec.soapy]
    plain = [station for station, spec in specs.items() if not spec.soapy]
    automatic = len(plain) if len(plain) <= POOL_ABOVE_NODES else min(os.cpu_count() or 2, 8)
    count = min(flowgraph.network.processes or automatic, len(plain))
    return alone + [plain[first::count] for first in range(count)]


class Supervisor(Engine):
    """The engine with a process for each party.

    A node that is killed is missed, as on the air. Any other process that ends, ends the run.
    """

    def __init__(self, setup: Setup, ready: Callable[[], bool] | None = None) -> None:
        """`ready` holds each round back until its readings are there."""
        flowgraph = setup.flowgraph
        if len({radio.emulated for radio in flowgraph.radios()}) > 1:
            raise ConfigError("some radios have a `device` and some not: they share no air")
        check_radios(flowgraph)
        check_sources(setup, range(flowgraph.num_nodes))
        roster = setup.roster.with_columns_off_the_air(flowgraph)
        self.setup, self._ready = replace(setup, roster=roster), ready
        self._children = Children()
        self._alive = mmap.mmap(-1, flowgraph.num_nodes)
        """A byte for each node, which the fusion center's process shares: 1 while it runs."""
        self._alive.write(b"\1" * flowgraph.num_nodes)
        self._nodes_of: dict[int, list[int]] = {}
        self._fusion = self._emulator = 0
        self._lines = -1
        self._heard = False

    def start(self) -> None:
        setup, flowgraph = self.setup, self.setup.flowgraph
        if flowgraph.emulated:
            flowgraph = flowgraph.with_endpoint(self._start_emulator())
            setup = replace(setup, flowgraph=flowgraph)
        members_of = flowgraph.stations()
        for stations in share_out(setup):
            title = setup.node_name(stations[0]) if len(stations) == 1 else f"pool {stations[0]}"
            pid = self._children.start(f"node {title}", partial(run_nodes, setup, stations))
            self._nodes_of[pid] = [index for station in stations for index in members_of[station]]
        live = any(node.source for node in flowgraph.node)
        hooks = Hooks(
            readings=self._readings if flowgraph.emulated and not live else None,
            ready=self._ready,
            file_rounds=setup.readings.num_rounds if setup.readings else None,
            repeatable=flowgraph.emulated and not flowgraph.network.state_dir,
        )

        def fuse(pipe: int) -> None:
            with open(pipe, "w", encoding="utf-8") as lines:
                run_fusion(setup, lines, to_line, hooks)

        self._fusion, self._lines = self._children.start_with_pipe("fusion", fuse)

    def close(self) -> None:
        try:
            for pids in ([self._fusion], self._nodes_of, [self._emulator]):
                self._children.stop(pids)
        finally:
            self._children.close()
            if self._lines >= 0:
                os.close(self._lines)

    def results(self) -> Iterator[Result]:
        return map(from_line, self.lines())

    def lines(self) -> Iterator[bytes]:
        """Yield the results still packed, until the fusion center is done."""
        begun: list[bytes] = []
        while True:
            if select.select([self._lines], [], [], _POLL_S)[0]:
                if not (data := os.read(self._lines, 1 << 16)):
                    break
                *ends, rest = data.split(b"\n")
                self._heard = True
                for end in ends:
                    yield b"".join([*begun, end])
                    begun = []
                begun.append(rest)
            self._check()
        while self._fusion in self._children.running:
            select.select([], [], [], 0.005)
            self._check()

    def _start_emulator(self) -> str:
        flowgraph = self.setup.flowgraph
        if "endpoint" not in flowgraph.channel.model_fields_set:
            flowgraph = flowgraph.with_endpoint("tcp://127.0.0.1:*")

        def emulate(pipe: int) -> None:
            emulator = Emulator(air_for(flowgraph), flowgraph.security, join_grace_s=None)
            with closing(emulator):
                os.write(pipe, emulator.endpoint.encode())
                emulator.run()

        self._emulator, answer = self._children.start_with_pipe("channel", emulate)
        with open(answer, "rb", buffering=0) as pipe:
            endpoint = pipe.read(4096).decode()
        if not endpoint:
            raise ComacError(self._children.error() or "the emulator did not start")
        return endpoint

    def _check(self) -> None:
        titles = dict(self._children.running)
        for pid, code in self._children.reap().items():
            if pid in self._nodes_of and code <= 0 and self._heard:
                log.warning("%s has stopped; the others carry on", titles[pid])
                for index in self._nodes_of[pid]:
                    self._alive[index] = 0
            elif code or pid != self._fusion:
                how = f"by {signal.Signals(-code).name}" if code < 0 else f"with exit code {code}"
                raise ComacError(self._children.error() or f"{titles[pid]} has ended {how}")

    def _readings(self, round_index: int) -> list[Reading | None]:
        """Runs in the fusion center's process, once a round's results are final."""
        assert self.setup.readings is not None
        row = self.setup.readings.row(round_index % ROUND_MODULUS)
        return sensor_values(row, running=list(self._alive[:]))
