"""The Python API's fusion center, whose nodes run elsewhere and whose caller numbers the rounds."""

import contextlib
import logging
import math
import os
import secrets
import threading
import time
from collections.abc import Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, Self

import numpy as np

from sdr_comac.config.radios import open_fusion_radio
from sdr_comac.config.schemes import schemes_of
from sdr_comac.config.unused import Party
from sdr_comac.errors import ComacError, ConfigError, RadioError
from sdr_comac.fusion import center
from sdr_comac.fusion.measurement import Measurement
from sdr_comac.launcher.arguments import check_arguments, flowgraph_of
from sdr_comac.launcher.setup import Setup
from sdr_comac.node.listener import FORGET_S
from sdr_comac.radio.base import Radio
from sdr_comac.readings.live.held import NO_RUN
from sdr_comac.readings.names import listed
from sdr_comac.result import Result
from sdr_comac.submission import OPENING_ROUND, checked_round

log = logging.getLogger(__name__)

PAUSE_S = 0.05
"""Between rounds the radio is tended in steps of this length, so a round may wait as long."""
REMIND_S = FORGET_S / 4
"""Between rounds a beacon goes out so often, so that a node can miss two. One that has heard none
for `FORGET_S` searches in every modem, which can make it late for the next round."""


class FusionCenter:
    """A fusion center that computes a round when it is asked to. Its nodes have inboxes.

    It opens its radio and calibrates the nodes at once, and keeps the radio until `close`. On the
    emulator, it waits for `comac channel`. Use it from one thread at a time.

    Args:
        flowgraph, channel, board, **network: As `Network` takes them.

    Attributes:
        names: The members, as `Result.missing` calls them.
        run: A random number that tells this fusion center from earlier ones; see `submit`.

    Raises:
        ComacError: A setting is wrong, or the radio is lost. The next round opens it again.
    """

    def __init__(
        self,
        flowgraph: str | os.PathLike[str] | None = None,
        *,
        channel: str | dict[str, Any] | None = None,
        board: str | None = None,
        **network: Any,
    ) -> None:
        graph = flowgraph_of(flowgraph, channel, board, network)
        check_arguments(graph, Party.ON_DEMAND, channel, network)
        if graph.service.model_fields_set:
            log.warning("[service] has no effect: `FusionCenter` gives results to its caller alone")
        self._setup = self._as_loaded = Setup.of_fusion(graph)
        self.names = list(self._setup.link.names)
        self._center = _Center(self._setup)
        self.run = self._center.run
        self._radio: Radio | None = None
        self._tender: threading.Thread | None = None
        self._wanted, self._closed = threading.Event(), False
        self._open_radio()
        self._start_tending()

    def compute(self, round: int, weights: Mapping[str, float] | None = None) -> Result:
        """Run one round, on the readings that were submitted for it.

        `weights`, by name, replace the flowgraph's in this round, and a member without one has 0.
        Whenever weights change, the nodes are invited anew, which counts in `air_time_s`.
        """
        if len(self._setup.schemes) > 1:
            raise ConfigError("this network has several functions: use compute_all")
        return self.compute_all(round, weights)[0]

    def compute_all(self, round: int, weights: Mapping[str, float] | None = None) -> list[Result]:
        """Run one round, and return the result of each of the network's functions."""
        if self._closed:
            raise ComacError("the fusion center has been closed")
        number = checked_round(round)
        setup = self._as_loaded if weights is None else self._weighted(weights)
        self._stop_tending()
        try:
            if self._radio is None:
                self._open_radio()
            if setup.flowgraph.network.weights != self._setup.flowgraph.network.weights:
                self._center.reconfigure(setup.link, setup.schemes)
                self._setup = setup
            results = self._center.compute_whole(number)
        except BaseException:
            self._close_radio()  # It may be lost, or be in the middle of a pass.
            raise
        self._start_tending()
        return results

    def close(self) -> None:
        """Tell the nodes that the run is over, and release the radio. Closing twice is harmless."""
        self._stop_tending()
        self._closed = True
        try:
            if self._radio is not None:
                with contextlib.suppress(RadioError):
                    self._center.end_run()
        finally:
            self._close_radio()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _weighted(self, weights: Mapping[str, float]) -> Setup:
        if not isinstance(weights, Mapping):
            raise ConfigError(f"weights must map the nodes' names to numbers: {listed(self.names)}")
        members = set(self.names)
        for name, weight in weights.items():
            if name not in members:
                raise ConfigError(f"no member is called {name!r}; allowed: {listed(self.names)}")
            if not (isinstance(weight, Real) and math.isfinite(weight)):
                raise ConfigError(f"the weight of {name!r} must be a number, not {weight!r}")
        functions = self._as_loaded.flowgraph.network.function
        if not any("weights" in f.takes and "weights" not in f.parameters() for f in functions):
            raise ConfigError("no function of this network takes `network.weights`")
        in_order = [float(weights.get(name, 0.0)) for name in self.names]
        graph = self._as_loaded.flowgraph.with_network(weights=in_order)
        return replace(self._as_loaded, flowgraph=graph, schemes=schemes_of(graph))

    def _open_radio(self) -> None:
        self._radio = open_fusion_radio(self._setup.flowgraph)
        try:
            self._center.start(self._radio)
            self._center.compute(OPENING_ROUND)
        except BaseException:
            self._close_radio()
            raise

    def _close_radio(self) -> None:
        radio, self._radio = self._radio, None
        if radio is not None:
            radio.close()

    def _start_tending(self) -> None:
        self._wanted.clear()
        self._tender = threading.Thread(target=self._tend, name="fusion center", daemon=True)
        self._tender.start()

    def _stop_tending(self) -> None:
        self._wanted.set()
        if self._tender is not None:
            self._tender.join()

    def _tend(self) -> None:
        """Keep a board's buffers empty and the emulator from giving up, however long it takes."""
        assert self._radio is not None
        reminded_s = time.monotonic()
        try:
            while not self._wanted.is_set():
                self._center.pause(self._radio, PAUSE_S)
                if self._radio.capabilities.wall_clock and time.monotonic() > reminded_s + REMIND_S:
                    self._center.send_beacon()
                    reminded_s = time.monotonic()
        except ComacError as error:
            log.warning("the radio is lost (%s); the next round opens it again", error)
            self._close_radio()


class _Center(center.FusionCenter):
    """The passes that only rounds on demand need, as the next round may be minutes away."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup.link, setup.schemes)
        self.run = 1 + secrets.randbelow((1 << 32) - 1)
        self._spent_s = 0.0
        self.watchers.append(self._count_air_time)

    def compute_whole(self, round_number: int) -> list[Result]:
        """Run a round that a new node can join, and that holds no part of one that has left.

        Functions share the air time of the passes that this adds.
        """
        self._spent_s = 0.0
        was_silent = self.table.attendance.misses > 0
        if was_silent.any():  # It may have been started since, and has to set its gains.
            for _ in range(center.AGC_PASSES):
                self.send_beacon()
        results = self.compute(round_number)
        attendance = self.table.attendance
        was_heard = attendance.last_round == round_number
        if np.any(~was_silent & was_heard & (attendance.misses > 0)):
            results = self.compute(round_number)
        added_s = max(self._spent_s - sum(each.air_time_s for each in results), 0.0) / len(results)
        return [replace(each, air_time_s=round(each.air_time_s + added_s, 9)) for each in results]

    def send_beacon(self) -> None:
        """Send one that nobody answers."""
        self._run(self.scheduler.agc())

    def end_run(self) -> None:
        """Say so in a pass that nodes answer, so that they have heard it when this returns."""
        self.run = NO_RUN
        self._run(self.scheduler.roll_call(may_try=False))

    def _count_air_time(self, measured: Measurement) -> None:
        self._spent_s += measured.exchange.air_time_s
