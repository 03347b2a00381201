"""What a node keeps across restarts: its gains, its corrections and the last beacon's counter."""

import json
import logging
import math
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from sdr_comac.errors import ComacError

log = logging.getLogger(__name__)

FORMAT = "comac-node-state"
FORMAT_VERSION = 1
MAX_BYTES = 1 << 24
"""Several times what the corrections of 65,535 nodes on one radio take."""
MAX_COUNTER = 1 << 48
MAX_GAIN_DB = 1000.0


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
        record = _read(path)
        if record["format"] != FORMAT:
            raise ValueError(f"it is no {FORMAT}")
        if record["version"] > FORMAT_VERSION:
            raise ComacError(f"{path}: version {record['version']} is from a newer release")
        state = NodeState(setup, counter=int(_within(record["counter"], -1, MAX_COUNTER)))
        if record["setup"] != setup:
            log.info("the radio's settings have changed, so it will be calibrated again")
        elif record["beacon_power"] is not None:
            state.rx_gain_db = _gain_db(record["rx_gain_db"])
            state.tx_gain_db = _gain_db(record["tx_gain_db"])
            state.beacon_power = _within(record["beacon_power"], math.ulp(0), 1e100)
            state.corrections_db = {
                int(k): _gain_db(v) for k, v in record["corrections_db"].items()
            }
    except (OSError, ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise ComacError(
            f"{path}: cannot read the node's state ({error!r}); remove it to start afresh"
        ) from None
    return state


def _read(path: Path) -> Any:
    if not path.is_file() or path.stat().st_size > MAX_BYTES:
        raise ValueError(f"it is no ordinary file of at most {MAX_BYTES} bytes")
    return json.loads(path.read_bytes())


def _within(number: float, low: float, high: float) -> float:
    if not low <= number <= high:
        raise ValueError(f"a number is not from {low:g} to {high:g}")
    return float(number)


def _gain_db(number: float) -> float:
    return _within(number, -MAX_GAIN_DB, MAX_GAIN_DB)


def save_state(path: Path, state: NodeState) -> None:
    """Replace the state file in one step, so that a crash leaves the old one or the new."""
    draft = path.with_name(f"{path.name}.new")
    path.parent.mkdir(parents=True, exist_ok=True)
    with draft.open("w") as file:
        json.dump({"format": FORMAT, "version": FORMAT_VERSION, **asdict(state)}, file, indent=1)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
