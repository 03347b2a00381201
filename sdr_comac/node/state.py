"""What a node keeps across restarts: its gains, its corrections and the last beacon's counter."""

import json
import logging
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path

from sdr_comac.errors import ComacError

log = logging.getLogger(__name__)

FORMAT = "comac-node-state"
FORMAT_VERSION = 1


@dataclass
class NodeState:
    """One radio's state.

    Attributes:
        setup: A hash of the radio's settings. Gains and corrections hold only while it is the same.
        beacon_power: The mean power of beacons at the antenna port; None until the AGC is done.
        corrections_db: The settled correction of each node on this radio, by its index.
        counter: Authenticated beacons up to this one are old.
    """

    setup: str = ""
    rx_gain_db: float = 0.0
    tx_gain_db: float = 0.0
    beacon_power: float | None = None
    corrections_db: dict[int, float] = field(default_factory=dict)
    counter: int = -1


def load_state(path: Path | None, setup: str) -> NodeState:
    """Read a state file. Without one, the node starts uncalibrated."""
    if path is None or not path.exists():
        return NodeState(setup)
    try:
        record = json.loads(path.read_bytes())
        if record["format"] != FORMAT:
            raise ValueError(f"it is no {FORMAT}")
        if record["version"] > FORMAT_VERSION:
            raise ComacError(f"{path}: version {record['version']} is from a newer release")
        state = NodeState(setup, counter=int(record["counter"]))
        if record["setup"] != setup:
            log.info("the radio's settings have changed, so it will be calibrated again")
        elif record["beacon_power"] is not None:
            state.rx_gain_db = float(record["rx_gain_db"])
            state.tx_gain_db = float(record["tx_gain_db"])
            state.beacon_power = float(record["beacon_power"])
            state.corrections_db = {int(k): float(v) for k, v in record["corrections_db"].items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        raise ComacError(
            f"{path}: cannot read the node's state ({error!r}); remove it to start afresh"
        ) from None
    return state


def save_state(path: Path, state: NodeState) -> None:
    """Replace the state file in one step, so that a crash leaves the old one or the new."""
    draft = path.with_name(f"{path.name}.new")
    path.parent.mkdir(parents=True, exist_ok=True)
    with draft.open("w") as file:
        json.dump({"format": FORMAT, "version": FORMAT_VERSION, **asdict(state)}, file, indent=1)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
