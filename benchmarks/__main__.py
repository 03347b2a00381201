"""Runs every benchmark, each in a process of its own."""

import subprocess
import sys

from benchmarks.report import wants_quick

TIMED = (
    "receive",
    "emulate",
    "network",
    "crowd",
    "node_latency",
    "node_memory",
    "realtime",
    "fusion_cost",
    "monte_carlo",
)
FULL_RUN_ONLY = ("readings_memory",)
"""It has no quick form."""


def main() -> int:
    quick, failed = wants_quick(__doc__), []
    for name in TIMED if quick else TIMED + FULL_RUN_ONLY:
        print(f"\n== benchmarks.{name}", flush=True)
        if subprocess.call([sys.executable, "-m", f"benchmarks.{name}", *["--quick"] * quick]):
            failed.append(name)
    if failed:
        print(f"\nfailed: {', '.join(failed)}", file=sys.stderr)
    return int(bool(failed))


if __name__ == "__main__":
    sys.exit(main())
