"""The reading in a live sensor's text."""

import pytest

from sdr_comac.readings.live.latest import Latest, LineStream
from sdr_comac.readings.live.payload import Parser, Unreadable
from sdr_comac.readings.spec import SourceSpec

ZEROS = "00 " * 9


@pytest.mark.parametrize(
    ("text", "field", "reading"),
    [
        (" -2.15e1\r\n", None, -21.5),
        ("21,5", None, 21.5),
        ("21.5 °C", None, 21.5),
        ("1013 hPa", None, 1013),
        ("temp=48.3'C", None, 48.3),
        ("2024-01-02 10:00:00 21.5", None, 21.5),
        ("2024-01-02T10:00:00Z,21.5", None, 21.5),
        ("2024-01-02 10:00:00,21", None, 21),
        ("hall:21.5", None, 21.5),
        ('home/hall {"t": 21.5}', None, 21.5),
        ("hall:21.5,lab:1013 hPa", "lab", 1013),
        ('"21.5"', None, 21.5),
        ('{"time": 1700000000, "unit": "C", "value": 21.5}', None, 21.5),
        ('{"air": {"t": 21.5, "rh": 40}}', "air.t", 21.5),
        ("[1, 21.5]", 2, 21.5),
        ("Temp: 21.5 C, Humidity: 40 %", "temp", 21.5),
        ("2024-01-02T10:00:00 t=21.5,rh=40", "t", 21.5),
        ("7;21,5;40", "2", 21.5),
        ("7 21,5 40", 2, 21.5),
        ("7,21,5", 2, 21),
        (
            "72 01 4b 46 7f ff 0e 10 57 : crc=57 YES\n72 01 4b 46 7f ff 0e 10 57 t=-1250",
            None,
            -1.25,
        ),
        (f"{ZEROS}: crc=00 YES\n{ZEROS}t=0", None, None),
        ("-127", None, None),
        ("nan", None, None),
        ("inf", None, None),
        ("7,,5", 2, None),
        ('{"t": null}', "t", None),
        ("[1, null]", None, None),
    ],
)
def test_readings(text, field, reading):
    assert Parser(SourceSpec(stdin=True, field=field, missing=-127), print)(text) == reading


@pytest.mark.parametrize(
    "text",
    [
        "Error 5",
        "Error: 5",
        "error=5",
        '{"error": 5}',
        "1 2",
        "1,234",
        '{"t": 1, "rh": 2}',
        '{"t": "broken", "rh": 2}',
        '{"battery": 97}',
        '{"id": 7, "status": "offline", "rssi": -70}',
        "Retry: 3",
        "{",
        "[]",
    ],
)
def test_what_may_not_be_the_reading_is_refused(text):
    with pytest.raises(Unreadable):
        Parser(SourceSpec(stdin=True), print)(text)


def test_vectors():
    parse = Parser(SourceSpec(stdin=True, field="v", offset=1), print)
    assert parse('{"v": [1, 2], "w": 3}').tolist() == [2, 3]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("size", [1, 3, 1000])
def test_lines_are_the_same_however_they_are_cut(encoding, size):
    latest = Latest(SourceSpec(stdin=True, field="süd", max_age_s=1000), "test")
    stream, data = LineStream(latest), "a,süd\r\n1,21.5\r\n2,22.5\r\n3,2".encode(encoding)
    seen = set()
    for start in range(0, len(data), size):
        stream.feed(data[start : start + size])
        seen.add(latest.read(0))
    assert seen <= {None, 21.5, 22.5}
    assert latest.read(0) == 22.5


def test_the_end_of_an_overlong_line_is_no_reading():
    latest = Latest(SourceSpec(stdin=True), "test")
    stream = LineStream(latest)
    stream.feed(b"x" * 100_000)
    stream.feed(b"5\n")
    assert latest.read(0) is None


def heard(lines, **keys):
    """The reading after each line."""
    latest = Latest(SourceSpec(**{"stdin": True, "max_age_s": 1000} | keys), "test")
    stream = LineStream(latest)
    return [stream.feed(f"{line}\n".encode()) or latest.read(0) for line in lines]


def test_without_a_field_the_reading_keeps_its_key():
    assert heard(['{"t": 21.5}', '{"rh": 40}', '{"t": 22}']) == [21.5, 21.5, 22]


TWO_SENSORS = [f'{{"model": "x", "id": {7 + n % 2}, "t": {n}}}' for n in range(4)]


def test_where_keeps_one_sensor(caplog):
    assert heard(TWO_SENSORS, field="t", where=["id=7", "model=X"]) == [0, 0, 2, 2]
    assert heard(["id,t", "7,1.5", "8,2.5"], field="t", where="id=7") == [None, 1.5, 1.5]
    assert heard(["a 1.5", "b 2.5"], field=2, where="1=a") == [1.5, 1.5]
    assert caplog.text == ""


def test_where_says_when_nothing_has_matched(caplog):
    assert heard(TWO_SENSORS, field="t", where="id=9", max_age_s=1e-9) == [None] * 4
    assert "no message has 'id=9'" in caplog.text


def test_a_second_sensor_draws_a_warning(caplog):
    heard(TWO_SENSORS[::2], field="t")
    assert caplog.text == ""
    heard(TWO_SENSORS, field="t")
    assert "'id=7' and from 'model=x', 'id=8'; choose one sensor with --where" in caplog.text


def test_a_change_of_unit_is_no_reading(caplog):
    assert heard(["950 W", "1.2 kW"]) == [950, 950]
    assert "mixed units" in caplog.text
