"""SIGHUP makes a fusion center read its flowgraph again, between two rounds."""

import logging
import signal
from collections.abc import Callable
from dataclasses import replace

from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.errors import ComacError, ConfigError
from sdr_comac.launcher.setup import Setup
from sdr_comac.service import systemd

log = logging.getLogger(__name__)


class Reloader:
    """Catches the signal from now on. `read` gives the flowgraph as it now stands."""

    def __init__(self, read: Callable[[], Setup]) -> None:
        self._read, self.asked = read, False
        signal.signal(signal.SIGHUP, lambda *_: setattr(self, "asked", True))

    def reload(self, running: Setup, apply: Callable[[Setup], None]) -> Setup:
        """Return what runs from now on: the file, or the old settings if it is refused."""
        self.asked = False
        systemd.reloading()
        try:
            setup = self._read()
            setup = replace(setup, flowgraph=_as_it_can_run(setup.flowgraph, running.flowgraph))
            apply(setup)
        except ComacError as error:
            log.error("the flowgraph is refused, and the old settings carry on: %s", error)
            return running
        finally:
            systemd.ready()
        titles = ", ".join(repr(scheme.aggregate.label) for scheme in setup.schemes)
        log.info("reloaded: %s over %d nodes", titles, setup.flowgraph.num_nodes)
        return setup


def _as_it_can_run(new: Flowgraph, old: Flowgraph) -> Flowgraph:
    """Refuse another radio, and keep the outputs that are open."""

    def radio(graph: Flowgraph) -> object:
        return graph.fusion_radio(), graph.fusion_receiver(), graph.carrier_hz, graph.channel

    if radio(new) != radio(old):
        raise ConfigError("a change of the fusion center's radio or of [channel] needs a restart")
    live = {key: getattr(new.service, key) for key in ("retention_days", "unhealthy_after_s")}
    service = old.service.model_copy(update=live)
    if (vars(new.service), new.network.rounds) != (vars(service), old.network.rounds):
        log.warning("changes of the outputs in [service], and of the rounds, wait for a restart")
    if new.security != old.security:
        raise ConfigError("a change of [security] needs a restart")
    return new.model_copy(update={"service": service})
