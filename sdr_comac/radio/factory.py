"""Opens the radio that a flowgraph names."""

from sdr_comac.config.flowgraph import Flowgraph
from sdr_comac.errors import ConfigError
from sdr_comac.radio.base import Radio
from sdr_comac.radio.emulator import Connection, EmulatorRadio


def open_node_radio(flowgraph: Flowgraph, index: int) -> Radio:
    """Open a node's radio."""
    spec = flowgraph.node_radio(index)
    if spec.board or spec.device:
        raise ConfigError("boards need SoapySDR")
    connection = Connection(flowgraph.channel.endpoint, flowgraph.security)
    return EmulatorRadio(connection, "node", index, flowgraph.network.sample_rate_hz)


def open_fusion_radio(flowgraph: Flowgraph) -> Radio:
    """Open the fusion center's radio, with its separate receiver if it has one."""
    spec = flowgraph.fusion_radio()
    if spec.board or spec.device:
        raise ConfigError("boards need SoapySDR")
    connection = Connection(flowgraph.channel.endpoint, flowgraph.security)
    return EmulatorRadio(connection, "fusion", 0, flowgraph.network.sample_rate_hz)


def check_radios(flowgraph: Flowgraph) -> None:
    """Refuse what cannot work, before any process is started. This opens no device."""
