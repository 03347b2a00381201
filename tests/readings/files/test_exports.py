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
    f"esphome.log {by_line(2, 5, 1)} --round-step 60s": HALL_LAB,
    "prometheus_range.json": HALL_LAB,
    "prometheus_range.json --columns values.*.2": HALL_LAB,
    "prometheus_range.json --columns lab": {"lab": ROOMS[1]},
    "prometheus_range.json --transpose": HALL_LAB,
    "readings.npy": {"column1": [*ROOMS[0], 21.6], "column2": [*ROOMS[1], 19.3]},
    "readings.parquet": {"hall": [*ROOMS[0], 21.6], "lab": [*ROOMS[1], 19.3]},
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
    ("command", "expected", "warning"),
    [
        (
            "diver.mon",
            {"column3": [1201.5, 1202, 1203.5, 1204.1], "column4": [11.25, 11.26, 11.24, 11.25]},
            "lines of text skipped: 1, the first on line 13",
        ),
        ("easylog.txt", {"Celsius(°C)": [4.5, 5, 4.5, 4, 4.5]}, "left out.*indices: 'Fridge_A'"),
        (
            "open_thermocouple.csv",
            {"Thermocouple(°C)": [-270, 26.4, 27.1, 33.5, 24, 17.2, 19.8]},
            "-270 looks like a code.*give --missing -270",
        ),
        (
            "short_header.csv --columns P1,P2",
            {"P1": [16.4, 17.8, 20.4, 16.3], "P2": [9.2, 9.6, 9.7, 8.2]},
            "4 names for 6 columns",
        ),
        (
            f"stations_seconds_column.txt {by_line(1, 9, 8)} --round-step 120s",
            {"2": [5.3, 5.1, 5.0, 4.9], "7": [6.4, 6.3, 6.5, 6.2]},
            "another value: 1; the first is kept\n$",
        ),
        (
            "tomst_minus100.csv",
            {"column3": [1.25] * 8, "column4": [0.75, 0.6875, 0.75] + [-100] * 5},
            "-100 looks like a code.*5 cells.*give --missing -100",
        ),
        (
            "wind_dd.csv",
            {
                "t": [281.2, 281.0, 280.7, 280.9, 281.4],
                "dd": [200, 190, 340, 20, 110],
                "ff": [4.9, 5.4, 3.1, 2.2, 4.0],
            },
            "of another size",
        ),
    ],
)
def test_read_whole_with_a_warning(command, expected, warning, capsys, caplog):
    assert run(command) == 0
    assert printed(capsys) == expected
    assert re.search(warning, caplog.text)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (INFLUX, r"'_field' \('co', 'temperature'\).*--where"),
        (INFLUX + " --round-step 10", r"'_field' \('co', 'temperature'\).*--where"),
        ("grafana_series_rows.csv", "--node-column 'Series'"),
        ("header_only.csv", "a header, but no rows"),
        ("influx_line_protocol.txt", "key=value cells.*line protocol.*--node-column 'room'"),
        ("motes_no_header.txt", "give --node-column 4 --value-column 5 --round-column 3\n"),
        ("stations.tar.gz", "a tar archive; unpack it"),
        ("noaa_isd.csv --missing 9999.9", r"'\+0056,1'.*value,quality-flag"),
        ("zigbee2mqtt_sub_v.log", "JSON records, each after a topic.*--node-column 'topic'"),
    ],
)
def test_refused_with_the_cause(command, cause, capsys):
    assert run(command) == 2
    assert re.search(cause, capsys.readouterr().err)
