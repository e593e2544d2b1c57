"""Find the connector for a source's kind."""

import hashlib
import sys
from dataclasses import dataclass
from importlib import import_module
from importlib.metadata import entry_points
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType

from connectors.interface import Connector
from replay.errors import InputError, suggestion

BUILT_IN = ("tables", "network", "rts-gmlc", "synthetic", "miso", "nyiso", "nz", "pglib-uc", "frames")
ENTRY_POINTS = "market_replay.connectors"


@dataclass(frozen=True)
class Found:
    connect: Connector
    code: str  # a digest of its module or package, so that a changed connector reads its files again


def find_connector(kind: str, folder: Path, label: str) -> Found:
    """A built-in kind, an installed one, "module:function", or "file.py:function" from `folder`."""
    place, _, function = _target(kind, label).rpartition(":")
    try:
        module = (
            _from_file(folder / Path(place).expanduser()) if place.endswith(".py") else import_module(place)
        )
    except Exception as error:
        if kind in BUILT_IN:
            raise
        raise InputError(
            f"{label}: the connector '{kind}' cannot be loaded ({type(error).__name__}: {error}). "
            "Correct the kind or the plug-in. A file's path starts from the config's folder."
        ) from error
    connect = getattr(module, function, None)
    if not callable(connect):
        hint = suggestion(function, vars(module)) or " Name one that takes a Source."
        raise InputError(f"{label}: {place} has no function '{function}'.{hint}")
    return Found(connect, _code_digest(module))


def _target(kind: str, label: str) -> str:
    if kind in BUILT_IN:
        return f"connectors.{kind.replace('-', '_')}:connect"
    if ":" in kind:
        return kind
    installed = {
        point.name: f"{point.module}:{point.attr or 'connect'}" for point in entry_points(group=ENTRY_POINTS)
    }
    if kind not in installed:
        known = [*BUILT_IN, *installed]
        raise InputError(
            f"{label}: there is no kind '{kind}'.{suggestion(kind, known)} "
            f'Use one of {", ".join(known)}, or "file.py:function" for your own.'
        )
    return installed[kind]


def _from_file(path: Path) -> ModuleType:
    name = f"_replay_connector_{hashlib.sha256(bytes(path)).hexdigest()[:12]}"
    spec = spec_from_file_location(name, path)
    assert spec is not None
    module = sys.modules[name] = module_from_spec(spec)
    # Not through the loader, which would write a __pycache__ beside the config.
    exec(compile(path.read_bytes(), path, "exec"), vars(module))
    return module


def _code_digest(module: ModuleType) -> str:
    file = Path(module.__file__ or "")
    files = sorted(file.parent.rglob("*.py")) if file.name == "__init__.py" else [file]
    return hashlib.sha256(b"".join(path.read_bytes() for path in files if path.is_file())).hexdigest()
