"""The package works when it is installed, far from the checkout. No index is asked for anything."""

import json
import os
import subprocess
import sys

import pytest

from tests.commands import ROOT

PIP = [sys.executable, "-m", "pip", "--disable-pip-version-check", "--quiet"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation"]
PROBE = """
import sys, sdr_comac
from sdr_comac.cli.main import main
from sdr_comac.radio.spec import RadioSpec
assert sdr_comac.__file__.startswith(sys.argv[1]), sdr_comac.__file__
assert not RadioSpec(board="hackrf").timing().timed
sys.exit(main(["demo", "--json"]))
"""


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_from_an_installation(source, tmp_path):
    if source == "wheel":
        subprocess.run([*PIP, "wheel", *OFFLINE, "--wheel-dir", tmp_path, ROOT], check=True)
        [package] = tmp_path.glob("*.whl")
    elif (ROOT / ".git").exists():
        package = f"git+{ROOT.as_uri()}"
    else:
        pytest.skip("this is no git checkout")
    site = tmp_path / "site"
    subprocess.run([*PIP, "install", *OFFLINE, "--target", site, package], check=True)
    assert (site / "bin" / "comac").exists()
    assert list(site.glob("sdr_comac/service/page/*.html"))
    lines = subprocess.check_output(
        [sys.executable, "-c", PROBE, site],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site)},
    ).splitlines()
    assert [json.loads(line)["status"] for line in lines] == ["ok"] * 15
