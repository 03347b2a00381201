import codecs
from pathlib import Path

import pytest

from sdr_comac.config.load import MAX_FILE_BYTES, load_flowgraph
from sdr_comac.errors import ComacError
from sdr_comac.launcher.setup import Setup

FLOWGRAPHS = sorted((Path(__file__).parents[2] / "flowgraphs").glob("*.toml"))
VERSION_1 = """\
version = 1
[network]
name = "Büro"
function = ["mean", { name = "quantile", quantile = 0.9, label = "p90" }]
range = [-10, 50]
symbols = 2000
[channel]
model = "cheap"
bits = 12
[[node]]
name = "door"
[[node]]
host = "door"
"""


def written(tmp_path, content):
    path = tmp_path / "net.toml"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize("path", FLOWGRAPHS, ids=lambda path: path.name)
def test_the_shipped_flowgraphs_load(path):
    assert Setup.of(load_flowgraph(path), with_readings=False).schemes


@pytest.mark.parametrize(
    "encode",
    [
        str.encode,
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
        lambda text: text.encode("utf-16-le"),
        lambda text: text.encode("cp1252"),
    ],
)
def test_a_version_1_file_loads_however_it_was_saved(encode, tmp_path):
    graph = load_flowgraph(written(tmp_path, encode(VERSION_1)))
    assert (graph.network.name, graph.network.range) == ("Büro", (-10, 50))
    assert [function.title for function in graph.network.function] == ["mean", "p90"]
    assert (graph.channel.impairments().bits, graph.channel.impairments().untimed_s) == (12, 0.02)
    assert graph.stations() == {0: [0, 1]}


def test_flags_override_the_file_and_paths_start_beside_it(tmp_path):
    path = written(tmp_path, VERSION_1 + '[readings]\nfile = "log.csv"\n')
    graph = load_flowgraph(path, {"network.symbols": 500, "channel.model": "ideal"})
    assert (graph.network.symbols, graph.network.name, graph.channel.model) == (
        500,
        "Büro",
        "ideal",
    )
    assert graph.readings.file == tmp_path / "log.csv"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("[network]\nsymbls = 5", ["network.symbls", "did you mean symbols", "allowed: "]),
        ("[netwrk]", ["netwrk", "did you mean network"]),
        ("symbols = 5", ["symbols", "belongs in [network]"]),
        ("[[node]]\n[[node]]\nnam = 'a'", ["node[1].nam", "did you mean name"]),
        ("[network]\nsymbols = 0", ["network.symbols = 0", "greater than or equal to 1"]),
        ("[network]\nsymbols = true", ["network.symbols = True", "number"]),
        ("[network]\nsymbols = 10_000_000", ["network.symbols", "1000000"]),
        ("[network]\nsnr_db = nan", ["network.snr_db", "finite"]),
        ("[network]\nrange = [5, 5]", ["network.range", "below the second"]),
        ("[network]\nphases = 2", ["network.phases", "3 and more"]),
        ("[network]\nscheme = 'fast'", ["network.scheme", "'balanced', 'paper', 'tdma'"]),
        ("[network]\nfunction = 'meen'", ["network.function", "did you mean mean", "geomean"]),
        ("[network]\nfunction = ['max', 'max']", ["two functions are called max"]),
        ("[network]\nthreshold = 3", ["`threshold` is no parameter of mean"]),
        ("[network]\nfunction = {name = 'sum', q = 3}", ["sum takes no `q`"]),
        ("[network]\nfunction = 'alarm'", ["alarm needs `threshold`"]),
        ("[network]\nfunction = 'weighted_sum'\nweights = [1]", ["1 weights for 8 nodes"]),
        ("[network]\nfunction = 'geomean'\nrange = [-9, -1]", ["geomean needs positive"]),
        ("[network]\nfunction = 'max'\nsymbols = 20", ["network.symbols = 20", "96 or more"]),
        ("[network]\nsequences = 'tones'\nnodes = 600", ["too many nodes for tones", "1200"]),
        ("[network]\nnodes = 5000\nsymbols = 500_000", ["a pass would take", "fewer symbols"]),
        ("[network]\nfunction = 'gone.py:f'", ["gone.py", "no such"]),
        ("[network]\nfunction = 'math:pi'", ["not an sdr_comac.Function"]),
        (
            "[channel]\nmodel = 'labs'",
            ["channel.model", "'ideal', 'fading', 'lab', 'room', 'cheap' or 'anywhere'"],
        ),
        ("[channel]\ndc_dbfs = 3", ["channel.dc_dbfs", "-10"]),
        ("[[node]]\nhost = 'x'", ["node.host = 'x'"]),
        ("network = 3", ["network", "table"]),
        ("version = 2", ["version 2", "newer release"]),
        ("[network\n", ["not valid TOML", "line 1"]),
        ("[network]\nname = “lab”", ["typographic quotes"]),
    ],
)
def test_a_mistake_names_the_file_the_key_and_what_is_allowed(text, words, tmp_path):
    with pytest.raises(ComacError) as caught:
        Setup.of(load_flowgraph(written(tmp_path, text)))
    for word in (str(tmp_path), *words):
        assert word in str(caught.value)


def test_a_wrong_flag_is_not_blamed_on_the_file(tmp_path):
    with pytest.raises(ComacError, match=r"^network\.nodes = 0"):
        load_flowgraph(written(tmp_path, VERSION_1), {"network.nodes": 0})


def test_an_oversized_file_is_refused(tmp_path):
    with pytest.raises(ComacError, match=r"net\.toml"):
        load_flowgraph(written(tmp_path, b"#" * (MAX_FILE_BYTES + 1)))
