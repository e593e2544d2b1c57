"""Keep a finished step of a day in a file, as arrays and JSON. Reading one runs no code from it."""

import json
import zlib
from collections import defaultdict
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any, TypeVar
from uuid import uuid4
from zipfile import BadZipFile

import numpy as np

from replay.inputs.terms import History
from replay.markets.day_ahead.commitment import Plan, Run
from replay.markets.day_ahead.market import Awards
from replay.markets.day_ahead.reliability import Schedule
from replay.markets.day_ahead.secure import Verdict
from replay.rules.base.limits import Sides
from replay.rules.base.outcome import Outcome

_Kept = TypeVar("_Kept")
_KINDS = {kind.__name__: kind for kind in (Awards, History, Outcome, Plan, Run, Schedule, Sides, Verdict)}
_DAMAGE = (FileNotFoundError, EOFError, BadZipFile, zlib.error, ValueError, KeyError, TypeError)


def kept(path: Path, key: str, work: Callable[[], _Kept]) -> _Kept:
    """What the file holds, if it is whole and was kept under this key. Else the work is done, and kept."""
    try:
        with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
            if str(arrays["key"]) == key:
                found: _Kept = _built(json.loads(arrays["tree"].tobytes()), arrays)
                return found
    except _DAMAGE:
        pass
    done, written = work(), dict[str, Any]()
    tree = np.frombuffer(json.dumps(_tree(done, written)).encode(), dtype=np.uint8)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid4().hex}.npz")
    try:
        np.savez(draft, key=key, tree=tree, **written)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    return done


def _tree(thing: Any, arrays: dict[str, Any]) -> Any:
    """Whatever is not a plain value becomes a list that begins with its kind."""
    if isinstance(thing, np.ndarray):
        arrays[name := str(len(arrays))] = thing
        return ["array", name]
    if is_dataclass(thing):
        return [type(thing).__name__, *(_tree(getattr(thing, field.name), arrays) for field in fields(thing))]
    if isinstance(thing, dict | list | tuple):
        parts = thing.items() if isinstance(thing, dict) else thing
        kind = "tuple" if isinstance(thing, tuple) else type(thing).__name__
        return [kind, *(_tree(part, arrays) for part in parts)]
    return thing.item() if isinstance(thing, np.generic) else thing


def _built(tree: Any, arrays: Any) -> Any:
    if not isinstance(tree, list):
        return tree
    kind, *parts = tree
    if kind == "array":
        return arrays[parts[0]]
    parts = [_built(part, arrays) for part in parts]
    if kind == "defaultdict":
        return defaultdict(list, parts)
    return (
        _KINDS[kind](*parts) if kind in _KINDS else {"list": list, "tuple": tuple, "dict": dict}[kind](parts)
    )
