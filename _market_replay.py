"""Keep a user's own `flows`, `reports`, `connectors` and `replay` apart from ours.

The command and the processes that it starts begin here, under a name that nothing hides.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec
from os.path import isdir, isfile  # unlike Path's, these pass over a folder that may not be read
from pathlib import Path
from typing import Any

_PACKAGES = ("replay", "connectors", "reports", "flows")
_HOME = Path(__file__).resolve().parent
_in_use = False


class _OursFirst:
    @staticmethod
    def find_spec(name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return PathFinder.find_spec(name, [str(_HOME)]) if name in _PACKAGES else None


def shared_path(package: str) -> list[str]:
    """A package's `__path__`. A user's folder of its name comes first until market-replay is used."""
    ours = _HOME / package
    found = dict.fromkeys([ours, *(Path(entry, package).resolve() for entry in sys.path)])
    folders = [folder for folder in found if isdir(folder)]  # noqa: PTH112
    folders.sort(key=lambda folder: _in_use or isfile(folder / "__init__.py"))  # noqa: PTH113
    return list(map(str, folders))


def claim() -> None:
    """Make the names mean market-replay's modules from now on, or say which of the user's is in the way."""
    global _in_use
    if _in_use:
        return
    loaded = [name for name in list(sys.modules) if name.count(".") == 1 and name.startswith(_PACKAGES)]
    for name in [*_PACKAGES, *loaded]:
        ours = _HOME.joinpath(*name.split("."))
        if ours.is_dir() or ours.with_suffix(".py").is_file():
            spec = find_spec(name)
            found = Path(spec.origin).resolve() if spec and spec.origin else None
            if found not in (ours / "__init__.py", ours.with_suffix(".py")):
                raise ImportError(
                    f"{found or 'A module of yours'} hides market-replay's '{name}'. Rename it, or move it "
                    "out of the script's folder and PYTHONPATH. The `replay` command works as it is."
                )
    _in_use = True
    for name in set(_PACKAGES) & set(sys.modules):
        import_module(name).__path__ = shared_path(name)


def put_ours_first() -> None:
    """For a process that is market-replay's own."""
    if _OursFirst not in sys.meta_path:
        sys.meta_path.insert(0, _OursFirst)
    claim()


def main() -> None:
    put_ours_first()
    import_module("flows.cli.process").main()


def __getattr__(name: str) -> Any:
    """`backtest` is the flow, for Prefect's deployments."""
    if name != "backtest":
        raise AttributeError(name)
    put_ours_first()
    return import_module("flows.prefect.flow").backtest


if __name__ == "__main__":
    import_module("_market_replay").main()  # the copy that the packages import
