"""Hashes that tell whether data, or the code that works on it, has changed."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import fields, is_dataclass
from functools import cache, partial
from pathlib import Path
from types import FunctionType

import numpy as np
import pandas as pd
from pydantic import BaseModel
from scipy import sparse


@cache
def code_digest(package: Path = Path(__file__).parent) -> str:
    """Of the source in a folder: by default the engine's. Any upgrade changes it, whatever the version."""
    files = sorted(file.relative_to(package).as_posix() for file in package.rglob("*.py"))
    return digest(*((name, (package / name).read_text(encoding="utf-8")) for name in files))


def digest(*things: object) -> str:
    """Of arrays, frames, settings and plain values, however they are nested."""
    hashed = hashlib.sha256()
    _feed(hashed.update, things)
    return hashed.hexdigest()


def _feed(update: Callable[[bytes], None], thing: object) -> None:
    if isinstance(thing, np.ndarray) and thing.dtype != object:
        update(f"{thing.shape}{thing.dtype}".encode())
        if thing.size and not any(thing.strides):  # one number spread thin, as a blank column is
            thing = thing.flat[:1]
        if thing.dtype.kind == "f":  # NaN has many spellings
            thing = np.where(np.isnan(thing), np.nan, thing)
        update(np.ascontiguousarray(thing).tobytes())
    elif isinstance(thing, np.ndarray):
        _feed(update, thing.tolist())
    elif sparse.issparse(thing):
        rows = sparse.csr_array(thing)
        _feed(update, (rows.shape, rows.indptr.astype(int), rows.indices.astype(int), rows.data))
    elif isinstance(thing, pd.DataFrame | pd.Series | pd.Index):
        _feed(update, pd.util.hash_pandas_object(thing).to_numpy())
    elif isinstance(thing, partial):
        _feed(update, (thing.func, thing.args, thing.keywords))
    elif isinstance(thing, FunctionType) and not thing.__closure__:
        update(f"{thing.__module__}.{thing.__qualname__};".encode())
    elif is_dataclass(thing):
        _feed(update, [getattr(thing, field.name) for field in fields(thing) if field.compare])
    elif isinstance(thing, Mapping):
        _feed(update, (list(thing), list(thing.values())))
    elif isinstance(thing, tuple | list) and not set(map(type, thing)) <= {str, int, float, type(None)}:
        for part in thing:
            _feed(update, part)
        update(b";")
    elif isinstance(thing, BaseModel):
        update(thing.model_dump_json().encode())
    elif type(thing).__repr__ is object.__repr__ or isinstance(thing, set | FunctionType):
        raise TypeError(f"A {type(thing).__name__} has no digest. Hold its data in a dataclass.")
    else:
        update(f"{thing!r};".encode())
