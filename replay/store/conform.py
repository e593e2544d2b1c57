"""Give a connector's rows their table's types and defaults, and check each row on its own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from replay.errors import InputError, some, suggestion
from replay.files.clock import Times, in_utc, readings
from replay.files.conventions import Conventions
from replay.files.header import column_name
from replay.files.sheet import Block, Sheet, distinct_texts
from replay.files.style import Remarks, Style
from replay.files.xlsx_package import UNCALCULATED
from replay.store.layout import FILE, ROW, TYPES
from replay.tables import Column, Table

# In any table that has both, the first may not be above the second.
ORDERED = (
    ("min_mw", "max_mw"),
    ("reg_min_mw", "reg_max_mw"),
    ("emergency_min_mw", "emergency_max_mw"),
    ("shift_min_deg", "shift_max_deg"),
    ("step1_price", "step2_price"),
    ("storage_min_mwh", "storage_max_mwh"),
    ("storage_initial_mwh", "storage_max_mwh"),
    ("storage_final_mwh", "storage_max_mwh"),
    ("start", "end"),
)
# A market publishes no price now and then, so a row without one is as good as no row.
PUBLISHED_PRICES = {
    "published_prices": "lmp",
    "published_day_ahead_prices": "lmp",
    "published_reserve_prices": "price",
    "published_constraints": "shadow_price",
}
_NO_VALUE = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", UNCALCULATED}
MAX_MAGNITUDE = 1e15  # solvers take much more than this for infinity
_EARLIEST, _LATEST = np.datetime64("1900-01-01", "us"), np.datetime64("2200-01-01", "us")


@dataclass(frozen=True)
class Conformed:
    """Rows with every column. Where `later` is past `time`, the clock showed that stamp twice."""

    rows: pa.Table
    later: Times | None


def conform(table: Table, frame: pd.DataFrame, file: str, zone: ZoneInfo, remarks: Remarks) -> Conformed:
    _check_columns(table, frame, file)
    counted = pd.api.types.is_integer_dtype(frame.index)
    rows = _Rows(file, frame.index.to_numpy(np.int64) if counted else np.arange(1, len(frame) + 1), remarks)
    columns: dict[str, pa.Array] = {}
    later = None
    for column in table.columns:
        if column.name not in frame:
            columns[column.name] = pa.repeat(pa.scalar(column.default, TYPES[column.type]), len(frame))
            continue
        values = frame[column.name]
        if column.type == "time":
            array, second = _times(column, values, rows, zone)
            later = second if column.name == "time" else later
        else:
            array = {"text": _texts, "number": _numbers, "flag": _flags}[column.type](column, values, rows)
        if column.required and array.null_count and column.name != PUBLISHED_PRICES.get(table.name):
            rows.refuse(array.is_null(), lambda _, name=column.name: f"{name} is blank. Fill it in.")
        columns[column.name] = array if column.default is None else array.fill_null(column.default)
    _check_across(table, columns, rows)
    columns[FILE] = pa.DictionaryArray.from_arrays(np.zeros(len(frame), np.int32), [file])
    return Conformed(pa.table(columns | {ROW: rows.numbers}), later)


@dataclass(frozen=True)
class _Rows:
    file: str
    numbers: NDArray[np.int64]
    remarks: Remarks

    def place(self, position: int) -> str:
        return f"{self.file}, row {self.numbers[position]}"

    def refuse(self, bad: Any, cause: Callable[..., str]) -> None:
        if len(positions := np.flatnonzero(bad)):
            others = (
                f" The same goes for row {some(self.numbers[positions[1:]])}." if len(positions) > 1 else ""
            )
            raise InputError(f"{self.place(positions[0])}: {cause(positions[0])}{others}")

    def sheet(self, name: str, values: pd.Series[Any]) -> Sheet:
        """A connector's column, ready to be parsed as a file's would be."""
        conventions = Conventions(self.file, Style(decimal="."), self.remarks)
        return Sheet(self.file, 0, {name: name}, [], Block(self.numbers, [_arrow(values)]), conventions)


def _arrow(values: pd.Series[Any]) -> pa.Array:
    try:
        array = pa.array(values, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # values of several types
        array = pa.array([None if pd.isna(value) else str(value) for value in values], pa.string())
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    numeric = pa.types.is_floating(array.type) or pa.types.is_integer(array.type)
    return array if numeric else array.cast(pa.string())


def _check_columns(table: Table, frame: pd.DataFrame, file: str) -> None:
    for name in frame.columns:
        if name not in table.names:
            hint = suggestion(str(name), table.names) or " Leave it out."
            raise InputError(f"{file}: the table {table.name} has no column '{name}'.{hint}")
    for name in frame.columns[frame.columns.duplicated()]:
        raise InputError(f"{file}: two columns are called '{name}'. Remove one.")
    if missing := [column.name for column in table.columns if column.required and column.name not in frame]:
        raise InputError(f"{file}: the table {table.name} needs the column {some(missing)}. Add it.")


def _texts(column: Column, values: pd.Series[Any], rows: _Rows) -> pa.Array:
    if isinstance(values.dtype, pd.CategoricalDtype):
        texts, places = distinct_texts(_arrow(pd.Series(values.cat.categories)))
        texts, codes = [*texts, ""], np.append(places, len(texts))[values.cat.codes.to_numpy()]
    else:
        texts, codes = distinct_texts(_arrow(values))
    rows.refuse(
        np.array([text in _NO_VALUE for text in texts], dtype=bool)[codes],
        lambda at: f"{column.name} is {texts[codes[at]]}, a spreadsheet's fault and no name. Correct it.",
    )
    if column.choices and column.refers_to:  # other words are names, and are checked against their table
        texts = [column_name(text) if column_name(text) in column.choices else text for text in texts]
    elif column.choices:
        written, texts = texts, [column_name(text) or text for text in texts]
        rows.refuse(
            np.array([bool(text) and text not in column.choices for text in texts], dtype=bool)[codes],
            lambda at: (
                f"{column.name} {written[codes[at]]!r} is not known."
                f"{suggestion(texts[codes[at]], column.choices)} Use one of {', '.join(column.choices)}."
            ),
        )
    return pa.array([text or None for text in texts], pa.string()).take(codes)


def _numbers(column: Column, values: pd.Series[Any], rows: _Rows) -> pa.Array:
    if values.dtype != np.float64:
        values = rows.sheet(column.name, values).numbers(column.name)
    numbers = values.to_numpy()
    least = -MAX_MAGNITUDE if column.least is None else column.least
    most = MAX_MAGNITUDE if column.most is None else column.most

    def said(at: int) -> str:
        return f"{column.name} is {numbers[at]:.15g}"

    rows.refuse(np.isinf(numbers), lambda at: f"{said(at)}, which is not a finite number. Correct it.")
    rows.refuse(numbers < least, lambda at: f"{said(at)}, but must be at least {least:g}. Correct it.")
    rows.refuse(numbers > most, lambda at: f"{said(at)}, but must be at most {most:g}. Correct it.")
    return pa.array(numbers + 0.0, from_pandas=True)  # minus zero is zero


def _flags(column: Column, values: pd.Series[Any], rows: _Rows) -> pa.Array:
    if not pd.api.types.is_bool_dtype(values.dtype):
        values = rows.sheet(column.name, values).flags(column.name)
    return pa.array(values, pa.bool_(), from_pandas=True)


def _times(
    column: Column, values: pd.Series[Any], rows: _Rows, zone: ZoneInfo
) -> tuple[pa.Array, Times | None]:
    if not pd.api.types.is_datetime64_any_dtype(values.dtype):
        values = rows.sheet(column.name, values.map(str, na_action="ignore")).stamps(column.name, zone)
    aware = values.dt.tz is not None
    stamps = (values.dt.tz_convert(None) if aware else values).to_numpy("datetime64[us]", copy=True)
    if column.name == "end" and not column.required and (far := stamps >= _LATEST).any():
        message = f"{rows.place(int(np.argmax(far)))}: an end after the year 2200 was read as no end."
        rows.remarks.add("ends read as open", message, int(far.sum()))
        stamps[far] = np.datetime64("NaT", "us")

    def said(at: int) -> str:
        return f"{column.name} is {str(stamps[at]).replace('T', ' ').removesuffix('.000000')}"

    outside = (stamps < _EARLIEST) | (stamps >= _LATEST)
    rows.refuse(outside, lambda at: f"{said(at)}, outside the years 1900 to 2199. Correct it.")
    later = None
    if column.name == "time":
        rows.refuse(
            (stamps.view(np.int64) % 60_000_000 != 0) & ~np.isnat(stamps),
            lambda at: f"{said(at)}, which is not a whole minute. Give the start of the row's period.",
        )
        if 0 < (blank := np.isnat(stamps)).sum() < len(stamps) and not column.required:
            message = f"{rows.place(int(np.argmax(blank)))} has no time, so it holds for all times."
            rows.remarks.add("rows without a time", message, int(blank.sum()))
        if not aware:
            stamps, later = readings(stamps, zone, rows.place)
    elif not aware:
        stamps = in_utc(stamps, zone, rows.place)
    return pa.array(stamps, from_pandas=True).cast(TYPES["time"]), later


def _check_across(table: Table, columns: dict[str, pa.Array], rows: _Rows) -> None:
    if table.one_of:
        filled = np.sum([np.asarray(columns[name].is_valid()) for name in table.one_of], axis=0)
        either = " or ".join(table.one_of)
        rows.refuse(filled == 0, lambda _: f"it names no {either}. Fill in one of them.")
        rows.refuse(filled > 1, lambda _: f"it names both {' and '.join(table.one_of)}. Keep only one.")
    for low, high in ORDERED:
        if low in columns and high in columns:
            _check_order(low, high, columns, rows)


def _check_order(low: str, high: str, columns: dict[str, pa.Array], rows: _Rows) -> None:
    def cause(at: int) -> str:
        if low == "start":
            return "end is before start. Swap or correct them."
        first, second = columns[low][at].as_py(), columns[high][at].as_py()
        return f"{low} ({first:.15g}) is above {high} ({second:.15g}). Swap or correct them."

    rows.refuse(pc.greater(columns[low], columns[high]).fill_null(False), cause)
