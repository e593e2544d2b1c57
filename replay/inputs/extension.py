"""Find the functions that add a user's own constraints."""

import hashlib
import importlib
import runpy
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from replay.errors import InputError, suggestion


@dataclass(frozen=True)
class Extension:
    name: str
    code_digest: str
    function: Callable[[Any, Any], object] = field(compare=False)


def load_extension(name: str, base: Path) -> Extension:
    """`name` is "file.py:function", from the config's folder, or "module:function"."""
    where, _, function = name.rpartition(":")
    if not where:
        raise InputError(f"solver.constraints: write '{name}' as file.py:function or module:function.")
    try:
        if where.endswith(".py"):
            found = runpy.run_path(str(base / where))
        else:
            found = vars(importlib.import_module(where))
        code = Path(found["__file__"]).read_bytes()
    except Exception as error:
        raise InputError(
            f"solver.constraints: '{where}' cannot be loaded ({type(error).__name__}: {error}). "
            f"Correct it, or its name; a file's path starts from {base}."
        ) from None
    if not callable(found.get(function)):
        raise InputError(
            f"solver.constraints: '{where}' has no function '{function}'.{suggestion(function, found)}"
        )
    return Extension(name, hashlib.sha256(code).hexdigest(), found[function])
