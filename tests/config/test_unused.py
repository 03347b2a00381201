"""What a user gives is used, refused or warned of."""

import pytest

from sdr_comac import simulate
from sdr_comac.cli.main import main
from sdr_comac.config.load import load_flowgraph
from sdr_comac.config.unused import Party, check_used
from sdr_comac.errors import ComacError
from tests.commands import ROOT

IDEAL = {"channel.model": "ideal"}


def check(party, flags, in_file=None):
    check_used(load_flowgraph(None, (in_file or {}) | flags), party, {key: key for key in flags})


@pytest.mark.parametrize(
    ("key", "value", "pointless", "useful"),
    [
        ("network.bits", 4, {}, {"network.scheme": "tdma"}),
        ("network.symbols", 500, {"network.scheme": "tdma"}, {}),
        ("network.max_symbols", 500, {}, {"network.tolerance": 0.001}),
        (
            "network.q",
            3,
            {"network.function": "max"},
            {"network.function": "max", "network.scheme": "paper"},
        ),
        ("network.sample_rate_hz", 1e6, {"network.bandwidth_hz": 2e5}, {}),
        ("channel.doppler_hz", 20, {}, {"channel.fading": "rice"}),
        ("channel.antennas", "separate", {}, {"channel.fading": "rice"}),
        ("channel.rice_k_db", 20, {"channel.fading": "rayleigh"}, {"channel.fading": "rice"}),
        ("channel.spur_offset_hz", 1e5, {}, {"channel.spur_db": 10}),
        ("channel.phase_noise_corner_hz", 1e3, {}, {"channel.phase_noise_deg": 5}),
    ],
)
def test_a_key_draws_a_warning_just_where_it_changes_no_result(
    key, value, pointless, useful, caplog
):
    def results(keys):
        tables = {"network": {}, "channel": {}}
        for dotted, each in (IDEAL | keys).items():
            table, name = dotted.split(".")
            tables[table][name] = each
        return simulate([[10.0, 20.0]], channel=tables["channel"], **tables["network"])

    for others, warned in ((pointless, True), (useful, False)):
        assert (results(others) == results(others | {key: value})) == warned
        caplog.clear()
        check(Party.RUN, {key: value}, IDEAL | others)
        assert (f"{key} has no effect" in caplog.text) == warned


@pytest.mark.parametrize(
    ("flags", "key", "cause"),
    [
        ("--retention-days 3", "service.retention_days", "no store"),
        ("--record-max-mb 3", "service.record_max_mb", "no recording"),
        ("--token-file t", "security.token_file", "no HTTP server"),
        ("--mqtt-password-file p", "security.mqtt_password_file", "no broker"),
    ],
)
def test_a_flag_that_lacks_its_service_is_refused_and_a_key_is_warned_of(
    flags, key, cause, capsys, caplog
):
    flag, value = flags.split()
    assert main(["run", flag, value]) == 2
    assert f"{flag} would have no effect: there is {cause}" in capsys.readouterr().err
    check(Party.NODE, {}, {key: value})
    assert caplog.text == ""
    check(Party.FUSION, {}, {key: value})
    assert f"{key} has no effect: there is {cause}" in caplog.text


@pytest.mark.parametrize(
    ("line", "warning"),
    [
        ("sweep --over scheme=paper,balanced --bits 8", "--bits has no effect"),
        ("sweep --over scheme=paper,tdma --bits 8 --symbols 500 --unit K", None),
        ("sweep --over symbols=250,500 --scheme tdma", "network.symbols has no effect"),
        ("plan --error 1 --channel ideal --doppler 3", "--doppler has no effect"),
        ("plan --error 1 --channel room --doppler 5", None),
    ],
)
def test_sweep_and_plan_warn_of_what_none_of_their_networks_uses(
    line, warning, caplog, monkeypatch
):
    def stop(*arguments):
        raise ComacError("checked")

    monkeypatch.setattr("sdr_comac.sweep.runner.Sweep", stop)
    monkeypatch.setattr("sdr_comac.planning.plan.Plan", stop)
    assert main(line.split()) == 2
    assert [text.partition(":")[0] for text in caplog.messages] == ([warning] if warning else [])


def test_a_flag_that_a_functions_own_parameter_would_hide_is_refused(capsys):
    assert main(["run", str(ROOT / "flowgraphs/harsh.toml"), "--threshold", "30"]) == 2
    assert "too_warm has a `threshold` of its own" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("party", "flags", "warned"),
    [
        (Party.NODE, {"network.symbols": 500, "network.function": "max"}, True),
        (Party.NODE, {"network.function": "own.py:f", "network.scheme": "own.py:S"}, False),
        (Party.NODE, {"network.snr_db": 10, "network.range": (0, 9), "network.seed": 1}, False),
        (Party.NODE, {"channel.interferer.file": "x.cu8"}, True),
        (Party.FUSION, {"channel.doppler_hz": 3, "network.state_dir": "s"}, True),
        (Party.FUSION, {"network.symbols": 500, "channel.model": "room"}, False),
        (Party.FUSION, {"service.min_beacon_counter": 5, "network.unit": "K"}, True),
        (Party.CHANNEL, {"network.name": "g", "network.scheme": "paper"}, True),
        (Party.CHANNEL, {"channel.doppler_hz": 3, "network.nodes": 3, "network.seed": 1}, False),
        (Party.NETWORK, {"network.rounds": 3}, True),
        (Party.SIMULATE, {"network.interval_s": 1, "channel.tap": "ipc://t"}, True),
        (Party.SIMULATE, {"network.rounds": 3}, False),
    ],
)
def test_a_party_names_the_flags_that_it_does_not_read(party, flags, warned, caplog):
    check(party, flags)
    assert [key in caplog.text for key in flags] == [warned] * len(flags)


def test_the_emulators_keys_on_real_boards_and_an_age_without_a_key_are_warned_of(caplog):
    keys = {"radio.device": "driver=uhd", "channel.model": "room", "security.max_beacon_age_s": 5}
    check(Party.NODE, {}, keys)
    assert "channel.model has no effect: real boards" in caplog.text
    assert "security.max_beacon_age_s has no effect" in caplog.text


def test_no_party_warns_of_a_shipped_flowgraph(caplog):
    for path in (ROOT / "flowgraphs").glob("*.toml"):
        if not (graph := load_flowgraph(path)).sweep.over:
            for party in Party:
                check_used(graph, party, {})
    assert caplog.text == ""


def test_an_unknown_level_of_the_log_is_warned_of(monkeypatch, caplog):
    monkeypatch.setenv("COMAC_LOG", "loud")
    assert main(["--version"]) == 0
    assert "COMAC_LOG='loud' has no effect" in caplog.text
