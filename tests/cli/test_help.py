"""Each flag's help is its setting's own description, with the choices and the default that hold."""

import re
import subprocess
import sys
import typing

import pytest
import typer

from sdr_comac.cli.flags import Table
from sdr_comac.cli.main import build_app
from sdr_comac.common.section import Section
from sdr_comac.config.load import load_flowgraph
from sdr_comac.errors import ConfigError
from sdr_comac.radio.profiles import BOARDS
from sdr_comac.radio.spec import RadioSpec
from sdr_comac.scheme.aggregate import PARAMETERS, built_in
from sdr_comac.scheme.catalog import SCHEMES


@pytest.fixture(scope="module")
def helps():
    """By the dotted key. `sweep` and `node` have every flag that sets one."""
    commands = typer.main.get_command(build_app([])).commands
    options = [*commands["node"].params, *commands["sweep"].params]
    return {each.name.replace("__", "."): each.help for each in options if "__" in each.name}


def choices(text):
    return re.search(r"One of: (.*?)\.(?: Default|$)", text)[1].split(", ")


def test_the_choices_are_the_catalogs(helps):
    assert choices(helps["network.function"]) == [*PARAMETERS, "file.py:name"]
    assert choices(helps["network.scheme"]) == [*SCHEMES, "file.py:name"]
    assert choices(helps["radio.board"]) == list(BOARDS)


@pytest.mark.parametrize("key", ["network.inversion", "channel.model", "channel.antennas"])
def test_the_choices_are_those_that_a_refusal_names(helps, key):
    with pytest.raises(ConfigError) as refusal:
        load_flowgraph(None, {key: "no such"})
    assert re.findall(r"'(\w+)'", str(refusal.value)) == choices(helps[key])


def test_giving_a_flag_its_stated_default_changes_nothing(helps):
    stated = {key: re.search(r"Default: (.*)\.$", text) for key, text in helps.items()}
    stated = {key: found[1] for key, found in stated.items() if found}
    assert {"network.function", "network.symbols", "network.range", "channel.model"} < set(stated)
    for key, word in stated.items():
        if not key.startswith(("source.", "channel.interferer.")):  # These need a further key.
            given = load_flowgraph(None, {key: word.split() if " " in word else word})
            assert given.model_dump() == load_flowgraph(None).model_dump(), key


def test_the_defaults_that_depend_on_other_settings_are_stated_right(helps):
    norm, norm_max, histogram = (built_in(n, (0, 1)) for n in ("norm", "norm_max", "histogram"))
    assert f"{norm.q:g} for norm, and {norm_max.q:g} for norm_max" in helps["network.q"]
    assert f"{histogram.bins} unless" in helps["network.bins"]
    assert f"or else {load_flowgraph(None).num_nodes}." in helps["network.nodes"]
    assert f"{RadioSpec(device='driver=uhd').duty_limit:g} on a real" in helps["radio.duty_cycle"]


def test_no_help_has_brackets_that_would_be_taken_for_markup(helps):
    assert [key for key, text in helps.items() if "[" in text] == []


def test_a_flag_needs_a_setting_that_is_described():
    class Lamp(Section):
        """A lamp.

        Attributes:
            colour: What it
                shines in.
        """

        colour: typing.Literal["red", "green"] = "red"
        watts: int = 40

    flag = Table(Lamp, "lamp.").flag("--colour", str)
    assert flag.key == "lamp.colour"
    assert flag.help == "What it shines in. One of: red, green. Default: red."
    with pytest.raises(LookupError, match="watts"):
        Table(Lamp).flag("--watts", int)


def test_help_loads_no_heavy_library():
    code = (
        "import sys; from sdr_comac.cli.main import main; main(['--help']);"
        "sys.exit(', '.join({'scipy', 'matplotlib'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
