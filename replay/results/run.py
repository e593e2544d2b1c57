"""A run's folder, opened for reading. It may be read while a backtest writes to it."""

from dataclasses import dataclass
from datetime import date
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self

import duckdb
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from replay import __version__
from replay.config.settings import Config, Settings
from replay.config.validation import validated
from replay.errors import InputError, suggestion
from replay.results.learned import Learned
from replay.results.ledger import Ledger
from replay.results.manifest import MANIFEST, read_manifest
from replay.results.records import DayRecord
from replay.results.schema import RESULTS, TIME_TYPE
from replay.store import Store
from replay.store.scanning import scan
from replay.tables import TABLES

_SQL_TYPES = {TIME_TYPE: "TIMESTAMPTZ", pa.string(): "VARCHAR", pa.float64(): "DOUBLE"}


@dataclass(frozen=True)
class Run:
    folder: Path
    manifest: dict[str, Any]

    @classmethod
    def open(cls, folder: str | PathLike[str]) -> Self:
        path = Path(folder).expanduser()
        return cls(path.resolve(), read_manifest(path))

    @cached_property
    def config(self) -> Config:
        try:
            settings = validated(Settings, self.manifest["config"], str(self.folder / MANIFEST))
        except InputError as error:
            writer = self.manifest.get("versions", {}).get("market-replay", __version__)
            if writer == __version__:
                raise
            raise InputError(
                f"{self.folder} was written by market-replay {writer}, with settings that this release "
                f"({__version__}) does not know. Upgrade market-replay.\n{error}"
            ) from None
        return Config(settings=settings, file=self.manifest["config_file"], data=self.manifest["data"])

    @property
    def settings(self) -> Settings:
        return self.config.settings

    @cached_property
    def store(self) -> Store:
        return Store.open(self.folder)

    @cached_property
    def days(self) -> dict[date, DayRecord]:
        """The days of the period that are solved or have failed, as they stood when first asked for."""
        ledger = Ledger(self.folder)
        return {day: record for day in self.settings.backtest.days if (record := ledger.current(day))}

    def files(self, table: str) -> list[Path]:
        """A result table's files, in the order of their days."""
        ledger = Ledger(self.folder)
        return [ledger.file(table, day) for day, record in self.days.items() if table in record.tables]

    @cached_property
    def tables(self) -> list[str]:
        """The result tables that every run has, and those that its rules wrote of their own."""
        return list(dict.fromkeys([*RESULTS, *(table for day in self.days.values() for table in day.tables)]))

    def connect(self) -> duckdb.DuckDBPyConnection:
        """An in-memory database with a view of each input table and each result table."""
        connection = duckdb.connect(config={"autoinstall_known_extensions": False})
        connection.execute("SET TimeZone = 'UTC'")
        self.store.attach(connection)
        for table in self.tables:
            if files := self.files(table):
                scan(connection, files).create_view(table)
            else:
                columns = ", ".join(f'"{each.name}" {_SQL_TYPES[each.type]}' for each in RESULTS[table])
                connection.execute(f"CREATE TABLE {table} ({columns})")  # a third of the time of an Arrow one
        Learned(self.folder).attach(connection)
        return connection

    def read(self, table: str) -> pd.DataFrame:
        """The whole of a result table or an input table."""
        if table in self.tables:
            files = self.files(table)
            rows = pq.read_table(files, partitioning=None) if files else RESULTS[table].empty_table()
            frame: pd.DataFrame = rows.to_pandas()
            return frame
        if table in TABLES:
            return self.store.read(table)
        known = [*self.tables, *TABLES]
        hint = suggestion(table, known) or f" The tables are {', '.join(known)}."
        raise InputError(f"There is no table '{table}'.{hint}")
