import logging
import re
from contextlib import closing

import pytest

from tests.service.harness import Processes


@pytest.fixture
def processes(tmp_path):
    with closing(Processes(tmp_path)) as started:
        yield started


@pytest.fixture
def page_url(caplog):
    """Returns the address that the newest HTTP server of this process has logged."""
    caplog.set_level(logging.INFO, "sdr_comac")
    return lambda: re.findall(r"http://\S+/", caplog.text)[-1]
