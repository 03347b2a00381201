"""Runs benchmarks, each in a process of its own, and prints their tables."""

import argparse
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.report import QUICK_HELP, write

NAMES = (
    "emulate",
    "receive",
    "simulate",
    "network",
    "realtime",
    "node",
    "fusion_cost",
    "monte_carlo",
    "vectors",
    "submit",
    "readings",
)
PAGE = Path(__file__).parents[1] / "docs" / "performance.md"
OTHER_PAGES = {"readings": PAGE.with_name("readings.md")}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"of {', '.join(NAMES)}")
    parser.add_argument("--quick", action="store_true", help=QUICK_HELP)
    parser.add_argument("--write", action="store_true", help="put them in docs/performance.md")
    flags, failed = parser.parse_args(), []
    if unknown := set(flags.names) - set(NAMES):
        parser.error(f"there is no benchmark {min(unknown)}; choose from {', '.join(NAMES)}")
    for name in flags.names or NAMES:
        print(f"== {name}", flush=True)
        start_s = time.monotonic()
        command = [sys.executable, "-m", f"benchmarks.{name}", *["--quick"] * flags.quick]
        done = subprocess.run(command, stdout=subprocess.PIPE, text=True)
        print(f"{done.stdout}That took {time.monotonic() - start_s:.0f} s.\n", flush=True)
        if done.returncode:
            failed.append(name)
        elif flags.write:
            write(OTHER_PAGES.get(name, PAGE), name, done.stdout)
    if failed:
        print(f"failed: {', '.join(failed)}", file=sys.stderr)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
