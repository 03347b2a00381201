"""Finds SoapySDR's Python binding and driver modules, and says what to install if it cannot.

No package index has the binding. The system's copy is loaded file by file, so that a virtual
environment sees none of the system's other packages.
"""

import ctypes
import importlib
import importlib.machinery
import importlib.util
import os
import re
import sys
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

from sdr_comac.errors import ConfigError
from sdr_comac.radio.profiles import Profile

FOLDER_VARIABLE = "COMAC_SOAPY_PATH"
VIRTUAL_MODULE = "libcomacSupport.so"
_PREFIXES = ("/usr", "/usr/local", "/opt/homebrew", "/opt/local")
_INSTALL = (
    "install it with `sudo apt install python3-soapysdr` (Fedora: python3-SoapySDR; conda: "
    f"soapysdr), or set {FOLDER_VARIABLE} to the folder that holds SoapySDR.py"
)


@cache
def binding() -> Any:
    """Return the `SoapySDR` module."""
    if FOLDER_VARIABLE not in os.environ and importlib.util.find_spec("SoapySDR"):
        try:
            module = importlib.import_module("SoapySDR")
        except ImportError:
            module = _load_from_folders()
    else:
        module = _load_from_folders()
    if "SOAPY_SDR_LOG_LEVEL" not in os.environ:
        module.setLogLevel(module.SOAPY_SDR_WARNING)
    return module


def virtual_module() -> Path:
    """Return the virtual board's module: on SOAPY_SDR_PLUGIN_PATH, in a checkout, or installed."""
    folders = [
        Path(name) for name in os.environ.get("SOAPY_SDR_PLUGIN_PATH", "").split(":") if name
    ]
    folders += [Path(__file__).resolve().parents[3] / "build" / "soapy"]
    for folder in [*folders, *map(Path, binding().listSearchPaths())]:
        if (path := folder if folder.name == VIRTUAL_MODULE else folder / VIRTUAL_MODULE).is_file():
            return path.resolve()
    raise ConfigError(
        "the virtual board is not built: in a checkout of sdr-comac run `sudo apt install g++ make "
        "libsoapysdr-dev libzmq3-dev` and `make virtual-radio`, and outside it set "
        "SOAPY_SDR_PLUGIN_PATH to its build/soapy. For a real board, give a `device`"
    )


def installed_module(name: str) -> Path | None:
    """Return the driver module that has this in its file name, without loading it."""
    paths = map(Path, binding().listModules())
    return next((path for path in paths if name.lower() in path.name.lower()), None)


def module_for(arguments: dict[str, str], profile: Profile) -> Path | None:
    """Return the one module that a device needs, or None if its profile does not say."""
    if "remote" in arguments:
        name, package = "remoteSupport", "soapysdr-module-remote"
    elif arguments["driver"] == "comac":
        return virtual_module()
    elif profile.module and profile.driver == arguments["driver"]:
        name, package = profile.module, profile.package or profile.module
    else:
        return None
    if path := installed_module(name):
        return path
    raise ConfigError(f"SoapySDR has no {name} module: install {package}")


def load_module(path: Path | None) -> None:
    """Load one driver module, which keeps SoapySDR from loading all others; or else load all."""
    if path is None:
        binding().loadModules()
        return
    problem = binding().loadModule(str(path))
    if problem.endswith("already loaded"):
        return
    if problem := problem or " ".join(dict(binding().getLoaderResult(str(path))).values()).strip():
        raise ConfigError(f"SoapySDR cannot load {path}: {problem}; build or install it again")


def links_to(module: Path, symbol: str) -> bool:
    """Say whether a driver module, or a library that it loads, has this function."""
    return hasattr(ctypes.CDLL(str(module)), symbol)


def _folders() -> Iterator[Path]:
    if FOLDER_VARIABLE in os.environ:
        yield Path(os.environ[FOLDER_VARIABLE])
        return
    for prefix in dict.fromkeys((sys.base_prefix, *_PREFIXES)):
        yield from sorted(Path(prefix).glob("lib*/python3*/*-packages"))


def _load_from_folders() -> Any:
    advice = f"SoapySDR's Python binding is not installed: {_INSTALL}"
    for folder in _folders():
        if not (folder / "SoapySDR.py").is_file():
            continue
        library = importlib.machinery.PathFinder.find_spec("_SoapySDR", [str(folder)])
        builds = [str(path) for path in folder.glob("_SoapySDR*")]
        built_for = re.findall(r"(?:cpython-3|python3\.)(\d+)", " ".join(builds))
        # A file without a version in its name would load into any Python, and crash it.
        if built_for and str(sys.version_info.minor) not in built_for:
            other, this = f"3.{built_for[-1]}", f"3.{sys.version_info.minor}"
            advice = (
                f"SoapySDR's binding in {folder} is built for Python {other}, and this is {this}: "
                f"make the virtual environment with `python{other} -m venv`, or build SoapySDR for "
                f"Python {this} and set {FOLDER_VARIABLE} to the folder that holds SoapySDR.py"
            )
        elif library:
            try:
                _execute(library)
                return _execute(importlib.machinery.PathFinder.find_spec("SoapySDR", [str(folder)]))
            except ImportError as error:
                advice = f"SoapySDR's binding in {folder} does not load ({error}): {_INSTALL}"
    raise ConfigError(advice)


def _execute(spec: Any) -> Any:
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[spec.name]
        raise
    return module
