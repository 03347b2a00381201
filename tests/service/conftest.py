import logging
import re
from contextlib import closing
from types import SimpleNamespace

import pytest

from sdr_comac.service import clock
from sdr_comac.service.store import writer
from tests.service.harness import NOW_S, Processes


@pytest.fixture
def processes(tmp_path):
    with closing(Processes(tmp_path)) as started:
        yield started


@pytest.fixture
def page_url(caplog):
    """Returns the address that the newest HTTP server of this process has logged."""
    caplog.set_level(logging.INFO, "sdr_comac")
    return lambda: re.findall(r"http://\S+/", caplog.text)[-1]


@pytest.fixture
def host(monkeypatch):
    """A host whose wall clock is wrong by `error_s`, `elapsed_s` after `NOW_S`."""
    host = SimpleNamespace(elapsed_s=0, error_s=0, monotonic=lambda: host.elapsed_s)
    host.time = lambda: NOW_S + host.elapsed_s + host.error_s
    for module in (clock, writer):
        monkeypatch.setattr(module, "time", host)
    return host
