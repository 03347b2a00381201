"""Debian's own HackRF, RTL-SDR and bladeRF modules, over stand-ins for their hardware."""

import subprocess
import sys

import pytest

from tests.hardware.stand_ins import Bench
from tests.hardware.support import assert_right

pytestmark = pytest.mark.usefixtures("soapy")

START_TOGETHER = """
import multiprocessing, sys
from contextlib import closing
from pathlib import Path
from sdr_comac.config.load import load_flowgraph
from sdr_comac.config.radios import open_fusion_radio, open_node_radio

flowgraph, context = load_flowgraph(Path(sys.argv[1])), multiprocessing.get_context("fork")
together = context.Barrier(3)

def start(index):
    together.wait()
    radio = open_node_radio(flowgraph, index) if index < 2 else open_fusion_radio(flowgraph)
    with closing(radio):
        radio.read(1)

for _ in range(10):
    boards = [context.Process(target=start, args=(index,)) for index in range(3)]
    [board.start() for board in boards]
    [board.join() for board in boards]
    print(*[board.exitcode for board in boards], flush=True)
"""


def assert_computes_the_mean(bench):
    assert_right([result | {"truth": 22} for result in bench.sound_results([20, 24])], nodes=2)


def test_three_hackrfs_start_together_ten_times_of_ten(tmp_path):
    """The module's search claims every board for a moment, whichever serial it is asked for."""
    bench = Bench(tmp_path, "hackrf", nodes=2)
    command = [*bench.prefix, sys.executable, "-c", START_TOGETHER, bench.flowgraph]
    assert subprocess.check_output(command, text=True).splitlines() == ["0 0 0"] * 10


@pytest.mark.parametrize("driver", ["hackrf", "bladerf"])
def test_three_boards_compute_the_mean(tmp_path, driver):
    assert_computes_the_mean(Bench(tmp_path, driver, nodes=2))


def test_a_hackrf_fusion_center_receives_with_an_rtlsdr(tmp_path):
    """In a narrow band, so that all resample, and the two at different rates."""
    narrow = "bandwidth_hz = 200e3"
    assert_computes_the_mean(Bench(tmp_path, "hackrf", nodes=2, network=narrow, rtlsdr=True))
