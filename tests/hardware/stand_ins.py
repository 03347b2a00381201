"""Runs `comac` on Debian's real driver modules, over the stand-ins of hardware/stand-ins.

    bench = Bench(tmp_path, "hackrf", nodes=2)
    results = bench.comac("run", "--readings", bench.readings(20, 24), "--rounds", 4)

To `comac` these are real boards. Each command gets a network namespace that has only loopback, and
in it an emulator that runs in real time. Run as a program, this file is that emulator:

    stand_ins.py AIR.toml COMMAND...
"""

import json
import os
import signal
import socket
import subprocess
import sys

from sdr_comac.config.load import load_flowgraph
from sdr_comac.doctor.examine import emulated_air
from tests.hardware.support import COMAC, ROOT, isolated, missing, run

BUILT = ROOT / "build" / "stand-ins"
TOP_GAIN_DB = {"hackrf": 61, "bladerf": 66}
"""The emulator's full power."""
PATIENT = {"hackrf": "lead_s = 0.15\njitter_s = 0.15", "bladerf": "lead_s = 0.3"}
"""Times that leave a busy host enough room."""


class Bench:
    """A fusion center and nodes on boards of one `driver`, on the `lab` channel without fading.

    `network` and `radio` are further lines of those tables. With `rtlsdr`, one of those receives
    for the fusion center.

    Attributes:
        flowgraph: The file that describes these boards.
        prefix: Runs any command among them.
    """

    def __init__(self, folder, driver, nodes, *, network="", radio="", rtlsdr=False):
        if not (BUILT / "lib" / "libusb-1.0.so.0").exists():
            missing("the real drivers' stand-ins are not built: run `make stand-ins`")
        self._folder, self.flowgraph = folder, folder / "bench.toml"
        shared = f"[network]\nnodes = {nodes}\nrange = [0, 40]\n{network}\n"
        tables = [
            f"{shared}[radio]\nfrequency_hz = 915e6\nduty_cycle = 1.0\n{PATIENT[driver]}\n{radio}",
            *(
                f'{table}\ndevice = "driver={driver},serial={number:032x}"\n'
                f"tx_gain_db = {TOP_GAIN_DB[driver]}"
                for number, table in enumerate(
                    ["[fusion.radio]", *["[[node]]\n[node.radio]"] * nodes]
                )
            ),
        ]
        if rtlsdr:
            tables += ['[fusion.receiver]\ndevice = "driver=rtlsdr"', "sample_rate_hz = 2.4e6"]
            tables += ["jitter_s = 0.02"]
        self.flowgraph.write_text("\n".join(tables))
        air = folder / "air.toml"
        air.write_text(f'{shared}[radio]\nboard = "{driver}"\n[channel]\nrealtime = true\n')
        self.prefix = [*isolated(), "env", f"PYTHONPATH={ROOT}", sys.executable, __file__, air]

    def readings(self, *values):
        """Return a file in which each node has its value, for a hundred rounds."""
        path = self._folder / "readings.csv"
        names = [f"node{index}" for index in range(len(values))]
        path.write_text("".join(f"{','.join(map(str, row))}\n" for row in [names, *[values] * 100]))
        return path

    def comac(self, command, *arguments):
        """Run a command on the flowgraph, and return its lines of JSON."""
        return run(self.flowgraph, *arguments, prefix=self.prefix, command=command)

    def sound_results(self, values, count=2, rounds=25):
        """Run until `count` results are `ok` and of all nodes. A busy host spoils some others."""
        options = ["--json", "--readings", self.readings(*values), "--rounds", str(rounds)]
        command, seen, sound = [*self.prefix, *COMAC, "run", self.flowgraph, *options], [], []
        with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as process:
            try:
                for result in map(json.loads, process.stdout):
                    seen.append(result)
                    sound += [result] * ((result["status"], result["nodes"]) == ("ok", len(values)))
                    if len(sound) == count:
                        return sound
            finally:
                os.killpg(process.pid, signal.SIGTERM)
        raise AssertionError(f"too few sound results: {seen}")


def main(air, *command):
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        sys.exit("this needs a network namespace that has only loopback")
    with emulated_air(load_flowgraph(ROOT / air)) as flowgraph:
        settings = {
            "COMAC_STAND_IN_AIR": flowgraph.channel.endpoint,
            "LD_LIBRARY_PATH": str(BUILT / "lib"),
            # With its root moved, SoapySDR finds these modules and none of the machine's.
            "SOAPY_SDR_ROOT": str(BUILT),
            "SOAPY_SDR_PLUGIN_PATH": str(BUILT / "modules"),
        }
        return subprocess.run(command, env=os.environ | settings, timeout=250).returncode


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
