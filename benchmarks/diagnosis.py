"""Plants one fault in each of many draws of `anywhere`, and follows the advice of `doctor`.

A draw has 3 to 5 nodes, and is run as it is, with the fault, and with the advice's own number
applied to the fault. The fault is *named* if a finding has its kind and its node. A network *works*
if its median result takes at most 100 ms of air, and at most 2 fewer of its 16 results are `ok`
with every node than without the fault. It is *cured* if it works, and the fault is named no more.
"""

import argparse
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from benchmarks.report import Row, markdown
from sdr_comac.config.load import load_flowgraph
from sdr_comac.doctor.finding import Finding
from sdr_comac.doctor.members import MemberRow
from sdr_comac.doctor.network import check_network
from sdr_comac.launcher.simulation import Simulation
from sdr_comac.launcher.survey import survey_simulation

FAULTS = {
    "weak": "a node 0 to 3 dB from losing the beacon",
    "ppm": "a carrier 195 to 215 ppm off",
    "slow host": "a host that takes 0.1 to 0.4 s",
    "line": "a spur 35 to 50 dB over the noise",
    "missing": "a node that is off",
}
"""By the check that should name each."""
MOST_AIR_S, SPARE_RESULTS = 0.1, 2
EXACT_BELOW_DB = 16.0


@dataclass(frozen=True)
class Draw:
    """A network, and the fault that it gets."""

    seed: int
    nodes: int
    check: str
    node: int

    def examine(self, size: float | None) -> list[Finding]:
        """Run `doctor --members` with a fault of this size, or with none."""
        keys: dict[str, Any] = {"network.nodes": self.nodes, "network.seed": self.seed}
        own = {"weak": "loss_db", "ppm": "offset_ppm", "slow host": "host_delay_s"}
        if size is not None and self.check in own:
            keys["channel.fault"] = {"node": self.node, own[self.check]: size}
        if size is not None and self.check == "line":
            keys["channel.spur_db"] = size
        simulation = Simulation(load_flowgraph(None, keys | {"channel.model": "anywhere"}))
        if size is not None and self.check == "missing":
            del simulation.nodes[self.node]
        return check_network(*survey_simulation(simulation))

    def size(self, sound: MemberRow, rng: np.random.Generator) -> float:
        """Draw the fault's size, for a node that has this row without it."""
        if self.check == "weak":
            return self._loss_to_no_margin_db(sound) - rng.uniform(0, 3)
        sizes = {
            "ppm": rng.choice([-1, 1]) * rng.uniform(195, 215) - (sound.offset_ppm or 0.0),
            "slow host": rng.uniform(0.1, 0.4),
            "line": rng.uniform(35, 50),
            "missing": 1.0,
        }
        return float(sizes[self.check])

    def _loss_to_no_margin_db(self, row: MemberRow) -> float:
        """A large margin is only a lower bound, so the loss is found in steps."""
        loss_db = 0.0
        while row.down_db is not None and row.down_db > EXACT_BELOW_DB:
            loss_db += row.down_db - EXACT_BELOW_DB / 2
            row = self.examine(loss_db)[0].members[self.node]
        return loss_db + (row.down_db or 0.0)

    def naming(self, findings: list[Finding]) -> Finding | None:
        """Return the finding that names the fault, if any."""
        for finding in findings:
            same_node = finding.figures.get("index", self.node) == self.node
            if finding.check == self.check and finding.status != "ok" and same_node:
                return finding
        return None

    def advised(self, size: float, finding: Finding) -> float | None:
        """Return what is left of the fault once the advice has been followed."""
        if self.check == "missing":
            return None
        if self.check == "slow host":
            return finding.figures["within_s"]
        key = {"weak": "more_db", "ppm": "ppm", "line": "over_noise_db"}[self.check]
        return size - finding.figures[key]


@dataclass(frozen=True)
class Outcome:
    """`others` counts the problems of single nodes that were named only with the fault."""

    hurt: bool
    named: bool
    cured: bool
    others: int


def works(findings: list[Finding], sound: list[Finding]) -> bool:
    now, before = findings[-1].figures, sound[-1].figures
    return now["whole"] >= before["whole"] - SPARE_RESULTS and now["air_time_s"] <= MOST_AIR_S


def problems(findings: list[Finding]) -> set[tuple[str, float]]:
    return {(each.check, each.figures["index"]) for each in findings if "index" in each.figures}


def trial(seed: int, check: str) -> Outcome:
    rng = np.random.default_rng(seed)
    nodes = int(rng.integers(3, 6))
    draw = Draw(seed, nodes, check, int(rng.integers(nodes)))
    sound = draw.examine(None)
    size = draw.size(sound[0].members[draw.node], rng)
    faulty = draw.examine(size)
    finding, cured = draw.naming(faulty), False
    if finding:
        left = draw.advised(size, finding)
        after = sound if left is None else draw.examine(left)
        cured = works(after, sound) and not draw.naming(after)
    others = problems(faulty) - problems(sound) - {(check, draw.node)}
    return Outcome(not works(faulty, sound), finding is not None, cured, len(others))


def summary(name: str, outcomes: list[Outcome]) -> Row:
    return {
        "Fault": name,
        "Draws": str(len(outcomes)),
        "Stopped it working": str(sum(each.hurt for each in outcomes)),
        "Named": str(sum(each.named for each in outcomes)),
        "Cured": str(sum(each.cured for each in outcomes)),
        "Other problems named": str(sum(each.others for each in outcomes)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.diagnosis", description=__doc__)
    parser.add_argument("--draws", type=int, default=30)
    parser.add_argument("--first-seed", type=int, default=20_000)
    parser.add_argument("--only", choices=FAULTS, help="skip the draws of the other faults")
    flags = parser.parse_args()
    logging.disable(logging.WARNING)
    outcomes: dict[str, list[Outcome]] = {check: [] for check in FAULTS}
    for seed in range(flags.first_seed, flags.first_seed + flags.draws):
        check = list(FAULTS)[seed % len(FAULTS)]
        if flags.only not in (None, check):
            continue
        outcomes[check].append(outcome := trial(seed, check))
        if not outcome.cured:
            print(f"seed {seed}, {check}: {outcome}", flush=True)
    rows = [summary(FAULTS[check], each) for check, each in outcomes.items() if each]
    print(markdown([*rows, summary("all", [o for each in outcomes.values() for o in each])]))


if __name__ == "__main__":
    main()
