"""pandas frames and pandapower nets, given in Python. They are read just as their files would be."""

import hashlib
import io
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from connectors import network
from connectors.interface import Batch, Note, Part, Source
from connectors.registry import find_connector
from replay.errors import InputError, suggestion
from replay.tables import TABLES

NETWORK = "network"
_USUAL_NAMES = {"lines": "branches", "generators": "units", "gens": "units", "prices": "published_prices"}
_PLAIN = {"string", "empty", "integer", "floating", "mixed-integer-float", "boolean"}
# A config holds only each frame's digest. Its content waits here while the call that was given it lasts.
_contents: dict[str, bytes] = {}
_holders = Counter[str]()


@contextmanager
def held(given: Any) -> Iterator[list[dict[str, Any]]]:
    """The keys of a [[source]] for each frame or net, which can be read within the block."""
    saved = [(name, label, _saved(name, label, each)) for name, label, each in _listed(given)]
    digests = [hashlib.sha256(content).hexdigest() for *_, content in saved]
    _holders.update(digests)
    _contents.update((digest, content) for digest, (*_, content) in zip(digests, saved, strict=True))
    try:
        yield [
            {"kind": "frames", "table": name, "label": label, "digest": digest}
            for digest, (name, label, _) in zip(digests, saved, strict=True)
        ]
    finally:
        _holders.subtract(digests)
        for digest in set(digests):
            if not _holders[digest]:
                del _contents[digest], _holders[digest]


def is_net(value: object) -> bool:
    return type(value).__name__ == "pandapowerNet"  # by name, as importing pandapower takes seconds


def connect(source: Source) -> Iterator[Part]:
    if source.keys.get("digest") not in _contents:
        raise InputError(f"{source.label}: frames are given in Python, as in flows.run(config, tables=...).")
    is_network = source.keys["table"] == NETWORK
    reader = find_connector("network" if is_network else "tables", source.data, source.label)
    read = partial(_read, source, reader.connect)
    yield Part(source.keys["label"], [], read, reader.code, network.FALLBACK if is_network else ())


def _read(source: Source, connector: Any) -> Iterator[Batch | Note]:
    table, label = source.keys["table"], source.keys["label"]
    with TemporaryDirectory(prefix="replay-frame-") as folder:
        file = Path(folder, f"{table}.{'json' if table == NETWORK else 'parquet'}")
        file.write_bytes(_contents[source.keys["digest"]])

        def named(text: str) -> str:
            return text.replace(str(file), label).replace(file.name, label)

        try:
            for part in connector(replace(source, path=file, keys={})):
                for given in part.read():
                    if isinstance(given, Batch):
                        yield replace(given, file=label)
                    else:
                        yield replace(given, message=named(given.message))
        except InputError as error:
            raise InputError(named(str(error))) from None


def _listed(given: Any) -> Iterator[tuple[str, str, Any]]:
    """Each frame or net, with its table and how messages name it."""
    if is_net(given):
        given = {NETWORK: given}
    if not isinstance(given, Mapping):
        raise InputError(
            f'tables: this is a {type(given).__name__}. Name each frame\'s table, as in {{"loads": frame}}.'
        )
    for key, value in given.items():
        label = f'tables["{key}"]'
        name = NETWORK if is_net(value) else str(key).strip().lower()
        if name not in (known := [*TABLES, NETWORK]):
            hint = suggestion(_USUAL_NAMES.get(name, name), known) or f" The tables are {', '.join(known)}."
            raise InputError(f"{label}: there is no table '{key}'.{hint}")
        if isinstance(value, list | tuple) and value and all(isinstance(v, pd.DataFrame) for v in value):
            yield from ((name, f"{label}[{place}]", each) for place, each in enumerate(value))
        else:
            yield name, label, value


def _saved(name: str, label: str, value: Any) -> bytes:
    if is_net(value):
        import pandapower

        return str(pandapower.to_json(value)).encode()
    if isinstance(value, pd.Series):
        value = value.to_frame()
    elif hasattr(value, "to_pandas"):  # Arrow's and Polars'
        value = value.to_pandas()
    if name == NETWORK or not isinstance(value, pd.DataFrame):
        wanted = "a pandapower net" if name == NETWORK else "a pandas DataFrame"
        raise InputError(
            f"{label}: this is a {type(value).__name__}. Give {wanted}, or name a file in a [[source]]."
        )
    if value.columns.nlevels > 1:
        raise InputError(f"{label}: its columns have {value.columns.nlevels} levels. Give each one name.")
    if not (columns := [*_index_columns(value), *value.items()]):
        raise InputError(f"{label}: it has no columns. Give it those of the table {name}.")
    rows = pa.Table.from_arrays([_arrow(cells) for _, cells in columns], [str(key) for key, _ in columns])
    pq.write_table(rows, sink := io.BytesIO())
    return sink.getvalue()


def _index_columns(frame: pd.DataFrame) -> Iterator[tuple[Any, "pd.Series[Any]"]]:
    """An index that has a name, or holds times, is a column like the others."""
    for level in map(frame.index.get_level_values, range(frame.index.nlevels)):
        name = level.name or ("time" if isinstance(level, pd.DatetimeIndex | pd.PeriodIndex) else None)
        if name is not None and str(name).lower() not in {str(each).lower() for each in frame.columns}:
            yield name, level.to_series()


def _arrow(cells: "pd.Series[Any]") -> pa.Array:
    """Numbers, flags and times keep their type. All else goes as its text, since Arrow would guess at it."""
    values = cells.cat.categories if isinstance(cells.dtype, pd.CategoricalDtype) else cells
    if values.dtype.kind in "biufM" or pd.api.types.infer_dtype(values) in _PLAIN:
        try:
            return pa.array(cells, from_pandas=True)
        except (pa.ArrowException, OverflowError, TypeError):
            pass
    blank = cells.isna().to_numpy()
    return pa.array([str(cell) for cell in cells], pa.string(), mask=blank)
