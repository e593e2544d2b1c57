"""How what a run has learnt lies on disk.

RUN/learned/TABLE/FIRST_LAST.parquet    a table's rows for one window of learning days
RUN/learned/windows/FIRST_LAST.json     that window's facts. It is written last, and removed first
"""

import json
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from replay.config.learn import Window
from replay.errors import InputError
from replay.store.layout import write_json
from replay.tables import TABLES

if TYPE_CHECKING:
    import duckdb

LEARNED_FOLDER = "learned"
KEPT, NO_HELP, UNTRIED = "kept", "did not help", "too rare to try"
TOO_RARE, NO_UNITS = "too rare", "factors only"
UNIT_BUS = "unit "  # before a unit's name, the bus that the replay gives it


def _schema(texts: str, numbers: str) -> pa.Schema:
    return pa.schema(
        [
            *((name, pa.string()) for name in texts.split()),
            *((name, pa.float64()) for name in numbers.split()),
            *((name, pa.date32()) for name in ("learnt_from", "learnt_to")),
        ]
    )


LEARNED = {
    "shift_factors": _schema("constraint contingency node", "factor std_error"),
    "loss_factors": _schema("node region", "factor std_error"),
    "unit_locations": _schema("unit region node", "probability loss_factor follows_offer"),
    "unit_factors": _schema("constraint contingency unit", "factor std_error"),
    "region_factors": _schema("constraint contingency region", "factor std_error"),
    "limits": _schema(
        "constraint contingency status",
        "hours mean_shadow_price limit_mw std_error_mw step1_from_mw step2_from_mw "
        "step1_price step2_price gain",
    ),
}


@dataclass(frozen=True)
class Learned:
    run_folder: Path

    def _file(self, table: str, window: Window) -> Path:
        suffix = "parquet" if table in LEARNED else "json"
        return self.run_folder / LEARNED_FOLDER / table / f"{window.first}_{window.last}.{suffix}"

    def windows(self) -> list[Window]:
        files = sorted((self.run_folder / LEARNED_FOLDER).glob("windows/????-??-??_????-??-??.json"))
        return [Window(*map(date.fromisoformat, file.stem.split("_"))) for file in files]

    def facts(self, window: Window) -> dict[str, Any]:
        """Empty, unless the window's files are all there and whole."""
        try:
            facts: dict[str, Any] = json.loads(self._file("windows", window).read_bytes())
            whole = all(self._file(name, window).stat().st_size == facts["sizes"][name] for name in LEARNED)
        except (OSError, ValueError, KeyError, TypeError):
            return {}
        return facts if whole else {}

    def read(self, table: str, window: Window | None = None) -> pd.DataFrame:
        """One window's rows, or those of all."""
        files = [self._file(table, each) for each in ([window] if window else self.windows())]
        try:
            rows = pq.read_table(files, partitioning=None) if files else LEARNED[table].empty_table()
        except (OSError, pa.ArrowException) as error:
            raise InputError(
                f"{files[0].parent} cannot be read ({error}). Delete it, and run the same command again."
            ) from None
        frame: pd.DataFrame = rows.to_pandas()
        return frame

    def write(self, window: Window, tables: Mapping[str, pd.DataFrame], facts: Mapping[str, Any]) -> None:
        self._file("windows", window).unlink(missing_ok=True)
        sizes = {}
        for name, schema in LEARNED.items():
            frame = tables.get(name, pd.DataFrame()).assign(learnt_from=window.first, learnt_to=window.last)
            columns = [
                pa.array(frame[field.name], field.type)
                if field.name in frame
                else pa.nulls(len(frame), field.type)
                for field in schema
            ]
            file = self._file(name, window)
            file.parent.mkdir(parents=True, exist_ok=True)
            draft = file.with_name(f".{file.name}.draft")
            pq.write_table(pa.table(columns, schema=schema), draft)
            sizes[name] = draft.replace(file).stat().st_size
        self._file("windows", window).parent.mkdir(exist_ok=True)
        write_json(self._file("windows", window), {**facts, "sizes": sizes})

    def keep_only(self, windows: Collection[Window]) -> None:
        for table in ("windows", *LEARNED):
            kept = {self._file(table, window) for window in windows}
            for file in (
                set((self.run_folder / LEARNED_FOLDER / table).glob("????-??-??_????-??-??.*")) - kept
            ):
                file.unlink()

    def attach(self, connection: "duckdb.DuckDBPyConnection") -> None:
        """Give a DuckDB connection a view of each table. One named as an input table is gets a prefix."""
        from replay.store.scanning import scan

        if not (windows := self.windows()):
            return
        for table in LEARNED:
            name = f"learned_{table}" if table in TABLES else table
            scan(connection, [self._file(table, window) for window in windows]).create_view(name)
