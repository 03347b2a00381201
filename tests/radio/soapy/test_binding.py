import os
import subprocess
import sys

import pytest

from sdr_comac.radio.soapy import binding
from tests.hardware.support import COMAC


def test_the_binding_brings_no_other_system_package_or_driver(soapy):
    script = """
import sys
before = list(sys.path)
from sdr_comac.radio.soapy.binding import *
load_module(virtual_module())
binding().Device("driver=comac").close()
assert sys.path == before
files = [getattr(module, "__file__", None) or "" for module in sys.modules.values()]
folder = os.path.dirname(binding().__file__)
assert folder in before or sum(file.startswith(folder) for file in files) == 2
mapped = open("/proc/self/maps").read()
assert [m for m in binding().listModules() if "comac" not in m and m in mapped] == []
"""
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("files", "advice"),
    [
        ([], "sudo apt install python3-soapysdr"),
        (["SoapySDR.py", "_SoapySDR.cpython-39-x86_64-linux-gnu.so"], "`python3.9 -m venv`"),
        (["SoapySDR.py", "_SoapySDR.so"], "does not load"),
    ],
)
def test_without_a_usable_binding_it_says_what_to_install_and_never_simulates(
    tmp_path, files, advice
):
    for name in files:
        (tmp_path / name).touch()
    environment = os.environ | {binding.FOLDER_VARIABLE: str(tmp_path)}
    command = [*COMAC, "run", "--board", "uhd", "--json"]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (2, "")
    assert advice in done.stderr
    assert "Traceback" not in done.stderr


def test_the_plugin_path_comes_first_and_a_missing_module_is_explained(
    soapy, tmp_path, monkeypatch
):
    monkeypatch.setattr(binding, "VIRTUAL_MODULE", "libotherSupport.so")
    with pytest.raises(binding.ConfigError, match="make virtual-radio"):
        binding.virtual_module()
    (tmp_path / binding.VIRTUAL_MODULE).write_text("no library")
    monkeypatch.setenv("SOAPY_SDR_PLUGIN_PATH", f"{tmp_path / 'none'}:{tmp_path}")
    with pytest.raises(binding.ConfigError, match=f"cannot load {tmp_path}"):
        binding.load_module(binding.virtual_module())
