"""Computing over the air on software-defined radios.

The names here, the modules `blocks`, `kit`, `flower` and `analysis.theory`, and the `comac` command
are the public interface. Every other module may change between releases.
"""

import importlib
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sdr_comac.errors import ComacError
    from sdr_comac.launcher.network import Network
    from sdr_comac.launcher.on_demand import FusionCenter
    from sdr_comac.launcher.simulation import simulate
    from sdr_comac.result import Result
    from sdr_comac.scheme.functions import Function
    from sdr_comac.submission import submit

__version__ = "0.3.0"
__all__ = [
    "ComacError",
    "Function",
    "FusionCenter",
    "Network",
    "Result",
    "__version__",
    "simulate",
    "submit",
]

_HOMES = {
    "ComacError": "errors",
    "Function": "scheme.functions",
    "FusionCenter": "launcher.on_demand",
    "Network": "launcher.network",
    "Result": "result",
    "simulate": "launcher.simulation",
    "submit": "submission",
}


def __getattr__(name: str) -> object:
    """Import a public name at its first use, so that each process loads only what it needs."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
