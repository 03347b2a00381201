"""The docs' examples run, their links lead somewhere, and the reference is complete."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from sdr_comac.channel.spec import ChannelSpec, InterfererSpec
from sdr_comac.cli.main import COMMANDS
from sdr_comac.config.flowgraph import NetworkSpec, NodeSpec
from sdr_comac.config.load import load_flowgraph
from sdr_comac.link.faults import Fault
from sdr_comac.scheme.aggregate import PARAMETERS
from tests.commands import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^ *```(sh|python|toml)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if BLOCK.search(page.read_text())], ids=lambda page: page.name
)
def test_the_examples_run(page, tmp_path):
    for folder in ("flowgraphs", "examples"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, code in BLOCK.findall(page.read_text()):
        if language == "toml":
            (tmp_path / "example.toml").write_text(code)
            load_flowgraph(tmp_path / "example.toml")
            continue
        command = ["bash", "-ec", code] if language == "sh" else [sys.executable, "-c", code]
        if language == "python" and code.startswith("def test_"):
            (tmp_path / "test_example.py").write_text(code)
            command = [sys.executable, "-m", "pytest", "-q", "test_example.py"]
        done = subprocess.run(
            command, cwd=tmp_path, env=os.environ | {"PATH": path}, capture_output=True, text=True
        )
        assert done.returncode == 0, f"{code}\n{done.stdout}\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if heading:
            titles = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert heading in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text()
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_reference_names_every_command_key_function_and_reason():
    text = (ROOT / "docs" / "reference.md").read_text()
    tables = (NetworkSpec, ChannelSpec, InterfererSpec, NodeSpec)
    keys = [key for table in tables for key in table.model_fields]
    names = [*COMMANDS, *keys, *PARAMETERS, *Fault]
    assert [name for name in names if not re.search(rf"`{name}[` ]", text)] == []


def test_the_api_page_is_that_of_the_docstrings():
    tool = runpy.run_path(str(ROOT / "tools" / "api_reference.py"))
    assert tool["PAGE"].read_text() == tool["page"](), "run: python tools/api_reference.py"


@pytest.mark.parametrize("name", ["two_level.py", "hum.py"])
def test_the_guide_shows_the_examples_as_they_are(name):
    code = (ROOT / "examples" / name).read_text().split('"""', 2)[2].strip()
    assert code in (ROOT / "docs" / "extending.md").read_text()


def test_the_notebook_runs():
    cells = json.loads((ROOT / "examples" / "paper_example_1.ipynb").read_text())["cells"]
    code = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    environment = os.environ | {"MPLBACKEND": "agg"}
    printed = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    paper, balanced = map(float, re.findall(r"off by ([\d.]+)", printed))
    assert paper == pytest.approx(70.5 * (24 / 25 / 25) ** 0.5, rel=3 / 200**0.5)  # (22) and (26)
    assert balanced < paper / 3
