"""A table read from a file, and its columns as text, numbers, flags and times."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any, NamedTuple
from unicodedata import normalize
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import ArrayLike, NDArray

from replay.errors import InputError, some, suggestion
from replay.files.clock import in_utc
from replay.files.conventions import Conventions, DoubtError
from replay.files.header import squashed
from replay.files.numbers import BLANKS, FLAGS, parse_number
from replay.files.times import Stamps, ends_a_day, is_serial
from replay.files.xlsx_package import UNCALCULATED
from replay.files.zones import Zone, split_heading

_SPACE = " \t\r\n\u00a0\u2009\u202f\u200b\ufeff\x1a"
_THREE_DECIMALS = r"^\s*[+-]?[1-9]\d{0,2}\.\d{3}\s*$"  # or thousands, where the mark is a comma
_NO_PRICE = r"(?i)^\s*(nan|#n/a)\s*$"
_DECIMAL_MARK = r"\d[{0}](\d\d?|\d{{4,}})\s*$"  # which cannot be a thousands separator
_GROUPED = r"^\s*([+-]?(\d+|[1-9]\d{{0,2}}([{1}]\d{{3}})+)([{0}]\d+)?)?\s*$"


class Block(NamedTuple):
    """Some rows of a file: their numbers, and an array for each column."""

    rows: NDArray[np.int64]
    columns: list[pa.Array]


@dataclass(frozen=True)
class Sheet:
    """The rows under a header, without blank ones. Methods take a column's name in any case and spacing.

    Each Series is indexed by the file's row number. With `required`, a blank cell is an error.
    """

    file: str  # for messages
    header_row: int
    headings: dict[str, str]  # each column's name, as `column_name` gives it, and its heading as written
    title: list[list[str]]  # the rows above the header
    block: Block
    conventions: Conventions

    def __len__(self) -> int:
        return len(self.block.rows)

    @property
    def columns(self) -> list[str]:
        return list(self.headings)

    @cached_property
    def index(self) -> pd.Index[int]:
        return pd.Index(self.block.rows)

    @cached_property
    def cells(self) -> pd.DataFrame:
        """Every cell as trimmed text. A blank one is ""."""
        return pd.DataFrame({name: self.text(name) for name in self.headings}, index=self.index)

    @property
    def remarks(self) -> list[tuple[str, str, int]]:
        """What the reader has assumed or left out so far in the whole file: topic, message and count."""
        return self.conventions.remarks.listed()

    def has(self, *columns: str) -> bool:
        return all(squashed(column) in self._positions for column in columns)

    def require(self, *columns: str) -> None:
        for column in columns:
            if not self.has(column):
                hint = suggestion(column, self.headings.values()).replace("Did you mean", "Is it")
                raise InputError(
                    f"{self.file}, row {self.header_row}: there is no column '{column}', only "
                    f"{some(filter(None, self.headings.values()), 12)}.{hint} Add it, or rename one."
                )

    def where(self, keep: ArrayLike) -> Sheet:
        """The rows for which `keep` is true."""
        mask = np.asarray(keep, dtype=bool)
        columns = [column.filter(mask) for column in self.block.columns]
        return replace(self, block=Block(self.block.rows[mask], columns))

    def error(self, row: Hashable, message: str) -> InputError:
        return InputError(f"{self.file}, row {row}: {message}")

    def text(self, column: str, *, required: bool = False) -> pd.Series[str]:
        """Trimmed text, with "" for a blank cell."""
        texts, codes = self._distinct(column, required)
        return self._series(np.array(texts, dtype=object)[codes])

    def names(self, column: str) -> pd.Series[Any]:
        """As `text`, but categorical, which is quicker for a long file."""
        self.conventions.names.add(column)
        texts, codes = self._distinct(column, False)
        return self._series(pd.Categorical.from_codes(codes, pd.Index(texts, dtype=object), validate=False))

    def prices(self, column: str) -> pd.Series[float]:
        """As `numbers`, for published prices, in which NaN and #N/A also say that there is none."""
        array = self._array(column)
        if not pa.types.is_string(array.type) or not _any_matches(array, _NO_PRICE):
            return self.numbers(column)
        absent = pc.match_substring_regex(array, _NO_PRICE).to_numpy(zero_copy_only=False)
        return self.where(~absent).numbers(column).reindex(self.index)

    def numbers(self, column: str, *, required: bool = False) -> pd.Series[float]:
        """Finite numbers, with NaN for a blank cell."""
        true = self.conventions.true_numbers.get(self.columns[self._position(column)], {})
        if true and (held := self.index.isin(true.keys())).any():
            mixed = np.array([true.get(row, math.nan) for row in self.block.rows.tolist()], dtype=float)
            mixed[~held] = self.where(~held).numbers(column, required=required)
            return self._series(mixed)
        plain = self._plain_numbers(self._array(column))
        if plain is not None and not np.isinf(plain).any() and not (required and np.isnan(plain).any()):
            return self._series(plain)
        texts, codes = self._distinct(column, required, blanks=True)
        typed = not pa.types.is_string(self._array(column).type)
        mark = "." if typed else self._settled(self.conventions.decimal_mark, column, texts, codes)
        values = [parse_number(text, mark) if text else math.nan for text in texts]
        for text, value in zip(texts, values, strict=True):
            if value is None or math.isinf(value):
                raise self._bad(column, texts, codes, text, _not_a_number(text, mark, required))
        return self._series(np.array(values, dtype=float)[codes])

    def flags(self, column: str, *, required: bool = False) -> pd.Series[bool]:
        """Yes or no, with NA for a blank cell."""
        texts, codes = self._distinct(column, required, blanks=True)
        for text in texts:
            if text and text.lower() not in FLAGS:
                raise self._bad(column, texts, codes, text, "is neither yes nor no. Write 1 or 0.")
        return self._series(pd.array([FLAGS.get(text.lower()) for text in texts], dtype="boolean")[codes])

    def times(self, column: str, zone: ZoneInfo, *, required: bool = False) -> pd.Series[pd.Timestamp]:
        """UTC times, with NaT for a blank cell. Stamps without an offset are on the clock of `zone`.

        A heading that names a zone, as "Time (UTC)" does, is believed in place of `zone`.
        """
        stamps = self.stamps(column, zone, required=required)
        return self.in_utc(stamps, zone) if stamps.dt.tz is None else stamps

    def stamps(self, column: str, zone: ZoneInfo, *, required: bool = False) -> pd.Series[pd.Timestamp]:
        """As `times`, but if all are on the clock of `zone` they are left as it shows them, with no zone."""
        shown, stated = self.written_stamps(column, zone, required=required), self._stated_zone(column)
        return self.from_clock(shown, stated, zone) if stated and shown.dt.tz is None else shown

    def from_clock(self, shown: pd.Series[Any], clock: Zone, market: ZoneInfo) -> pd.Series[pd.Timestamp]:
        """The market's own clock is left as it is, because the order of rows settles its repeated hour."""
        return shown if str(clock) == market.key else self.in_utc(shown, clock)

    def in_utc(self, shown: pd.Series[Any], clock: Zone) -> pd.Series[pd.Timestamp]:
        return self._utc_series(in_utc(shown.to_numpy(), clock, self._place))

    def written_stamps(
        self, column: str, zone: ZoneInfo, *, required: bool = False
    ) -> pd.Series[pd.Timestamp]:
        """With no zone if no stamp has an offset, whatever the heading says. Else as `times`."""
        array = self._array(column)
        if pa.types.is_timestamp(array.type) and not (required and array.null_count):
            typed = self._series(array.cast(pa.timestamp("us"), safe=False).to_numpy(zero_copy_only=False))
            return typed.dt.tz_localize("UTC") if array.type.tz else typed
        texts, codes = self._distinct(column, required, blanks=True)
        with suppress(pa.ArrowInvalid):
            iso = pa.array([text or None for text in texts], pa.string()).cast(pa.timestamp("s"))
            return self._series(iso.to_numpy(zero_copy_only=False).astype("datetime64[us]")[codes])
        written = Stamps(texts)
        order = self._settled(
            lambda _: self.conventions.date_order(written.one_of_each_day), column, texts, codes
        )
        clock, offsets = written.parse(order)
        for text in filter(None, compress(texts, np.isnat(clock))):
            how = f' in date_order = "{order}"' if self.conventions.style.date_order else ""
            cause = f"is not a date and time{how}. Write it as 2024-07-01 13:05."
            raise self._bad(column, texts, codes, text, cause)
        if serial := next(filter(is_serial, written.one_of_each_day), None):
            self.conventions.remarks.add(
                "spreadsheet day numbers",
                f"{self.file}: times such as {serial} were read as Excel counts days.",
            )
        if "end" not in column.casefold() and (late := next(filter(ends_a_day, texts), None)):
            self.conventions.remarks.add(
                "times of 24:00",
                f"{self.file}: '{late}' was read as the start of the next day. If the file stamps the ends "
                "of its periods, all its rows are one period late.",
            )
        clock, offsets = clock[codes], offsets[codes]
        if (bare := np.isnat(offsets)).all():
            return self._series(clock)
        stated = self._stated_zone(column) or zone
        local = in_utc(np.where(bare, clock, np.datetime64("NaT", "us")), stated, self._place)
        return self._utc_series(np.where(bare, local, clock - offsets))

    @cached_property
    def _positions(self) -> dict[str, int]:
        return {squashed(name): position for position, name in reversed(list(enumerate(self.headings)))}

    def _position(self, column: str) -> int:
        if column in self.headings:
            return self.columns.index(column)
        self.require(column)
        return self._positions[squashed(column)]

    def _stated_zone(self, column: str) -> Zone | None:
        return split_heading(self.headings[self.columns[self._position(column)]])[1]

    def _array(self, column: str) -> pa.Array:
        return self.block.columns[self._position(column)]

    def _series(self, values: Any) -> pd.Series[Any]:
        series: pd.Series[Any] = pd.Series(values, index=self.index, dtype=values.dtype, copy=False)
        return series

    def _utc_series(self, times: NDArray[Any]) -> pd.Series[pd.Timestamp]:
        return self._series(pd.DatetimeIndex(times, tz="UTC").array)

    def _place(self, position: int) -> str:
        return f"{self.file}, row {self.block.rows[position]}"

    def _distinct(self, column: str, required: bool, blanks: bool = False) -> tuple[list[str], NDArray[Any]]:
        """A column's distinct texts in the order of their first rows, and each row's place among them."""
        texts, codes = distinct_texts(self._array(column))
        if required and "" in texts:
            raise self.error(
                self.block.rows[np.argmax(codes == texts.index(""))], f"{column} is blank. Fill it in."
            )
        for position, text in enumerate(texts if blanks and not required else ()):
            if text.lower() in BLANKS:
                rows = np.flatnonzero(codes == position)
                message = f"{self._place(rows[0])}: {column} '{text}' was read as a blank cell."
                self.conventions.remarks.add("cells read as blank", message, len(rows))
                texts[position] = ""
        return texts, codes

    def _plain_numbers(self, array: pa.Array) -> NDArray[np.float64] | None:
        """The quick way, for a column of true numbers or of text that can mean only one thing."""
        if pa.types.is_floating(array.type) or pa.types.is_integer(array.type):
            exact = array.cast(pa.string()) if array.type == pa.float32() else array  # 0.1, not 0.10000000149
            return np.array(exact.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False))
        if not pa.types.is_string(array.type):
            return None
        stated = self.conventions.style.decimal
        if stated != "," and (values := _as_floats(array)) is not None:
            doubtful = not stated and self._may_have_commas and _any_matches(array, _THREE_DECIMALS)
            return None if doubtful else values
        for mark, grouping in (".,", ",."):
            shown = stated == mark if stated else _any_matches(array, _DECIMAL_MARK.format(mark))
            if shown and _all_match(array, _GROUPED.format(mark, grouping)):
                return _as_floats(pc.replace_substring(pc.replace_substring(array, grouping, ""), mark, "."))
        return None

    @cached_property
    def _may_have_commas(self) -> bool:
        texts = (array for array in self.block.columns if pa.types.is_string(array.type))
        return self.conventions.separator == ";" or any(b"," in bytes(a.buffers()[2] or b"") for a in texts)

    def _settled(
        self, settle: Callable[[Sequence[str]], str], column: str, texts: list[str], codes: NDArray[Any]
    ) -> str:
        try:
            return settle(texts)
        except DoubtError as doubt:
            raise self._bad(column, texts, codes, *doubt.args) from None

    def _bad(self, column: str, texts: list[str], codes: NDArray[Any], text: str, cause: str) -> InputError:
        shown = text if len(text) <= 60 else text[:60] + "..."
        return self.error(
            self.block.rows[np.argmax(codes == texts.index(text))], f"{column} {shown!r} {cause}"
        )


def _as_floats(texts: pa.Array) -> NDArray[np.float64] | None:
    texts = pc.ascii_trim_whitespace(texts)
    filled = pc.if_else(pc.equal(texts, ""), None, texts)
    try:
        values = np.array(filled.cast(pa.float64()).to_numpy(zero_copy_only=False))
    except pa.ArrowInvalid:
        return None
    return None if np.isnan(values).sum() > filled.null_count else values


def _any_matches(texts: pa.Array, pattern: str) -> bool:
    return bool(pc.any(pc.match_substring_regex(texts, pattern)).as_py())


def _all_match(texts: pa.Array, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(texts, pattern)).as_py())


def trimmed(array: pa.Array) -> pa.Array:
    return pc.utf8_trim(array, _SPACE)


def distinct_texts(array: pa.Array) -> tuple[list[str], NDArray[Any]]:
    if pa.types.is_floating(array.type):  # NaN is how pandas leaves a cell blank
        array = pc.if_else(pc.is_nan(array), None, array)
    encoded = array.dictionary_encode(null_encoding="encode")
    texts = trimmed(encoded.dictionary.cast(pa.string())).fill_null("")
    if pa.types.is_floating(array.type):  # Arrow writes a long whole number with an exponent
        whole = [
            value is not None and value.is_integer() and abs(value) < 1e15
            for value in encoded.dictionary.to_pylist()
        ]
        digits = encoded.dictionary.cast(pa.int64(), safe=False).cast(pa.string())
        texts = pc.if_else(pa.array(whole, pa.bool_()), digits, texts)
    if pc.all(pc.string_is_ascii(texts)).as_py() is False:  # names that look alike are alike
        plain = [normalize("NFC", text).replace("\u00a0", " ") for text in texts.to_pylist()]
        texts = pa.array(plain, pa.string())
    merged = texts.dictionary_encode()
    return merged.dictionary.to_pylist(), merged.indices.to_numpy()[encoded.indices.to_numpy()]


def _not_a_number(text: str, mark: str, required: bool) -> str:
    remedy = "Write a plain number, such as 1234.5" + ("." if required else ", or leave the cell blank.")
    if text == UNCALCULATED:
        return "has no value. Open the workbook in a spreadsheet program, and save it."
    if re.fullmatch(r"[+-]?(nan|inf|infinity|\d+(\.\d*)?e\+?\d+)", text.lower()):
        return f"is not a finite number. {remedy}"
    if parse_number(text, "," if mark == "." else ".") is not None:
        return f'is not a number with the decimal mark "{mark}". Correct it, or decimal in the [[source]].'
    return f"is not a number. {remedy}"
