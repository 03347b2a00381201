"""Advice is tried before it is given: follow it as a user would, from the text of the message."""

import io
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sdr_comac.errors import ComacError
from sdr_comac.readings import open_table
from sdr_comac.readings.spec import ReadingsSpec

CLAUSE = re.compile(
    r"(?:give (--(?:'[^']*'|\"'\"|[^;'])*?))?(?:(?: and )?leave out ([-\w ]+))?(?:;|$)"
)
LOG = {"node_column": "node", "value_column": "v", "round_column": "t"}


def advised(message, options):
    """The options that each piece of advice in a message leads to."""
    for added, removed in filter(any, CLAUSE.findall(message)):
        changed, words = dict(options), shlex.split(added)
        while words:
            key = words.pop(0)[2:].replace("-", "_")
            value = ReadingsSpec.model_fields[key].annotation is bool or words.pop(0)
            is_repeatable = key in ("missing", "where", "columns")
            changed[key] = [*changed.get(key, []), value] if is_repeatable else value
        for flag in removed.split():
            del changed[flag[2:].replace("-", "_")]
        yield changed


def outcomes(path, options):
    """The tables that a refusal's advice leads to, or None if there is no refusal."""
    try:
        table = open_table(ReadingsSpec(file=path, **options))
    except ComacError as refusal:
        message = str(refusal)
    else:
        for warning in table.warnings:
            for changed in advised(warning, options):
                open_table(ReadingsSpec(file=path, **changed))
        return None
    return [open_table(ReadingsSpec(file=path, **each)) for each in advised(message, options)]


def refusal_of(path, options):
    with pytest.raises(ComacError) as caught:
        open_table(ReadingsSpec(file=path, **options))
    return str(caught.value)


FAULTS = [
    "word",
    "words",
    "long line",
    "short header",
    "preamble",
    "separator",
    "lost lines",
    "second series",
    "wrap",
    "dates",
    "late packets",
]


@st.composite
def faulty_files(draw):
    """A file, the options that its user gives, and the readings that it holds."""
    rng = np.random.default_rng(draw(st.integers(0, 999)))
    faults = draw(st.sets(st.sampled_from(FAULTS), min_size=1, max_size=2))
    layout = draw(st.sampled_from(["wide", "rows", "log", "log with flags"]))
    time, node, value = draw(
        st.sampled_from(["time sensor t", "Aika Anturi Arvo", "時 機 値"])
    ).split()
    nodes = draw(st.sampled_from([["hall", "Bad's", "цех"], ["3", "7", "12"]]))
    separator = "~" if "separator" in faults else draw(st.sampled_from(",;\t"))
    truth = (20 + rng.permutation(72).reshape(24, 3) / 16 + 1 / 32).tolist()

    def moment(index, delay_s=0):
        if "wrap" in faults:
            return index % 6
        if "dates" in faults:
            return f"{1 + index % 12:02}/{1 + index // 12:02}/2024"
        return f"2024-03-01 10:{index:02}:{delay_s:02}"

    options = {}
    if layout == "wide":
        rows = [[time, *(f"s{name}" for name in nodes)]]
        rows += [[moment(index), *row] for index, row in enumerate(truth)]
    elif layout == "rows":
        rows = [["sensor", *(f"r{index}" for index in range(24))]]
        rows += [[f"s{name}", *row] for name, *row in zip(nodes, *truth, strict=True)]
    else:
        rows = [[time, node, "q", value]]
        for index, k in np.ndindex(24, 3):
            at = moment(index, 9 * k if "late packets" in faults else 0)
            if "lost lines" not in faults or rng.random() < 0.85:
                rows.append([at, nodes[k], "air", truth[index][k]])
                if "second series" in faults and index % 2:
                    rows.append([at, nodes[k], "battery", 3.25])
        if layout == "log with flags":
            options = {"node_column": "2", "value_column": "4", "round_column": "1"}
    words = ["it's $x"] if "word" in faults else []
    for word in words + (["défaut", "hors service"] if "words" in faults else []):
        rows[rng.integers(2, len(rows))][-1] = word
    if "long line" in faults:
        rows[-2] += [4.5, 5.5]
    if "short header" in faults and layout != "rows":
        del rows[0][-1]
    if "preamble" in faults:
        rows = [
            ["Kalibrierung"],
            ["Soll", "Ist", "Ab", "zu"],
            [0.5, 1.5, 2.5, 3.5],
            ["Ende"],
            *rows,
        ]
    return "".join(separator.join(map(str, row)) + "\n" for row in rows), options, truth


@settings(max_examples=80)
@given(faulty_files())
def test_every_refusal_has_advice_that_leads_to_a_sound_reading(tmp_path_factory, case):
    content, options, truth = case
    path = tmp_path_factory.getbasetemp() / "faulty.csv"
    path.write_text(content, "utf-8")
    tables = outcomes(path, options)
    assert tables != [], refusal_of(path, options)
    for table in tables or []:
        values = np.concatenate(list(table.blocks()))
        is_true = np.isin(values, truth)
        assert is_true.sum() > np.size(truth) / 2
        for column, readings in zip(values.T, is_true.T, strict=True):
            sensors = {np.argwhere(np.array(truth) == value)[0, 1] for value in column[readings]}
            assert len(sensors) <= 1 or table.warnings, "sensors are mixed in silence"


@pytest.mark.parametrize("path", sorted(Path(__file__).with_name("exports").iterdir()), ids=str)
def test_the_advice_on_exports_works(path):
    tables = outcomes(path, {})
    assert (tables == []) == (path.name in ("header_only.csv", "stations.tar.gz"))


def refusal(load, content, **options):
    with pytest.raises(ComacError) as caught:
        load(content, **options)
    return str(caught.value)


def test_advice_that_ends_in_a_refusal_is_not_given(load):
    assert "give" not in refusal(load, "t,a\n10:00,<0.5\n10:01,<0.5\n")
    assert "--skip-bad" not in refusal(load, "a,b\n1,2,3\n4,5,6\n")
    labels = "t,node,v\n" + "".join(f"{c}{n}x,{n},1.5\n" for c in "abc" for n in (1, 2))
    assert load(labels, **LOG).warnings == ["nodes seldom share a round"]


def test_advice_that_drops_most_readings_is_not_given(load):
    spoilt = [f"10:0{n},<{n}.5" if n > 3 else f"10:0{n},{n}.5" for n in range(1, 9)]
    assert "--skip-bad" not in refusal(load, "\n".join(["t,a", *spoilt]))
    assert "--skip-bad" in refusal(load, "\n".join(["t,a", *spoilt[:4]]))


@pytest.mark.parametrize(
    ("other", "step"),
    [
        (lambda second: second % 60, "1min"),
        (lambda second: second // 60 % 60, "1h"),
        (lambda second: "abcde"[second // 590 % 5], "590s"),
    ],
)
def test_no_series_is_made_of_a_column_that_most_readings_would_go_with(load, other, step):
    period = 600 if step == "1h" else 590 if step == "590s" else 20
    times = [1709280000 + period * n for n in range(60)]
    lines = [f"{t},{node},{n / 8},{other(t)}" for node in "ab" for n, t in enumerate(times)]
    lines.append(f"{times[5] + 1},a,99.5,{other(times[6])}")
    table = load("\n".join(["t,node,v,x", *lines]), **LOG, round_step=step)
    assert "the first is kept" in table.warnings[0]
    assert "--where" not in " ".join(table.warnings)


def test_all_the_flags_come_at_once(load):
    lines = [
        f"10:0{minute}:0{second},{room},{quantity},{value}"
        for minute in range(4)
        for second, room in enumerate(["hall", "lab"])
        for quantity, value in [("air", "offline" if minute == 2 else 21.5), ("co", 0.4)]
    ]
    message = refusal(load, "\n".join(["time,node,q,v", *lines]))
    assert message.endswith(
        "give --node-column 'node' --value-column 'v' --round-column 'time' --missing 'offline'"
        " --where 'q=air' --round-step 60s"
    )


def test_a_fault_far_down_a_file_is_tried_too(load):
    file = io.StringIO()
    np.savetxt(file, np.arange(120_000).reshape(-1, 2) % 97 / 4, "%.2f", ",")
    content = file.getvalue() + "x,1.5\n" + "1.5,y\n"
    assert "give --missing 'x' --missing 'y'" in refusal(load, content)
