"""Checks of the software alone. They open no device, and search for none."""

import platform
from collections.abc import Iterator

import numpy as np
import zmq

from sdr_comac import __version__
from sdr_comac.doctor.finding import Finding
from sdr_comac.errors import ConfigError
from sdr_comac.radio.profiles import BOARDS, load_profile, shipped_path
from sdr_comac.radio.soapy.binding import (
    binding,
    installed_module,
    load_module,
    module_for,
    virtual_module,
)
from sdr_comac.radio.spec import RadioSpec


def check_python() -> Finding:
    """Name the versions that a bug report needs."""
    versions = f"Python {platform.python_version()}, NumPy {np.__version__}"
    return Finding("python", "ok", f"comac {__version__}, {versions}, ZeroMQ {zmq.zmq_version()}")


def check_binding(*, needed: bool) -> Finding:
    """Load SoapySDR's binding. The emulator's own radio does without it."""
    try:
        module = binding()
    except ConfigError as error:
        detail = "no SoapySDR: only the emulator's own radio works"
        return Finding("binding", "failed" if needed else "warning", detail, str(error))
    return Finding("binding", "ok", f"SoapySDR {module.getLibVersion()}, {module.__file__}")


def check_driver(spec: RadioSpec) -> Finding:
    """Load the module that one board needs."""
    profile = spec.board_profile()
    try:
        load_module(path := module_for(spec.arguments, profile))
    except ConfigError as error:
        return Finding("driver", "failed", f"no module for the {profile.title}", str(error))
    return Finding("driver", "ok", str(path or "all installed modules are loaded"))


def survey_drivers() -> Iterator[Finding]:
    """Say which boards have their module installed, and whether the virtual one is built."""
    for board in BOARDS:
        profile = load_profile(shipped_path(board))
        if path := installed_module(profile.module or board):
            yield Finding(f"driver {board}", "ok", str(path))
        else:
            advice = f"for a real {profile.title}, install {profile.package}"
            yield Finding(f"driver {board}", "skipped", "not installed", advice)
    try:
        load_module(path := virtual_module())
    except ConfigError as error:
        yield Finding("virtual board", "warning", "--board alone does not work", str(error))
    else:
        yield Finding("virtual board", "ok", str(path))
