"""Opening files of readings: a large log beside pandas, and the memory of each layout."""

import json
import logging
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.report import Row, cpu_s, figure, interleave, main, require
from sdr_comac.readings import open_table
from sdr_comac.readings.spec import ReadingsSpec

NUM_MOTES, LOG_LINES = 54, 2_300_000
LOG_FLAGS = {"round_column": 3, "node_column": 4, "value_column": 5}
MAX_OVER_PANDAS = 2.5

NUM_NODES, USUAL_READINGS = 50, 250_000
MAX_GROWTH = 1.25
LAYOUTS = {
    "one column per sensor": {},
    "one row per sensor": {"transpose": True},
    "one reading per line": LOG_FLAGS,
    "JSON Lines": {},
    "xlsx": {},
    "npy": {},
    "Parquet": {},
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


def write_log(path: Path, num_lines: int, rng: np.random.Generator) -> None:
    """A log in the layout of the Intel lab's: date, time, epoch, mote and four quantities.

    It is sorted by mote, with CRLF. A third of the packets are lost, 1 % come twice, 4 % lack the
    light, a few lack every value, and each mote ends on a flat battery's 122.153 °C.
    """
    per_mote = num_lines // NUM_MOTES
    with path.open("w", newline="\r\n") as file:
        for mote in range(1, NUM_MOTES + 1):
            epochs = np.cumsum(rng.choice([0, 1, 2, 3], per_mote, p=[0.01, 0.61, 0.25, 0.13]))
            delays = (31e6 * epochs + rng.uniform(0, 1e6, per_mote)).astype("m8[us]")
            times = (np.datetime64("2004-02-28") + delays).astype(str)
            values = rng.normal([21, 40, 400, 2.6], [2, 5, 100, 0.05], (per_mote, 4))
            values[-per_mote // 10 :, 0] = 122.153
            rows = zip(times, epochs.tolist(), values.tolist(), rng.random(per_mote), strict=True)
            for time, epoch, readings, luck in rows:
                cells = [f"{value:.6g}" for value in readings]
                if luck < 0.04:
                    cells[2] = ""
                if luck < 0.0004:
                    cells = [""] * 4
                print(time[:10], time[11:-1], epoch, mote, *cells, file=file)


def beside_pandas(folder: Path, quick: bool) -> Iterator[Row]:
    path, num_lines = folder / "log.txt", LOG_LINES // 10 if quick else LOG_LINES
    write_log(path, num_lines, np.random.default_rng(2004))
    tables = {}

    def ours() -> float:
        spec = ReadingsSpec(file=path, missing="122.153", **LOG_FLAGS)
        seconds, table = cpu_s(lambda: open_table(spec))
        tables["ours"] = np.concatenate(list(table.blocks()))
        return seconds

    def pivoted() -> pd.DataFrame:
        log = pd.read_csv(path, sep=" ", header=None, usecols=[2, 3, 4], na_values=["122.153"])
        table = log.dropna().drop_duplicates([2, 3]).pivot(index=2, columns=3, values=4)
        return table.reindex(np.sort(log[2].unique()))

    def same_table() -> float:
        seconds, table = cpu_s(pivoted)
        tables["pandas"] = table.to_numpy()
        return seconds

    def parse_only() -> float:
        return cpu_s(lambda: pd.read_csv(path, sep=" ", header=None))[0]

    times = interleave(3, ours=ours, same_table=same_table, parse_only=parse_only)
    agree = np.allclose(tables["ours"], tables["pandas"], rtol=1e-15, atol=0, equal_nan=True)
    require(agree, "the two tables differ")
    ratios = times["ours"] / times["parse_only"]
    yield {
        "File": f"a log of {num_lines:,} lines, {path.stat().st_size / 1e6:.0f} MB",
        "CPU time": figure(times["ours"], "s"),
        "Peak memory": f"{opened(path, LOG_FLAGS)[2]:.0f} MiB",
        "Over pandas, to the same table": figure(times["ours"] / times["same_table"]),
        "Over `read_csv` alone": figure(ratios),
    }
    require(quick or np.median(ratios) <= MAX_OVER_PANDAS, f"{figure(ratios)} times pandas")


def write(path: Path, layout: str, values: np.ndarray) -> None:
    frame = pd.DataFrame(values, columns=[f"s{node}" for node in range(NUM_NODES)])
    if layout == "one column per sensor":
        frame.to_csv(path, index=False)
    elif layout == "one row per sensor":
        frame.T.to_csv(path, header=False)
    elif layout == "one reading per line":
        with path.open("w") as file:
            for (node, index), value in np.ndenumerate(values.T):
                print("2004-02-28 00:59:16.02785", index, node, value, "37.09 2.699", file=file)
    elif layout == "JSON Lines":
        frame.to_json(path, orient="records", lines=True)
    elif layout == "Parquet":
        frame.to_parquet(path)
    elif layout == "npy":
        with path.open("wb") as file:
            np.save(file, values)
    else:
        import openpyxl

        book = openpyxl.Workbook(write_only=True)
        sheet = book.create_sheet()
        for row in [list(frame.columns), *values.tolist()]:
            sheet.append(row)
        book.save(path)


def opened(path: Path, flags: dict) -> list[float]:
    """The number of readings, the CPU seconds and the peak MiB of a process that opens a file."""
    spec = json.dumps({"file": str(path), **flags})
    done = subprocess.run([sys.executable, "-c", MEASURE, spec], capture_output=True, text=True)
    require(done.returncode == 0, done.stderr)
    return [float(word) for word in done.stdout.split()]


def memory(folder: Path, layout: str, num_readings: int) -> Row:
    """A layout's cost, and its memory at a tenth of the size."""
    peaks_mib = []
    for size in (num_readings // 10, num_readings):
        shape = size // NUM_NODES, NUM_NODES
        write(folder / "table", layout, np.random.default_rng(1).normal(21, 2, shape).round(2))
        count, seconds, peak_mib = opened(folder / "table", LAYOUTS[layout])
        require(count == size, f"{layout}: {count:.0f} readings of {size}")
        peaks_mib.append(peak_mib)
    require(peaks_mib[1] <= MAX_GROWTH * peaks_mib[0], f"{layout}: memory grows, {peaks_mib} MiB")
    return {
        "File": f"{num_readings:,} readings, {layout}",
        "CPU time": figure(seconds, "s"),
        "Peak memory": f"{peaks_mib[1]:.0f} MiB ({peaks_mib[0]:.0f} for a tenth)",
    }


def measure(quick: bool) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        yield from beside_pandas(Path(folder), quick)
        if not quick:
            yield from (memory(Path(folder), layout, 10 * USUAL_READINGS) for layout in LAYOUTS)


if __name__ == "__main__":
    logging.disable(logging.WARNING)  # about the log's lost and repeated packets
    main(__doc__, measure)
