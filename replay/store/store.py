"""Read a run's input tables."""

from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, Self
from zoneinfo import ZoneInfo

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from replay.errors import InputError
from replay.store.layout import ALWAYS, FILE, INPUTS, ROW, TYPES, damaged, read_json, schema_of
from replay.store.parts import Summary, read_piece
from replay.tables import TABLES

if TYPE_CHECKING:
    import duckdb

_SQL_TYPES = {"text": "VARCHAR", "number": "DOUBLE", "flag": "BOOLEAN", "time": "TIMESTAMPTZ"}


class StoreNote(NamedTuple):
    source: str
    topic: str
    message: str
    count: int  # type: ignore[assignment]  # it hides tuple.count


class Store:
    """The inputs as they stood when it was opened. A later ingest does not change what it gives."""

    def __init__(self, folder: Path, inputs: dict[str, Any]) -> None:
        self.folder, self.inputs = folder, inputs
        self.zone = ZoneInfo(inputs["timezone"])
        self.hashes: dict[str, str] = inputs["hashes"]
        self.notes = [StoreNote(*note) for note in inputs["notes"]]
        self.synthetic: bool = inputs["synthetic"]
        self._tables: dict[str, dict[str, Any]] = inputs["tables"]
        self._distinct: dict[str, dict[str, list[str]]] = {}
        self._timeless: dict[str, pa.Table] = {}

    @classmethod
    def open(cls, run_folder: str | PathLike[str]) -> Self:
        path = Path(run_folder).resolve() / INPUTS
        if not path.is_file():
            raise InputError(f"{path.parent} holds no inputs yet. Wait for its run, or run `replay ingest`.")
        inputs = read_json(path)
        return cls(path.parent / inputs["store"], inputs)

    @property
    def warnings(self) -> list[str]:
        priced = self.has("offer_blocks") or self.has("day_ahead_offer_blocks")
        free = "Warning: there is no offer_blocks table (unit, mw, price), so every unit is offered at 0."
        return [*self.inputs.get("warnings", []), *[free] * (self.has("offers") and not priced)]

    def has(self, table: str) -> bool:
        """Whether the table has any row."""
        return table in self._tables

    def period(self, table: str) -> timedelta:
        """What the table's files state, or else the smallest step between its stamps. At most an hour."""
        return timedelta(seconds=self._tables[table]["period"] if self.has(table) else 3600)

    def files_of(self, table: str) -> list[str]:
        """The source files behind a table, as `hashes` names them."""
        return list(self._tables[table]["files"]) if self.has(table) else []

    def pieces(self, table: str) -> dict[str, list[str]]:
        """The table's Parquet files for each market day, and for "always", from the store's folder."""
        return self._tables[table]["days"] if self.has(table) else {}

    def arrow(
        self,
        table: str,
        start: datetime | None = None,
        end: datetime | None = None,
        columns: Sequence[str] | None = None,
    ) -> pa.Table:
        """The rows with start <= time < end, after those with no time. Defaults are filled in."""
        names = list(columns or TABLES[table].names)
        if table not in self._timeless:
            self._timeless[table] = self.day(table, ALWAYS, TABLES[table].names)
        found = [self._timeless[table].select(names)]
        for day in self._days(table, start, end):
            rows = self.day(table, day, list(dict.fromkeys([*names, "time"])))
            for bound, within in ((start, pc.greater_equal), (end, pc.less)):
                if bound is not None:
                    keep = within(rows["time"], pa.scalar(self._utc(bound), TYPES["time"]))
                    rows = rows if pc.all(keep).as_py() else rows.filter(keep)
            found.append(rows.select(names))
        return pa.concat_tables([rows for rows in found if len(rows)] or found[:1])

    def read(self, table: str, start: datetime | None = None, end: datetime | None = None) -> pd.DataFrame:
        """As `arrow`, in pandas. Text is of object type, with None for a blank."""
        rows = self.arrow(table, start, end)
        frame: pd.DataFrame = rows.to_pandas(coerce_temporal_nanoseconds=True, use_threads=False)
        for column in TABLES[table].columns:
            if column.type == "text" and frame[column.name].dtype != object:
                frame[column.name] = pd.Series(rows[column.name].to_numpy(), dtype=object)
        return frame

    def day(self, table: str, day: str, columns: list[str]) -> pa.Table:
        """One entry of `pieces`. The columns may include each row's file and number."""
        found = [
            self._piece(table, self.folder / piece, columns) for piece in self.pieces(table).get(day, [])
        ]
        schema = pa.schema([*schema_of(TABLES[table]), (FILE, pa.string()), (ROW, pa.int64())])
        return pa.concat_tables(found) if found else schema.empty_table().select(columns)

    def distinct(self, table: str, column: str) -> list[str]:
        """The values of a text column, sorted."""
        if table not in self._distinct:
            found: dict[str, set[str]] = {}
            for part in self._tables[table]["parts"] if self.has(table) else []:
                for name, values in Summary.read(self.folder / part).tables[table].names.items():
                    found.setdefault(name, set()).update(values)
            self._distinct[table] = {name: sorted(values) for name, values in found.items()}
        return list(self._distinct[table].get(column, []))

    def origin(self, table: str, /, **key: Any) -> str:
        """The file and row of the first row with these values. A `time` finds the row that holds then."""
        moment = key.pop("time", None)
        moment = None if moment is None or pd.isna(moment) else self._utc(moment)
        for rows in self._candidates(table, moment, [*key, FILE, ROW]):
            for name, value in key.items():
                column = rows[name]
                rows = rows.filter(
                    column.is_null() if pd.isna(value) else pc.equal(column, pa.scalar(value, column.type))
                )
            if len(rows):
                return f"{rows[FILE][0]}, row {rows[ROW][0]}"
        files = self.files_of(table)
        return files[0] if len(files) == 1 else f"the table {table}"

    def attach(self, connection: "duckdb.DuckDBPyConnection") -> None:
        """Give a DuckDB connection a view of each input table."""
        import duckdb  # a run with no report never needs it

        from replay.store.scanning import scan

        for name, table in TABLES.items():
            files = [self.folder / piece for pieces in self.pieces(name).values() for piece in pieces]
            stored = self._tables[name]["columns"] if files else []
            columns = ", ".join(
                f'"{column.name}"'
                if column.name in stored
                else f'{_literal(column.default)}::{_SQL_TYPES[column.type]} AS "{column.name}"'
                for column in table.columns
            )
            try:
                if files:
                    scan(connection, files).project(columns).create_view(name)
                else:
                    connection.execute(f'CREATE OR REPLACE VIEW "{name}" AS SELECT {columns} WHERE false')
            except (duckdb.IOException, duckdb.InvalidInputException, OSError, pa.ArrowInvalid) as error:
                raise damaged(next((file for file in files if not file.exists()), files[0]), error) from None

    def _utc(self, moment: Any) -> datetime:
        stamp: datetime = pd.Timestamp(moment).to_pydatetime()
        return (stamp if stamp.tzinfo else stamp.replace(tzinfo=UTC)).astimezone(UTC)

    def _days(self, table: str, start: datetime | None, end: datetime | None) -> list[str]:
        first = "0" if start is None else str(self._utc(start).astimezone(self.zone).date())
        last = (
            "9" if end is None else str((self._utc(end) - timedelta.resolution).astimezone(self.zone).date())
        )
        return [day for day in self.pieces(table) if day != ALWAYS and first <= day <= last]

    def _candidates(self, table: str, moment: datetime | None, columns: list[str]) -> Iterator[pa.Table]:
        if moment is None or not TABLES[table].has_time:
            yield from (self.day(table, day, columns) for day in self.pieces(table))
            return
        start, end = moment - self.period(table) + timedelta.resolution, moment + timedelta.resolution
        for day in self._days(table, start, end):
            rows = self.day(table, day, [*columns, "time"])
            yield rows.filter(pc.and_(pc.greater_equal(rows["time"], start), pc.less(rows["time"], end)))
        yield self.day(table, ALWAYS, columns)

    def _piece(self, table: str, path: Path, columns: list[str]) -> pa.Table:
        try:
            rows = read_piece(path, columns)
        except (OSError, pa.ArrowException) as error:
            raise damaged(path, error) from None
        for column in TABLES[table].columns:  # a column newer than the store takes its default
            if column.name in columns and column.name not in rows.column_names:
                default = pa.scalar(column.default, TYPES[column.type])
                rows = rows.append_column(column.name, pa.repeat(default, len(rows)))
        return rows.select(columns)


def _literal(value: object) -> str:
    return "NULL" if value is None else "'" + str(value).replace("'", "''") + "'"
