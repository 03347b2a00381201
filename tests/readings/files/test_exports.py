"""Small files in the layouts of common tools, read through the command."""

import json
import re
from pathlib import Path

import pytest

from sdr_comac.cli.main import main

ROOMS = [[21.5, 21.6, 21.7], [19.0, 19.1, 19.2]]
HALL_LAB = dict(zip(("hall", "lab"), ROOMS, strict=True))
TWO_ROUNDS = {"hall": [21.5, 21.6], "lab": [19.0, 19.1]}


def by_line(node, value, time):
    return f"--node-column {node} --value-column {value} --round-column {time}"


INFLUX = "influx_fields.csv " + by_line("sensor_id", "_value", "_time")
UNIX_MS = "unix_ms_step.csv " + by_line("node", "t", "ts")


def run(command):
    name, *flags = command.split()
    return main(["readings", str(Path(__file__).with_name("exports") / name), "--json", *flags])


def printed(capsys):
    rounds = [json.loads(line)["readings"] for line in capsys.readouterr().out.splitlines()]
    return {name: [readings[name] for readings in rounds] for name in rounds[0]}


READ = {
    "arduino_plotter.txt": HALL_LAB,
    "arduino_timestamp_adc.txt": {
        "column2": [512, 513, 514],
        "column3": [498, 497, 499],
        "column4": [505, 506, 507],
    },
    "arduino_timestamp_float.txt --separator ,": {"column2": ROOMS[0], "column3": ROOMS[1]},
    "davis.txt": {
        "Temp Out": [5.2, 5.1, 4.8],
        "Hi Temp": [5.6, 5.3, 5.1],
        "Low Temp": [5.0, 4.9, 4.7],
        "Heat Index": [5.1, 5.0, 4.7],
        "In Temp": [20.1, 20.2, 20.0],
    },
    "grafana_series_rows.csv " + by_line("Series", "Value", "Time"): HALL_LAB,
    "grafana_series_rows.csv --where Series=lab": {"Value": ROOMS[1]},
    f"ha_other_entities.csv {by_line('entity_id', 'state', 'last_changed')} --columns sensor.*": {
        "sensor.hall": [21.5],
        "sensor.lab": [19.0],
    },
    INFLUX + " --where _field=temperature": TWO_ROUNDS,
    "influx_line_protocol.txt " + by_line("room", "temperature", "time"): TWO_ROUNDS,
    "labview.lvm": HALL_LAB,
    "labview.lvm --header-line 20": HALL_LAB,
    "meters.csv": {
        "north": [18400100, 18400150, 18400210],
        "south": [20100200, 20100260, 20100330],
        "east": [23000300, 23000390, 23000470],
    },
    "midnight.csv " + by_line("node", "t", "time"): HALL_LAB,
    "ndbc_99.txt --columns PRES,ATMP --missing ATMP=999": {
        "PRES": [1000.2, 999.0, 998.4, 997.9],
        "ATMP": [9.5, 9.3, None, 9.1],
    },
    "thingspeak_feed.csv": {"field1": ROOMS[0], "field2": ROOMS[1]},
    "thingspeak_feed.json": {"field1": [21.0, 21.1, 21.2], "field2": ROOMS[1]},
    UNIX_MS + " --round-step 60s": TWO_ROUNDS,
    UNIX_MS + " --round-step 1min": TWO_ROUNDS,
    "zigbee2mqtt_sub_v.log --node-column topic --value-column temperature": {
        "zigbee2mqtt/hall": ROOMS[0],
        "zigbee2mqtt/lab": ROOMS[1],
    },
}


@pytest.mark.parametrize("command", READ)
def test_read_without_a_warning(command, capsys, caplog):
    assert run(command) == 0
    assert printed(capsys) == READ[command]
    assert caplog.text == ""


@pytest.mark.parametrize(
    ("command", "node", "readings", "warning"),
    [
        ("grafana_fahrenheit.csv", "attic", [64.2, 64.4, 64.6], "mixed units.*'°C', '°F'"),
        ("ibutton_decimal_comma.csv", "Value", [21.562, 21.625, 22.062, 22.125], "--decimal"),
        ("ndbc_99.txt --columns WSPD,WVHT", "WVHT", [99] * 4, "99 looks like a code.*'WVHT'"),
        ("ndbc_99.txt", "PRES", [1000.2, 999, 998.4, 997.9], "--missing 'ATMP=999'"),
        (UNIX_MS + " --round-step 60", "hall", [21.5, None, 21.6, None], "own unit, millisec.*60s"),
    ],
)
def test_read_with_a_warning(command, node, readings, warning, capsys, caplog):
    assert run(command) == 0
    assert printed(capsys)[node] == readings
    assert re.search(warning, caplog.text)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (INFLUX, r"'_field' \('co', 'temperature'\).*--where"),
        (INFLUX + " --round-step 10", r"'_field' \('co', 'temperature'\).*--where"),
        ("grafana_series_rows.csv", "--node-column 'Series'"),
        ("header_only.csv", "a header, but no rows"),
        ("influx_line_protocol.txt", "key=value cells.*line protocol.*--node-column 'room'"),
        ("noaa_isd.csv --missing 9999.9", r"'\+0056,1'.*value,quality-flag"),
        ("zigbee2mqtt_sub_v.log", "JSON records, each after a topic.*--node-column 'topic'"),
    ],
)
def test_refused_with_the_cause(command, cause, capsys):
    assert run(command) == 2
    assert re.search(cause, capsys.readouterr().err)
