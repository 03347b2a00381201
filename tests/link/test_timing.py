"""A pass's timing, and thresholds against their false-alarm probabilities."""

import pytest
from scipy import stats

from sdr_comac.config.load import load_flowgraph
from sdr_comac.launcher.setup import Setup
from sdr_comac.link.framing import Framing
from sdr_comac.link.layout import layout_of
from sdr_comac.link.pilots import pilot_reads
from sdr_comac.link.query import Query
from sdr_comac.link.thresholds import ALARM_DEVIATIONS, gamma_limit
from sdr_comac.link.timing import pass_timing


@pytest.mark.parametrize(
    "keys",
    [
        {},
        {"channel.model": "cheap"},
        {"radio.board": "hackrf"},
        {"network.turnaround_s": 0.03},
        {"radio.duty_cycle": 0.01},
    ],
)
@pytest.mark.parametrize("pilots", [False, True])
def test_the_fusion_center_listens_to_every_burst_that_keeps_its_time(keys, pilots):
    link = Setup.of(load_flowgraph(None, keys)).link
    schedule, fusion = link.schedule, link.schedule.fusion
    framing = Framing(link, 20)
    beacon = framing.data_beacon(0, Query(2, 500), ())
    timing = pass_timing(framing.moving(beacon, True) if pilots else beacon, schedule)
    beacon = timing.beacon
    sent = schedule.modem.num_samples(len(beacon.encode()))
    burst = 4 * layout_of(beacon).burst_symbols
    earliest = fusion.latency + sent + 4 * beacon.turnaround_symbols
    train = sum(pilot_reads(beacon, schedule.modem, 0)[-1]) if pilots else 0
    assert fusion.latency + fusion.jitter + sent + train + fusion.deaf <= timing.listen_from
    assert timing.listen_from + timing.quiet <= earliest
    assert earliest + fusion.jitter + schedule.nodes.jitter + burst <= timing.listen_until
    asked = 2e6 * keys.get("network.turnaround_s", 0)
    assert 4 * beacon.turnaround_symbols - train >= max(schedule.nodes.lead, asked)
    assert max(sent + train, burst) <= schedule.duty_cycle * timing.period


@pytest.mark.parametrize("degrees", [10, 100, 3000])
def test_the_gamma_limit_has_its_false_alarm_probability(degrees):
    exact = stats.gamma(degrees, scale=1 / degrees).isf(stats.norm.sf(ALARM_DEVIATIONS))
    assert gamma_limit(degrees) == pytest.approx(exact, rel=0.03)
