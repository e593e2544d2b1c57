"""Lay out arrays and rows as result tables."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa

from replay.arrays import Flags, Floats, Ints
from replay.results.schema import RESULTS, TIME_TYPE


def rounded(values: Any) -> Floats:
    """Five decimals hide the nudges and the solver's noise. Adding zero clears -0.0."""
    return np.asarray(np.round(np.asarray(values, dtype=float), 5) + 0.0)


def grid_table(
    table: str,
    seconds: Ints,
    labels: Sequence[Sequence[str]],
    numbers: Sequence[Any],
    kept: Flags | None = None,
) -> pa.Table:
    """A row for each time and member. `labels` are text columns by member, `numbers` are times x members."""
    shape = (len(seconds), len(labels[0]) if labels else 1)
    rows = slice(None) if kept is None else kept.ravel()
    member = np.tile(np.arange(shape[1], dtype=np.int32), shape[0])[rows]
    columns = [pa.array(np.repeat(seconds * 1_000_000, shape[1])[rows], TIME_TYPE)]
    for text in labels:
        names = pa.array(text, pa.string())
        columns.append(
            pa.DictionaryArray.from_arrays(member, names) if len(labels) == 1 else names.take(member)
        )
    columns += [pa.array(np.broadcast_to(values, shape).ravel()[rows], pa.float64()) for values in numbers]
    return pa.table(columns, names=RESULTS[table].names)


def row_table(schema: pa.Schema, rows: list[tuple[Any, ...]]) -> pa.Table:
    """Each row starts with its time in seconds."""
    seconds, *columns = zip(*rows, strict=True) if rows else [()] * len(schema)
    arrays = [pa.array(np.array(seconds, dtype=np.int64) * 1_000_000, TIME_TYPE)]
    for kind, values in zip(schema.types[1:], columns, strict=True):
        arrays.append(pa.array(values if kind == pa.string() else rounded(values), kind))
    return pa.table(arrays, schema=schema)
