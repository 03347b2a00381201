"""A pytest fixture that gives a test an emulated network. Installing the package registers it."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from sdr_comac.launcher.network import Network


@pytest.fixture
def comac_network() -> Iterator[Callable[..., "Network"]]:
    """Start networks with the arguments of `sdr_comac.Network`. They stop when the test ends."""
    from sdr_comac.launcher.network import Network

    with ExitStack() as stack:

        def start(*arguments: Any, **settings: Any) -> Network:
            return stack.enter_context(Network(*arguments, **settings))

        yield start
