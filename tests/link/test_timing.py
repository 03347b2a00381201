"""A pass's timing, and thresholds against their false-alarm probabilities."""

import pytest
from scipy import stats

from sdr_comac.config.load import load_flowgraph
from sdr_comac.launcher.setup import Setup
from sdr_comac.link.beacon import Beacon, Part
from sdr_comac.link.layout import layout_of
from sdr_comac.link.pilots import pilot_symbols
from sdr_comac.link.query import Query
from sdr_comac.link.thresholds import ALARM_DEVIATIONS, gamma_limit
from sdr_comac.link.timing import Pace, pass_timing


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
    beacon = Beacon(
        num_nodes=8,
        guard_symbols=schedule.guard_symbols(),
        presence_symbols=120,
        parts=(Part(0, "balanced mean -55 130", Query(2, 500)),),
    )
    timing = pass_timing(beacon, schedule, Pace(schedule.nodes.lead, pilots))
    beacon, pilot = timing.beacon, 4 * pilot_symbols(schedule.modem)
    sent = schedule.modem.num_samples(len(beacon.encode()))
    burst = 4 * layout_of(beacon).burst_symbols
    earliest = fusion.latency + sent + 4 * beacon.turnaround_symbols
    train = 4 * beacon.pilots[-1] + pilot if beacon.pilots else 0
    assert bool(train) == (pilots and "network.turnaround_s" in keys)
    assert fusion.latency + fusion.jitter + sent + train + fusion.deaf <= timing.listen_from
    assert timing.listen_from + timing.quiet <= earliest
    assert earliest + fusion.jitter + schedule.nodes.jitter + burst <= timing.listen_until
    asked = 2e6 * keys.get("network.turnaround_s", 0)
    assert 4 * beacon.turnaround_symbols >= max(schedule.nodes.lead, asked)
    assert max(sent + len(beacon.pilots) * pilot, burst) <= schedule.duty_cycle * timing.period


@pytest.mark.parametrize("keys", [{}, {"radio.board": "uhd"}, {"radio.board": "bladerf"}])
def test_a_narrow_band_hardly_lengthens_the_turnaround(keys):
    def turnaround_s(more):
        schedule = Setup.of(load_flowgraph(None, keys | more)).link.schedule
        part = Part(0, "balanced mean -55 130", Query(2, 500))
        beacon = Beacon(guard_symbols=schedule.guard_symbols(), presence_symbols=120, parts=(part,))
        timing = pass_timing(beacon, schedule, Pace(schedule.nodes.least_lead))
        return timing.beacon.turnaround_symbols / schedule.symbol_rate_hz

    assert turnaround_s({}) < 0.005
    assert turnaround_s({"network.bandwidth_hz": 200e3}) < turnaround_s({}) + 0.003


def test_an_emulated_board_has_a_real_ones_schedule():
    emulated, real = (
        Setup.of(load_flowgraph(None, keys), with_readings=False).link.schedule
        for keys in ({"radio.board": "uhd"}, {"radio.device": "driver=uhd"})
    )
    assert emulated.search_samples == pytest.approx(real.search_samples, rel=0.01)
    assert emulated.nodes.least_lead == pytest.approx(real.nodes.least_lead, rel=0.01)


def test_nobody_is_told_the_emulators_gains_or_hosts():
    told = {"channel.hidden_gain_db": 0, "channel.host_delay_s": 0.003}
    assert (
        Setup.of(load_flowgraph(None, {"channel.model": "room"} | told)).link
        == Setup.of(load_flowgraph(None, {"channel.model": "room"})).link
        == Setup.of(load_flowgraph(None, {"channel.model": "anywhere"})).link
    )


@pytest.mark.parametrize("degrees", [10, 100, 3000])
def test_the_gamma_limit_has_its_false_alarm_probability(degrees):
    exact = stats.gamma(degrees, scale=1 / degrees).isf(stats.norm.sf(ALARM_DEVIATIONS))
    assert gamma_limit(degrees) == pytest.approx(exact, rel=0.03)
