"""Memory and open files of every process, over a long run with the store, HTTP and PUB on.

    python -m benchmarks.soak [--rounds N] [--nodes K] [--channel NAME]

A subscriber takes every result, and a client asks for each HTTP path twice per second. Exits with 1
unless every round is printed and stored, and memory and open files stay flat after the warm-up.
"""

import argparse
import http.client
import json
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import closing, suppress
from pathlib import Path

import psutil
import zmq

COMAC = (sys.executable, "-m", "sdr_comac")
PATHS = (
    "/",
    "/live.json",
    "/live.json?range=all",
    "/metrics",
    "/healthz",
    "/api/results?limit=100",
)
SAMPLES, WARM_UP_SAMPLES = 10, 3
MAX_GROWTH_MB = 3.0
Usage = dict[str, tuple[float, int]]
"""Each process's resident megabytes and open files, by its title."""


def usage(launcher: psutil.Process) -> Usage:
    """Take the least of a few looks, as a request that is under way has files open."""
    processes = {"run": launcher} | {
        " ".join(child.cmdline()).strip().removeprefix("comac "): child
        for child in launcher.children()
    }
    files = dict.fromkeys(processes, sys.maxsize)
    for _ in range(5):
        files = {title: min(files[title], each.num_fds()) for title, each in processes.items()}
        time.sleep(0.05)
    return {
        title: (each.memory_info().rss / 1e6, files[title]) for title, each in processes.items()
    }


def consume(log: Path, done: threading.Event, counts: Counter[str]) -> None:
    """Subscribe and browse until the run is done."""
    while not (address := re.search(r"http://(\S+)/", text := log.read_text())):
        if done.wait(0.1):
            return
    with zmq.Context() as context, context.socket(zmq.SUB) as subscriber:
        subscriber.subscribe(b"")
        subscriber.connect(re.findall(r"results on (\S+)", text)[0])
        while not done.wait(0.5):
            while subscriber.poll(0):
                subscriber.recv()
                counts["published"] += 1
            for path in PATHS:
                connection = http.client.HTTPConnection(address[1], timeout=10)
                with closing(connection), suppress(OSError, http.client.HTTPException):
                    connection.request("GET", path)
                    if connection.getresponse().read():
                        counts["requests"] += 1


def soak(options: argparse.Namespace, folder: Path, counts: Counter[str]) -> list[Usage]:
    """Run the network, and return its usage at each tenth of the rounds."""
    flags = {
        **{f"--{key}": value for key, value in vars(options).items() if key != "rounds"},
        "--store": folder / "soak.db",
        "--http": "127.0.0.1:0",
        "--pub": "tcp://127.0.0.1:*",
    }
    command = [*COMAC, "run", "--json", *(str(part) for flag in flags.items() for part in flag)]
    log, done, samples, began_s = folder / "log", threading.Event(), [], time.monotonic()
    marks = {options.rounds * (index + 1) // SAMPLES for index in range(SAMPLES)}
    with (
        log.open("w") as errors,
        subprocess.Popen(command, stdout=subprocess.PIPE, stderr=errors) as run,
    ):
        threading.Thread(target=consume, args=(log, done, counts), daemon=True).start()
        try:
            for line in run.stdout or ():
                result = json.loads(line)
                counts[result["status"]] += 1
                if result["round"] == counts["in order"]:
                    counts["in order"] += 1
                if (rounds := result["round"] + 1) in marks:
                    samples.append(usage(psutil.Process(run.pid)))
                    if len(samples) == 1:
                        titles = "".join(f"{title:>15}" for title in samples[0])
                        print(f"MB / open files\n{'round':>8}{'s':>6}{titles}")
                    cells = "".join(
                        f"{mb:>10.1f} /{files:>3}" for mb, files in samples[-1].values()
                    )
                    print(f"{rounds:>8}{time.monotonic() - began_s:>6.0f}{cells}", flush=True)
                if rounds >= options.rounds:
                    break
        finally:
            done.set()
            run.terminate()
            run.communicate()
    if run.returncode:
        sys.exit(log.read_text())
    return samples


def main() -> int:
    parser = argparse.ArgumentParser(description="Soak the daemon.")
    parser.add_argument("--rounds", type=int, default=100_000)
    parser.add_argument("--nodes", type=int, default=3)
    parser.add_argument("--channel", default="lab")
    options, counts = parser.parse_args(), Counter[str]()
    if options.rounds < SAMPLES:
        parser.error(f"--rounds must be {SAMPLES} or more")
    with tempfile.TemporaryDirectory() as name:
        samples, store = soak(options, Path(name), counts), Path(name) / "soak.db"
        export = [*COMAC, "results", str(store), "--json", "--to-round", str(options.rounds - 1)]
        counts["stored"] = subprocess.check_output(export).count(b"\n")
        store_mb = store.stat().st_size / 1e6
    print(", ".join(f"{count} {what}" for what, count in counts.items()), f"in {store_mb:.1f} MB")
    faults = [
        f"{counts[key]} {key}" for key in ("in order", "stored") if counts[key] != options.rounds
    ]
    faults += [f"no {key}" for key in ("published", "requests") if not counts[key]]
    warm, last = samples[WARM_UP_SAMPLES - 1], samples[-1]
    for title, (warm_mb, warm_files) in warm.items():
        last_mb, last_files = last.get(title, (float("inf"), 0))
        print(f"{title}: {last_mb - warm_mb:+.1f} MB, {last_files - warm_files:+} open files")
        if last_mb - warm_mb > MAX_GROWTH_MB or last_files > warm_files:
            faults.append(f"{title} grew")
    print(f"FAILED: {', '.join(faults)}" if faults else "flat")
    return bool(faults)


if __name__ == "__main__":
    sys.exit(main())
