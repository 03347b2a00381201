"""Users' own Python, named as `module:name` or `path/to/file.py:name`."""

import hashlib
import importlib
import importlib.util
import sys
import traceback
from pathlib import Path
from types import ModuleType

from sdr_comac.errors import ConfigError


def anchor(reference: str, folder: Path) -> str:
    """Make a relative file reference absolute. Any other reference comes back unchanged.

    >>> anchor("mine.py:read", Path("/lab")), anchor("lab.sensors:read", Path("/lab"))
    ('/lab/mine.py:read', 'lab.sensors:read')
    """
    place, _, name = reference.rpartition(":")
    if not place.endswith(".py"):
        return reference
    return f"{folder.absolute() / Path(place).expanduser()}:{name}"


def load_object(reference: str) -> object:
    """Import what `reference` names. A file is run again only if it has changed.

    >>> load_object("math:pi")
    3.141592653589793
    """
    place, _, name = reference.rpartition(":")
    if not place or not all(part.isidentifier() for part in name.split(".")):
        raise ConfigError(f"{reference!r} must have the form module:name or path/to/file.py:name")
    found: object = _import(place)
    for part in name.split("."):
        if not hasattr(found, part):
            public = ", ".join(key for key in dir(found) if not key.startswith("_"))
            raise ConfigError(f"{place} has no {name!r}; it has: {public[:300] or 'nothing'}")
        found = getattr(found, part)
    return found


def _import(place: str) -> ModuleType:
    is_file = place.endswith(".py")
    path = Path(place).expanduser().absolute()
    if is_file and not path.is_file():
        raise ConfigError(f"{path}: no such Python file")
    try:
        return _run_file(path) if is_file else importlib.import_module(place)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{place}.".startswith(f"{error.name}."):
            raise ConfigError(
                f"no module {place!r} is installed; name a file as path/to/file.py:name"
            ) from None
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(path)]
        where = f"{place}, line {lines[-1]}" if lines else place
        raise ConfigError(f"{where}: {type(error).__name__}: {error}") from error


def _run_file(path: Path) -> ModuleType:
    name = (
        f"comac_user_{hashlib.sha256(bytes(path.resolve()) + path.read_bytes()).hexdigest()[:12]}"
    )
    if name in sys.modules:
        return sys.modules[name]
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # it may import its neighbours, as a script can
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module
