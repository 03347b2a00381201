"""The GNU Radio Companion flowgraphs, compiled by grcc and run beside a real network."""

from itertools import islice

import numpy as np
import pytest
import zmq

from sdr_comac.phy.dsp import power
from sdr_comac.phy.energy import detector_for
from sdr_comac.phy.waveform import Waveform

WINDOW_SYMBOLS, WINDOWS = 250, 200
PATIENCE_ROUNDS = 2000
"""At 50 rounds a second, the time that GNU Radio gets to start on a loaded machine."""


def receive(socket):
    return np.frombuffer(socket.recv(), np.complex64)


def interfered(result):
    return "interference" in result["reasons"]


def test_every_flowgraph_compiles(compiled, pytestconfig):
    sources = {f"comac_{path.stem}" for path in pytestconfig.rootpath.glob("flowgraphs/*.grc")}
    assert sources >= {"comac_monitor", "comac_inject", "comac_energy_detector"}
    assert sources <= {path.stem for path in compiled.glob("*.py")}


def test_monitor_opens_and_subscribes(gnuradio, socket_of, endpoint):
    tap = socket_of(zmq.XPUB)
    tap.bind(endpoint)
    monitor = gnuradio("monitor", endpoint=endpoint)
    assert tap.recv() == b"\x01"
    assert monitor.poll() is None


@pytest.mark.parametrize(("channel", "sps"), [("ideal", 1), ("lab", 4)])
def test_energy_detectors_agree_within_a_thousandth(
    gnuradio, comac_run, socket_of, endpoint, tmp_path, channel, sps
):
    tap = socket_of(zmq.SUB)
    tap.subscribe(b"")
    tap.connect(endpoint)
    results = comac_run("--channel", channel, "--tap", endpoint)
    next(results)
    blocks, output = [receive(tap)], tmp_path / "power.f32"
    theirs = gnuradio(
        "energy_detector",
        endpoint=endpoint,
        output=output,
        samples_per_symbol=sps,
        window_symbols=WINDOW_SYMBOLS,
        windows=WINDOWS,
    )
    assert any(theirs.poll() is not None for _ in islice(results, PATIENCE_ROUNDS))
    blocks += [receive(tap) for _ in range(8)]
    while tap.poll(0):
        blocks.append(receive(tap))
    measured = np.fromfile(output, np.float32)
    assert (theirs.returncode, len(measured)) == (0, WINDOWS)

    detector, size, samples = detector_for(Waveform(sps)), WINDOW_SYMBOLS * sps, np.hstack(blocks)

    def ours(start, count):
        baseband = detector.baseband(samples[start : start + (count + 1) * size])
        windows = baseband[: count * size].reshape(count, size)
        return detector.moments(windows).energy / WINDOW_SYMBOLS

    # GNU Radio subscribed later than this test did, at the start of some block.
    starts = np.cumsum([len(block) for block in blocks])
    starts = starts[starts + (WINDOWS + 1) * size <= len(samples)]
    start = min(starts, key=lambda start: np.abs(ours(start, 4) / measured[:4] - 1).max())
    np.testing.assert_allclose(measured, ours(start, WINDOWS), rtol=1e-3)
    assert measured.max() > 30 * measured.min(), "both bursts and quiet windows were compared"


@pytest.fixture
def sweep_file(tmp_path):
    """A unit-power signal that sweeps the network's band."""
    frequencies = np.linspace(0.2, 0.3, 4096)
    np.exp(2j * np.pi * np.cumsum(frequencies)).astype(np.complex64).tofile(tmp_path / "sweep.cf32")
    return tmp_path / "sweep.cf32"


@pytest.mark.parametrize(
    ("source", "low", "high"), [("tone", -0.101, -0.099), ("noise", -0.5, 0.5), ("file", 0.2, 0.3)]
)
def test_injector_sends_what_is_asked_for(
    gnuradio, socket_of, endpoint, sweep_file, source, low, high
):
    gnuradio(
        "inject", endpoint=endpoint, source=source, file=sweep_file, power_db=-6, frequency=-200e3
    )
    air, count = socket_of(zmq.PULL), 1 << 16
    air.connect(endpoint)
    samples = receive(air)
    while len(samples) < count:
        samples = np.hstack([samples, receive(air)])
    assert power(samples).mean() == pytest.approx(10**-0.6, rel=5 / np.sqrt(count))
    spectrum = np.fft.fftshift(power(np.fft.fft(samples[:count])))
    quartiles = np.searchsorted(np.cumsum(spectrum) / spectrum.sum(), [0.25, 0.75]) / count - 0.5
    assert quartiles == pytest.approx(np.interp([0.25, 0.75], [0, 1], [low, high]), abs=0.01)


@pytest.mark.parametrize("source", ["noise", "file"])
def test_injected_signal_degrades_results(gnuradio, comac_run, endpoint, sweep_file, source):
    results = comac_run("--inject", endpoint)
    assert not any(map(interfered, islice(results, 5)))
    gnuradio("inject", endpoint=endpoint, source=source, file=sweep_file, power_db=-3)
    # Three in a row, so that no single false alarm can pass for it.
    hits = (interfered(r) and r["status"] == "degraded" for r in islice(results, PATIENCE_ROUNDS))
    assert any(hit and next(hits) and next(hits) for hit in hits)


def test_an_injected_tone_is_found_and_subtracted(gnuradio, comac_run, endpoint, tmp_path):
    """It is 3 dB under a node, so 17 dB over the noise, and 50 kHz above the band's centre."""
    log, seen = tmp_path / "log", []
    with log.open("w") as stderr:
        results = comac_run("--inject", endpoint, stderr=stderr)
    gnuradio("inject", endpoint=endpoint, source="tone", power_db=-3)
    while "steady lines" not in log.read_text() and len(seen) < PATIENCE_ROUNDS:
        seen.append(next(results))
    assert "+50.0 kHz (+17 dB)" in log.read_text()
    after = list(islice(results, 20))
    assert sum(result["status"] == "ok" for result in after) >= 15
    for result in seen + after:
        if (result["status"], result["nodes"]) == ("ok", 4):
            assert abs(result["value"] - result["truth"]) < 1.25 * (result["high"] - result["low"])


def test_sender_with_tags_is_told_so_and_harms_nothing(gnuradio, comac_run, endpoint, tmp_path):
    gnuradio("tagged", endpoint=endpoint, power_db=10)
    log, seen = tmp_path / "log", []
    with log.open("w") as stderr:
        results = comac_run("--inject", endpoint, stderr=stderr)
    while "refused" not in log.read_text() and len(seen) < PATIENCE_ROUNDS:
        seen.append(next(results))
    seen += islice(results, 10)
    assert "GNU Radio's tag header; set the sink's Pass Tags to No" in log.read_text()
    assert "Traceback" not in log.read_text()
    assert seen == list(islice(comac_run(), len(seen)))
