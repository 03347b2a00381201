"""The keys of the occupied band, and what is sent in it."""

import numpy as np
import pytest

from sdr_comac.config.load import load_flowgraph
from sdr_comac.config.radios import check_radios
from sdr_comac.errors import ConfigError
from tests.networks import Sim, temperatures

NARROW = {"network.bandwidth_hz": 200e3, "network.center_hz": 869.525e6}
LIME = {"radio.device": "driver=lime", "radio.tx_gain_db": 10}


@pytest.mark.parametrize(
    ("keys", "link_hz", "board_hz", "carrier_hz"),
    [
        ({"radio.frequency_hz": 433e6, "network.sample_rate_hz": 1e6}, 1e6, 1e6, 433e6),
        ({"radio.frequency_hz": 433e6, "radio.sample_rate_hz": 8e6}, 2e6, 8e6, 433e6),
        ({"radio.frequency_hz": 433e6, "network.bandwidth_hz": 1e6}, 2.5e6, 2.5e6, 433e6),
        ({"network.center_hz": 915e6}, 2e6, 2e6, 914.49e6),
        (NARROW, 500e3, 2e6, 869.3975e6),
        (NARROW | {"network.sample_rate_hz": 1e6}, 500e3, 1e6, 869.3975e6),
        (NARROW | {"fusion.radio": {"sample_rate_hz": 4e6}}, 500e3, 4e6, 869.3975e6),
    ],
)
def test_the_keys_give_the_rates_and_the_carrier(keys, link_hz, board_hz, carrier_hz):
    flowgraph = load_flowgraph(None, LIME | keys)
    board = flowgraph.fusion_radio()
    assert (flowgraph.link_rate_hz, board.rate_hz(link_hz)) == (link_hz, board_hz)
    assert flowgraph.carrier_hz == board.frequency_hz == carrier_hz


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (NARROW | {"fusion.radio": {"frequency_hz": 868e6}}, "rules out frequency_hz"),
        (NARROW | {"channel.carrier_hz": 868e6}, "rules out channel.carrier_hz"),
        ({"network.bandwidth_hz": 200}, "bandwidth_hz"),
        ({"network.center_hz": 869.525}, "center_hz"),
        ({"radio.sample_rate_hz": 8e6}, "needs a `board` or a `device`"),
        (
            {"radio.board": "uhd", "network.bandwidth_hz": 1e6, "network.sample_rate_hz": 2e6},
            r"needs a sample_rate_hz of 2\.5e\+06",
        ),
    ],
)
def test_keys_that_cannot_work_are_refused(keys, message):
    with pytest.raises(ConfigError, match=message):
        check_radios(load_flowgraph(None, keys))


@pytest.mark.parametrize(
    ("channel", "keys"),
    [("lab", {}), ("lab", {"sequences": "tones"}), ("lab", {"scheme": "paper"}), ("ideal", {})],
)
def test_99_percent_of_each_beacon_and_burst_lies_in_the_stated_band(channel, keys, rng):
    sim, sent = Sim(4, channel, bandwidth_hz=200e3, center_hz=869.525e6, **keys), []
    for radio in (sim.radio, *sim.radios.values()):
        radio.on_send = lambda samples, at: (sent.append(samples), (samples, at))[1]
    sim.run(temperatures(rng, 4, 4))
    assert len(sent) >= 20
    for samples in sent:
        spectrum = np.abs(np.fft.fft(samples, 2 * len(samples))) ** 2
        frequency_hz = 869.3975e6 + np.fft.fftfreq(len(spectrum), 1 / 500e3)
        inside = (frequency_hz >= 869.425e6) & (frequency_hz <= 869.625e6)
        assert spectrum[inside].sum() >= 0.99 * spectrum.sum()


def test_a_narrow_band_costs_time_and_no_accuracy(rng):
    """The intervals are as wide as in the default band, and the errors as large as they say."""
    rows = temperatures(rng, 200, 4)
    wide = Sim(4, "lab").run(rows[:60])
    narrow = Sim(4, "lab", bandwidth_hz=200e3).run(rows)
    for figure, ratio in ((lambda r: r.high - r.low, 1), (lambda r: r.air_time_s, 4)):
        own, default = (
            [figure(r) for r in each if r.status == "ok"] for each in (narrow[:60], wide)
        )
        assert np.median(own) == pytest.approx(ratio * np.median(default), rel=0.1)
    scores = [1.96 * (r.value - r.truth) / (r.high - r.value) for r in narrow if r.status == "ok"]
    assert len(scores) >= 190
    assert np.sqrt(np.mean(np.square(scores))) < 1 + 3.5 / np.sqrt(2 * len(scores))
