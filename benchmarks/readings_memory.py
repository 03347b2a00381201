"""Processor time and peak memory of opening a file of readings, at a usual and a tenfold size.

    python benchmarks/readings_memory.py [LAYOUT...]

Exits with 1 if ten times the readings take more than 1.25 times the memory.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

NUM_NODES = 50
USUAL_READINGS = 250_000
MAX_GROWTH = 1.25
LAYOUTS = {
    "columns": {},
    "rows": {"transpose": True},
    "lines": {"round_column": 3, "node_column": 4, "value_column": 5},
    "json": {},
    "xlsx": {},
}
MEASURE = """
import re, sys, time
from sdr_comac.readings.spec import ReadingsSpec
from sdr_comac.readings import open_table

start = time.process_time()
table = open_table(ReadingsSpec.model_validate_json(sys.argv[1]))
seconds = time.process_time() - start
peak_kib = re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]
print(table.figures.counts.sum(), seconds, int(peak_kib) / 1024)
"""


def reading(round_index: int, node: int) -> float:
    return (1500 + (round_index * 7919 + node * 104_729) % 1000) / 100


def lines(layout: str, num_rounds: int) -> Iterator[str]:
    nodes, rounds = range(NUM_NODES), range(num_rounds)
    if layout == "columns":
        yield ",".join(f"s{node}" for node in nodes)
        yield from (",".join(str(reading(r, node)) for node in nodes) for r in rounds)
    elif layout == "rows":
        yield from (",".join(str(reading(r, node)) for r in rounds) for node in nodes)
    elif layout == "json":
        yield from (json.dumps({f"s{node}": reading(r, node) for node in nodes}) for r in rounds)
    else:
        for node in nodes:
            for r in rounds:
                yield f"2004-02-28 00:59:16.02785 {r} {node} {reading(r, node)} 37.09 45.08 2.699"


def write(path: Path, layout: str, num_rounds: int) -> None:
    if layout != "xlsx":
        with path.open("w") as file:
            file.writelines(line + "\n" for line in lines(layout, num_rounds))
        return
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.append([f"s{node}" for node in range(NUM_NODES)])
    for r in range(num_rounds):
        sheet.append([reading(r, node) for node in range(NUM_NODES)])
    book.save(path)


def measure(layout: str, num_readings: int) -> float:
    """Print one line of the report, and return the peak in MiB."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / layout
        write(path, layout, num_readings // NUM_NODES)
        spec = json.dumps({"file": str(path), **LAYOUTS[layout]})
        output = subprocess.check_output([sys.executable, "-c", MEASURE, spec], text=True)
        count, seconds, peak_mib = map(float, output.split())
        assert count == num_readings
        size_mb = path.stat().st_size / 1e6
    size = f"{num_readings:>10,} readings{size_mb:7.1f} MB"
    print(f"{layout:8}{size}{seconds:7.1f} s{peak_mib:6.0f} MiB")
    return peak_mib


def main() -> int:
    grew = False
    for layout in sys.argv[1:] or LAYOUTS:
        usual, large = measure(layout, USUAL_READINGS), measure(layout, 10 * USUAL_READINGS)
        grew |= large > MAX_GROWTH * usual
    return int(grew)


if __name__ == "__main__":
    sys.exit(main())
