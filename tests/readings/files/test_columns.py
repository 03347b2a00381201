"""Which columns are taken, in any language: by their values, and never in silence if in doubt."""

import datetime
import re

import numpy as np
import pytest

from sdr_comac.errors import ComacError


def at(row, step_s=600, form="%Y-%m-%d %H:%M:%S"):
    start = datetime.datetime(2024, 3, 1, 8)
    return (start + datetime.timedelta(seconds=row * step_s)).strftime(form)


def part(form, step_s=3600):
    return lambda row: int(at(row, step_s, form))


def near(level, swing=0.4):
    return lambda row: round(level + swing * np.sin(level + 2.4 * row), 2)


def among(*values):
    return lambda row: values[row % len(values)]


def scattered(low, high):
    return lambda row: low + (row * row * 37 + row * 61) % 101 * (high - low) // 101


def text(header, *columns, rows):
    lines = [",".join(str(cell(row)) for cell in columns) for row in range(rows)]
    return "\n".join([header, *lines]).lstrip()


ROOMS = near(21), near(19)
both_lengths = pytest.mark.parametrize("rows", [7, 90])

LEFT_OUT = {
    "Rivi,Aika": (lambda row: row + 1, at),
    "Aika,Номер": (at, lambda row: row),
    "modtaget": (lambda row: 1709283600 + 60 * row + row % 3,),
    "Päivä": (lambda row: round(45352.33 + row / 144, 5),),
    "Tarih": (part("%Y%m%d%H%M"),),
    "Tempo": (lambda row: row / 2,),
    "Año,Mes,Día,Ora": (part("%Y"), part("%m"), part("%d"), part("%H")),
    "Nap,Hónap,Év": (part("%d", 86400), part("%m", 86400), part("%Y", 86400)),
    "Dato,Kl.": (lambda row: at(row, 3600, "%d.%m.%Y"), part("%H")),
    "Sarjanumero": (lambda row: "000048213",),
}


@both_lengths
@pytest.mark.parametrize("header", LEFT_OUT)
def test_clocks_and_serial_numbers_are_left_out_with_a_warning(load, header, rows):
    table = load(text(f"{header},a,b", *LEFT_OUT[header], *ROOMS, rows=rows))
    assert table.names == ["a", "b"]
    assert [warning[:16] for warning in table.warnings] == ["left out because"]


BORNE_OUT = {
    "date,hh": (part("%Y%m%d"), part("%H")),
    "yy,mm,dd": (part("%y", 86400), part("%m", 86400), part("%d", 86400)),
    "hour,min": (part("%H", 1800), part("%M", 1800)),
    "time,lat,lon": (at, near(52, 0.01), near(13, 0.01)),
    "time,status": (at, lambda row: row // 5 % 2),
    "Record": (lambda row: 900 - row,),
}


@both_lengths
@pytest.mark.parametrize("header", BORNE_OUT)
def test_a_name_that_the_values_bear_out_is_enough(load, header, rows):
    table = load(text(f"{header},a,b", *BORNE_OUT[header], *ROOMS, rows=rows))
    assert (table.names, table.warnings) == (["a", "b"], [])


@both_lengths
@pytest.mark.parametrize(
    "name", ["index", "day", "month", "round", "lat", "long", "code", "sensor"]
)
def test_a_name_alone_leaves_nothing_out(load, name, rows):
    table = load(text(f"time,{name},b", at, scattered(100, 200), near(150), rows=rows))
    assert table.names == [name, "b"]
    assert f"not what their names suggest: '{name}'" in table.warnings[0]


def test_a_steady_wind_is_no_day(load):
    assert load("dd,ff\n200,4.5\n210,5.5\n220,5.1\n").names == ["dd", "ff"]


@both_lengths
@pytest.mark.parametrize(
    ("column", "kind"),
    [
        (near(1013), "of another size"),
        (near(3.3, 0.02), "of another size"),
        (near(48, 2), "of another size"),
        (among(0.004, 0.0035, 0.0042), "of another size"),
        (lambda row: 52.2297, "never changing"),
        (lambda row: 0, "never changing"),
        (among(0, 0, 1, 0, 1, 1, 1, 0, 0, 0, 0), "a few whole numbers"),
    ],
)
def test_a_column_unlike_the_others_is_named(load, column, kind, rows):
    content = text("時刻,a,b,c,値", at, *ROOMS, near(20), column, rows=rows)
    table = load(content)
    assert table.names == ["a", "b", "c", "値"]
    assert len(table.warnings) == 1
    assert re.match(f"unlike the other sensors, {kind}.*: '値';", table.warnings[0])
    assert load(content, columns="*").warnings == []


def test_a_meter_among_other_sensors_is_named(load):
    content = text("time,a,b,c", at, *ROOMS, lambda row: 18 + row**1.5 // 9 / 10, rows=90)
    assert "counters: 'c'" in load(content).warnings[0]


def test_rows_are_compared_like_columns(load):
    content = "Raum,t0,t1,t2\nFlur,21.5,21.6,21.4\nBad,19.5,19.6,19.4\nDruck,1013,1012,1013.5\n"
    assert "--transpose" in load(content.rpartition("Druck")[0]).warnings[0]
    assert "'Bad': 'Druck'" in load(content, transpose=True).warnings[0]


ALIKE = {
    "soil near freezing": (near(11.5), near(2.5), near(-0.3, 0.02), near(-1.5, 0.01)),
    "rain gauges": (among(0, 0, 0, 0, 0.2, 1.4, 0, 0, 0, 6.2), among(0, 0, 0, 0.4, 0.2, 0, 0)),
    "one coarse thermometer": (among(21, 21, 22, 22, 22, 21, 20, 20), near(20)),
    "meters": (lambda row: 5000 + 3 * row, lambda row: 7000 + row * row),
    "converters": (scattered(400, 600), scattered(300, 700), among(512, 498, 505, 530)),
    "solar panels": (lambda row: max(0, round(800 * np.sin(row / 8) - 300)),) * 2,
}


@both_lengths
@pytest.mark.parametrize("columns", ALIKE.values(), ids=ALIKE)
def test_sensors_that_are_alike_draw_no_warning(load, columns, rows):
    names = list("abcd"[: len(columns)])
    table = load(text(",".join(["time", *names]), at, *columns, rows=rows))
    assert (table.names, table.warnings) == (names, [])


def test_parts_of_the_time_are_no_nodes(load):
    hourly = lambda row: at(row, 3600)  # noqa: E731
    parts = part("%H"), part("%d"), part("%w"), lambda row: at(row, 3600, "%a")
    table = load(text("Aika,Tunti,Pvm,Vko,Nimi,a", hourly, *parts, near(21), rows=400))
    assert "'Tunti'" in " ".join(table.warnings)
    assert "which sensor" not in " ".join(table.warnings)
    daily = lambda row: at(row, 86400), lambda row: at(row, 86400, "%a")
    assert load(text("Datum,Tag,a,b", *daily, *ROOMS, rows=30)).warnings == []


@pytest.mark.parametrize("ids", [(1, 2, 3), (19, 21, 20), tuple(range(1, 13))])
@pytest.mark.parametrize("header", ["", "Aika,Anturi,Arvo"])
def test_numbers_that_take_turns_are_nodes(load, ids, header):
    content = text(header, lambda row: at(row, 60 / len(ids)), among(*ids), near(21), rows=36)
    assert re.search("says? which sensor.*--round-step 60s", load(content).warnings[0])


@pytest.mark.parametrize("per_mote", [4, 1100])
def test_a_log_that_is_sorted_by_mote_is_refused(load, per_mote):
    lines = [
        f"{at(epoch, 31)}.{mote} {epoch} {mote} {near(18 + mote)(epoch)} {epoch // 900}"
        for mote in (1, 2, 3)
        for epoch in range(2, 2 + per_mote)
        if (epoch + mote) % 11
    ]
    with pytest.raises(ComacError, match=r"--node-column 4 --value-column 5 --round-column 3$"):
        load("\n".join(lines))


@pytest.mark.parametrize(
    ("content", "expected", "warning"),
    [
        (
            "Ort;Breite;Höhe;2024-01;2024-02;2024-03\nUlm;48.4;478;1.5;2.5;6\nKiel;54.3;5;2;3;5.5\n",
            {"Ulm": [1.5, 2.5, 6], "Kiel": [2, 3, 5.5]},
            "left out.*'Breite', 'Höhe'",
        ),
        (
            "hall,1709283600,21.5,1709283660,21.6\nlab,1709283600,19,1709283660,19.1\n",
            {"hall": [21.5, 21.6], "lab": [19, 19.1]},
            "left out as times",
        ),
    ],
)
def test_columns_that_are_no_rounds(load, columns, content, expected, warning):
    table = load(content, transpose=True)
    assert columns(table) == expected
    assert re.search(warning, table.warnings[0])


def test_a_row_is_left_out_only_if_it_bears_its_name_out(load):
    content = "sensor,a,b,c,d\nhall,21.5,21.6,21.2,21.3\nindex,{},{},{},{}\n"
    assert load(content.format(1, 2, 3, 4), transpose=True).names == ["hall"]
    assert load(content.format(31, 22, 35, 24), transpose=True).names == ["hall", "index"]


@both_lengths
@pytest.mark.parametrize(
    ("code", "share"),
    [(-270, 0), (-100, 0), (-50, 0), (200, 0), (1372, 0), (-196.6, 1)]
    + [(code, 0.6) for code in (-100, -40, 0, 128, 850)],
)
def test_impossible_values_and_those_that_fill_a_column(load, code, share, rows):
    def faulty(row):
        return code if row == 1 or row >= rows * (1 - share) else near(22, 6)(row)

    content = text("time,a,b", at, faulty, near(20), rows=rows)
    assert re.match(f"{code} looks like a code.*give --missing {code}$", load(content).warnings[0])
    assert "code" not in " ".join(load(content, missing=code).warnings)


def test_two_codes_do_not_hide_each_other(load):
    table = load(text("a", among(-270, 21.5, 24, -100, 19.5, 26, 22), rows=7))
    assert [warning.split()[0] for warning in table.warnings] == ["-270", "-100"]


@pytest.mark.parametrize(
    "column",
    [
        near(-150, 120),
        near(0, 300),
        near(-75, 20),
        among(0, 0, 0, 0, 0, 12.5, 40, 3.5),
        near(100, 90),
    ],
)
def test_wide_ranges_have_no_codes(load, column):
    assert load(text("a", column, rows=90)).warnings == []
