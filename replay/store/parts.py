"""Write one part of a source as Parquet by market day, in bounded memory."""

from collections import Counter, defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from replay.errors import InputError
from replay.files import limits
from replay.files.style import Remarks
from replay.store.conform import PUBLISHED_PRICES, conform
from replay.store.layout import ALWAYS, FILE, ROW, SUMMARY, read_json, write_durably, write_json
from replay.store.repeated_hour import RepeatedHour
from replay.tables import TABLES

BUFFER_BYTES = 96 * 2**20
_MAX_PIECES = 4  # of one day, before they are joined


@dataclass
class Held:
    """What a part holds of one table."""

    days: dict[str, list[str]] = field(default_factory=dict)  # each day's files, from the part's folder
    stamps: list[int] = field(default_factory=list)  # distinct times, in seconds since 1970
    names: dict[str, list[str]] = field(default_factory=dict)  # distinct values of each text column


@dataclass(frozen=True)
class Summary:
    tables: dict[str, Held]
    notes: list[tuple[str, str, int]]
    sizes: dict[str, int]  # of each file, to notice one that was lost or cut
    periods: dict[str, dict[str, int]]  # of each table, the seconds that each file says a row covers
    columns: dict[str, list[str]]  # of each table, those that were given
    warnings: list[tuple[str, str, int]]

    @classmethod
    def read(cls, folder: Path) -> Self:
        content = read_json(folder / SUMMARY)
        tables = {name: Held(**held) for name, held in content["tables"].items()}
        notes, warnings = ([tuple(note) for note in content.get(key, [])] for key in ("notes", "warnings"))
        periods, columns = content.get("periods", {}), content.get("columns", {})
        return cls(tables, notes, content["sizes"], periods, columns, warnings)


class PartWriter:
    def __init__(self, folder: Path, zone: ZoneInfo) -> None:
        self.remarks, self.warnings = Remarks(), Remarks()
        self._periods: dict[str, dict[str, int]] = defaultdict(dict)
        self._columns: dict[str, list[str]] = {}
        self._folder, self._zone = folder, zone
        self._buffer: dict[tuple[str, str], list[pa.Table]] = defaultdict(list)
        self._buffered = 0
        self._counts = Counter[tuple[str, str]]()
        self._tables: dict[str, Held] = {}
        self._stamps: dict[str, set[int]] = defaultdict(set)
        self._names: dict[tuple[str, str], set[str]] = defaultdict(set)
        self._repeats: dict[tuple[str, str], RepeatedHour] = {}

    def add(self, table: str, frame: pd.DataFrame, file: str, minutes: int | None = None) -> None:
        if not len(frame):
            return
        self._columns[table] = sorted({*self._columns.get(table, ()), *map(str, frame.columns)})
        if minutes:
            self._periods[table][file] = 60 * int(minutes)
        repeats = self._repeats.setdefault((table, file), RepeatedHour(TABLES[table], self._zone))
        self.keep(table, repeats.sift(conform(TABLES[table], frame, file, self._zone, self.remarks)))

    def finish(self) -> None:
        for (table, _), repeats in self._repeats.items():
            if (rows := repeats.settled()) is not None:
                self.keep(table, rows)
        self._flush()
        for table, held in self._tables.items():
            held.stamps = sorted(self._stamps[table])
            held.names = {column: sorted(names) for (of, column), names in self._names.items() if of == table}
            for pieces in held.days.values():
                if len(pieces) > _MAX_PIECES:
                    self._join(pieces)
        files = [file for held in self._tables.values() for pieces in held.days.values() for file in pieces]
        sizes = {file: (self._folder / file).stat().st_size for file in files}
        tables = {table: vars(held) for table, held in self._tables.items()}
        said = {"notes": self.remarks.listed(), "warnings": self.warnings.listed()}
        given = {"periods": self._periods, "columns": self._columns}
        write_json(self._folder / SUMMARY, {"tables": tables, "sizes": sizes, **said, **given})

    def keep(self, table: str, rows: pa.Table) -> None:
        # Not sooner: the order of all rows tells apart the two runs of a repeated hour.
        if (price := PUBLISHED_PRICES.get(table)) and (count := rows[price].null_count):
            blank = rows.filter(rows[price].is_null())
            message = f"{blank[FILE][0]}, row {blank[ROW][0]} has no {price}, and was passed over."
            self.remarks.add("blank prices", message, count)
            rows = rows.filter(rows[price].is_valid())
        if not len(rows):
            return
        for column in TABLES[table].columns:
            if column.type == "text":
                self._names[table, column.name].update(pc.unique(rows[column.name]).drop_null().to_pylist())
        for day, piece in self._by_day(table, rows):
            self._buffer[table, day].append(piece)
            self._counts[table, day] += len(piece)
            if self._counts[table, day] > limits.MAX_DAY_ROWS:
                when = "with no time" if day == ALWAYS else f"on {day}"
                raise InputError(
                    f"{piece[FILE][0]}: it has more than the limit of {limits.MAX_DAY_ROWS:,} rows of "
                    f"{table} {when}. Check its times, or keep fewer nodes or a longer period."
                )
        self._buffered += rows.nbytes
        if self._buffered > BUFFER_BYTES:
            self._flush()

    def _by_day(self, table: str, rows: pa.Table) -> list[tuple[str, pa.Table]]:
        if not TABLES[table].has_time or rows["time"].null_count == len(rows):
            return [(ALWAYS, rows)]
        codes, stamps = pd.factorize(rows["time"].to_numpy(), use_na_sentinel=False)
        self._stamps[table].update(stamps[~np.isnat(stamps)].astype("datetime64[s]").view(np.int64).tolist())
        clock = pd.DatetimeIndex(stamps, tz="UTC").tz_convert(self._zone).tz_localize(None)
        day_codes, days = pd.factorize(clock.to_numpy().astype("datetime64[D]").view(np.int64), sort=True)
        day_of_row = day_codes[codes]
        if (np.diff(day_of_row) < 0).any():
            rows = rows.take(np.argsort(day_of_row, kind="stable"))
        counts = np.bincount(day_of_row)
        names = [ALWAYS if np.isnat(day) else str(day) for day in days.view("datetime64[D]")]
        starts = np.cumsum(counts) - counts
        return [(name, rows.slice(at, count)) for name, at, count in zip(names, starts, counts, strict=True)]

    def _flush(self) -> None:
        for (table, day), rows in self._buffer.items():
            pieces = self._tables.setdefault(table, Held()).days.setdefault(day, [])
            pieces.append(f"{table}/{day}.{len(pieces)}.parquet")
            self._write(pieces[-1], pa.concat_tables(rows))
        self._buffer.clear()
        self._buffered = 0

    def _join(self, pieces: list[str]) -> None:
        rows = pa.concat_tables(read_piece(self._folder / piece) for piece in pieces)
        self._write(pieces[0], rows)
        while len(pieces) > 1:
            (self._folder / pieces.pop()).unlink()

    def _write(self, piece: str, rows: pa.Table) -> None:
        (self._folder / piece).parent.mkdir(exist_ok=True)
        sink = pa.BufferOutputStream()
        pq.write_table(
            rows.unify_dictionaries(),
            sink,
            compression="zstd",
            use_dictionary=[name for name in rows.column_names if name != ROW],
            column_encoding={ROW: "DELTA_BINARY_PACKED"},
            write_statistics=["time"],
        )
        write_durably(self._folder / piece, memoryview(sink.getvalue()))


def read_piece(path: Path, columns: list[str] | None = None) -> pa.Table:
    with pq.ParquetFile(path) as file:
        return file.read(columns, use_threads=False)
