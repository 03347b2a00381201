"""The resident memory of a `comac node` that has been started alone and has answered rounds."""

import json
import re
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.processes import comac
from benchmarks.report import Figure, main, require


def measure(quick: bool) -> Iterator[Figure]:
    rounds = 50 if quick else 1000
    with tempfile.TemporaryDirectory() as folder:
        flags = ("--nodes=1", "--channel=lab", f"--endpoint=ipc://{folder}/air")
        with (
            comac("channel", *flags),
            comac("node", *flags, f"--state={folder}") as node,
            comac("fusion", *flags, f"--rounds={rounds}", "--json") as fusion,
        ):
            answered = sum(json.loads(line)["nodes"] for line in fusion.stdout)
            status = Path(f"/proc/{node.pid}/status").read_text()
    require(answered > 0.9 * rounds, f"the node answered {answered} of {rounds} rounds")
    peak_mb = int(re.findall(r"VmHWM:\s*(\d+)", status)[0]) * 1024 / 1e6
    yield Figure(f"peak RSS over {rounds} rounds", peak_mb, "MB", at_most=80)


if __name__ == "__main__":
    main(__doc__, measure)
