"""What could be read in two ways draws a warning or a refusal, and what is plain draws neither."""

import re

import pytest

from sdr_comac.errors import ComacError

NAMED = {"node_column": "node", "value_column": "v", "round_column": "t"}
TWO = {"hall": [21.5, 21.6], "lab": [19, 18]}
ADC = {"column2": [512, 513], "column3": [498, 497], "column4": [505, 507]}
TURNS = "t,node,v,q\n10:00:01,a,1,co\n10:00:02,a,20,air\n10:01:01,a,3,co\n10:01:02,a,21,air\n"


def log(*packets):
    return "t,node,v\n" + "".join(f"{at},{node},{value}\n" for at, node, value in packets)


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("hall:21.5 lab:19\nhall:21.6 lab:18\n", TWO),
        ("hall=21,5;lab=19\nhall=21,6;lab=18\n", TWO),
        ("10:00:01.1 -> hall: 21.5 °C, lab: 19 °C\n10:00:02.1 -> hall: 21.6 °C, lab: 18 °C\n", TWO),
        ("hall;lab\n21,5 hPa;19hPa\n21,6 hPa;18hPa\n", TWO),
        ("hall,lab\n21.5 µg/m³,19 µg/m³\n21.6 µg/m³,18 µg/m³\n", TWO),
        ("10:00:00.1 -> hall,lab\n10:00:01.1 -> 21.5,19\n10:00:02.1 -> 21.6,18\n", TWO),
        (
            "lat,lon,alt,serial,rowId,hall,lab\n5.5,1.4,3.5,17,1,21.5,19\n5.5,1.4,3,17,2,21.6,18\n",
            TWO,
        ),
        ('{"elevation": 3, "hourly": {"hall": [21.5, 21.6], "lab": [19, 18]}}', TWO),
        ('{\n"n": 2,\n"data": [{"hall": 21.5, "lab": 19},\n{"hall": 21.6, "lab": 18}]}', TWO),
        ("[2025-03-01 10:00:01] 512,498,505\n[2025-03-01 10:00:02] 513,497,507\n", ADC),
        ("10:00:01 > 512;498;505\n10:00:02 > 513;497;507\n", ADC),
        ("2025-03-01 10:00:01 512,498,505\n2025-03-01 10:00:02 513,497,507\n", ADC),
        ("Mar  1 10:00:01 pi: hall=21.5 lab=19\nMar  1 10:01:01 pi: hall=21.6 lab=18\n", TWO),
        ("10:00:01,123 INFO hall=21.5 lab=19\n10:01:01,456 INFO hall=21.6 lab=18\n", TWO),
        ('"hall:21.5","lab:19"\n"hall:21.6","lab:18"\n', TWO),
        ('{"hall": {"0": 21.5, "1": 21.6}, "lab": {"0": 19, "1": 18}}', TWO),
        ("Roof, winter\n\nC,F\n1.5,2.5\n", {"C": [1.5], "F": [2.5]}),
        ("p\n1013 hPa\n1012 hPa\n", {"p": [1013, 1012]}),
        ("5 cm,10 cm\n1.5,2.5\n", {"5 cm": [1.5], "10 cm": [2.5]}),
        (",hall,lab\ntime,t,t\n10:00,1.5,2.5\n", {"hall t": [1.5], "lab t": [2.5]}),
        (
            "Meter reading,b\n1001,902\n1004,901\n1009,903\n",
            {"Meter reading": [1001, 1004, 1009], "b": [902, 901, 903]},
        ),
        ("t,h\n21.5,4\n21.6,3\n21.7,5\n", {"t": [21.5, 21.6, 21.7], "h": [4, 3, 5]}),
        (
            "time,a,state\n" + "".join(f"10:0{n},1,{s}\n" for n, s in enumerate("ooolll")),
            {"a": [1] * 6},
        ),
    ],
)
def test_plain_files(load, columns, content, expected):
    table = load(content)
    assert columns(table) == expected
    assert table.warnings == []


@pytest.mark.parametrize(
    ("content", "options", "names", "warning"),
    [
        ("gas,b\n1700000000,5.5\n1700000100,5.1\n", {}, ["b"], "left out.*'gas'; --columns"),
        ("1700000000,5.5\n1700000100,5.1\n", {}, ["column2"], "left out.*'column1'; --columns"),
        ("1,5.5\n2,4.5\n3,5.1\n", {}, ["column2"], "left out.*'column1'; --columns"),
        ("a,lap\n5.5,701\n4.5,702\n5.1,703\n", {}, ["a", "lap"], "'lap'; --columns"),
        ("a,b\n12 eggs,3\n13 eggs,5\n15 eggs,4\n", {}, ["b"], "left out as text.*'12 eggs'"),
        ("a\tb\n1.234\t5\n2\t6\n", {}, ["a", "b"], "read as 1.234.*--decimal comma"),
        ("time,a,b\n10:00,21,5,19,25\n", {}, ["a", "b"], "too many cells"),
        ("a (°C),b (°F)\n21.5,70\n", {}, ["a (°C)", "b (°F)"], "mixed units.*'°C', '°F'"),
        ("a,b\n°C,°F\n21.5,70\n", {}, ["a", "b"], "mixed units.*'°C', '°F'"),
        ("t,node,v,unit\n1,a,21,C\n1,b,70,F\n", NAMED, ["a", "b"], "mixed units.*'unit=C'"),
        ("a:21.5\nb:19\na:21.6\nb:18\n", {}, ["a", "b"], "seldom share a round"),
        ('{"a": [{"x": 1}, {"x": 3}], "b": [{"x": 2}]}', {}, ["x"], "only 'a' is read"),
        ("Gerät;t\n4711;2\n4711;3\n4711;1\n", {}, ["Gerät", "t"], "never changing.*'Gerät'"),
        (log(("59:59", "a", 1), ("00:00", "a", 2)), NAMED, ["a"], "line 3.*--round-wrap"),
        ("p\n1013\n0\n1012\n1011\n", {}, ["p"], "--missing 0"),
        ("a\n4294967295\n3\n", {}, ["a"], "--missing 4294967295"),
        ("a\n-9999\n-999\n3\n", {}, ["a"], "--missing -999$"),
        (TURNS, NAMED, ["a"], "take turns in 'q'.*--where 'q=co'"),
        (
            log(("10:00:01", "a", 1), ("10:00:31", "a", 2)),
            NAMED | {"round_step": 60},
            ["a"],
            "first is kept",
        ),
        (
            log((0, "a", 1), (60, "a", 2)),
            NAMED | {"round_step": "1min"},
            ["a"],
            "taken to be in seconds",
        ),
    ],
)
def test_guesses_draw_a_warning(load, content, options, names, warning):
    table = load(content, **options)
    assert table.names == names
    assert any(re.search(warning, text) for text in table.warnings), table.warnings


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        ("Zeit;Raum;Wert\n10:00;Flur;2\n10:01;Bad;1\n10:02;Flur;3\n10:03;Bad;1\n", {}, "n 'Raum'"),
        ("time,ch,v\n10:00,1,2.5\n10:00,2,1.5\n10:01,1,2.6\n10:01,2,1.4\n", {}, "column 'ch'"),
        (
            "time,city,v\n"
            + "".join(f"{n},{c},1.5\n" for c in ("Rom", "Ulm") for n in range(1200)),
            {},
            "--node-column 'city'",
        ),
        (TURNS, NAMED | {"round_step": "1min"}, "differ in 'q'"),
        ("t,node,v,cm\n1,a,1,10\n1,a,2,20\n2,a,3,10\n2,a,4,20\n", NAMED, "--where 'cm=10'"),
        (
            "t,node,v,q\n"
            + "".join(f"{n},a,{len(q)},{q}\n" for q in ("co", "air") for n in range(1200)),
            NAMED,
            r"'q' \('co', 'air'\)",
        ),
        ("w\n950 W\n1.2 kW\n", {}, "line 3.*'1.2 kW' follows readings in W"),
        ("a,b\n21.5 E,3\n22.5 E,4\n", {}, "'21.5 E' is not a number, alone or with a known unit"),
        ("a:b\n1:2\n", {}, "no cell of '1:2' is a number; give --separator ':'"),
        ("a,b\n1,2\n", {"missing": "c=2"}, "'c' is none of 'a', 'b'"),
        (TURNS, {"where": "q=rh"}, "no line has 'q=rh'.*'air', 'co'"),
        (TURNS, {"where": "kind=co"}, "--where 'kind'.*'q'"),
    ],
    ids=range(12),
)
def test_refusals(load, content, options, cause):
    with pytest.raises(ComacError, match=cause):
        load(content, **options)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (TURNS, NAMED | {"where": "Q=AIR"}, {"a": [20, 21]}),
        (TURNS, NAMED | {"where": ["q=c*", "v=03"]}, {"a": [3]}),
        (TURNS, NAMED | {"where": ["v=1", "v=21"]}, {"a": [1, 21]}),
        ("a,b\n1,x\n2,1\n", {"missing": ["b=x", "1=1"]}, {"a": [None, 2], "b": [None, 1]}),
        ("a,b\n1,2\nerr=5,3\n", {"missing": ["err=5"]}, {"a": [1, None], "b": [2, 3]}),
        (
            "a,1.5,85\nb,85,2\n",
            {"transpose": True, "missing": "a=85"},
            {"a": [1.5, None], "b": [85, 2]},
        ),
        (log((1, 3, 85), (1, 4, 85)), NAMED | {"missing": "3=85"}, {"3": [None], "4": [85]}),
        (log((1, 3, 85), (1, 4, 8)), NAMED | {"missing": "v=85"}, {"3": [None], "4": [8]}),
        ("a,b\n21,5,22,5\n", {"decimal": "comma"}, {"a": [21.5], "b": [22.5]}),
        ("time,a\n10:00,1,234\n", {"decimal": "point"}, {"a": [1234]}),
        (log((49, "a", 1), (0, "a", 2)), NAMED | {"round_wrap": 50}, {"a": [1, 2]}),
        (log((255, "a", 1), (0, "a", 2)), NAMED | {"round_wrap": 0}, {"a": [2, 1]}),
        (
            "millis,node,v\n100,a,1\n900,b,2\n2100,a,3\n",
            NAMED | {"round_column": "millis", "round_step": "2s"},
            {"a": [1, 3], "b": [2, None]},
        ),
    ],
)
def test_the_advice_works(load, columns, content, options, expected):
    assert columns(load(content, **options)) == expected


@pytest.mark.parametrize("by_node", [False, True])
@pytest.mark.parametrize(
    ("spelt", "counts"),
    [
        (lambda n: n % 256, range(250, 800)),
        (lambda n: n % 65536, range(65530, 65540)),
        (lambda n: n % 1000, range(990, 1010)),
        (lambda n: f"{n % 24}:00", range(20, 80)),
    ],
)
def test_clocks_and_counters_that_start_again(load, columns, spelt, counts, by_node):
    packets = [(spelt(n), node, n) for n in counts for node in "ab"]
    if by_node:
        packets.sort(key=lambda packet: packet[1])
    table = load(log(*packets), **NAMED)
    assert columns(table) == {"a": list(counts), "b": list(counts)}


def test_a_packet_that_is_late_across_midnight(load, columns):
    content = log(
        ("23:59:30", "a", 1), ("00:00:01", "b", 4), ("23:59:40", "b", 2), ("0:00:30", "a", 3)
    )
    assert columns(load(content, **NAMED, round_step="1min")) == {"a": [1, 3], "b": [2, 4]}
