"""The days of a run's folder: which are kept, and which are in sight of readers.

`days/<day>/` holds a day's record and closing state. While the day is current, its tables stand in the
folders that users read, as `<table>/<day>.parquet`, and its record is `current.json`. Otherwise the tables
wait in `days/<day>/`, beside `kept.json`. Every change is a series of renames that may stop anywhere: the
record becomes current last, and ceases to be first. Only the holder of the run's lock changes anything;
workers write nothing but drafts, and the finished steps of a day that is not yet accepted. LP files go in and
out of `lp/` as tables do.
"""

import shutil
from collections.abc import Collection
from datetime import date
from pathlib import Path
from uuid import uuid4

from pydantic import ValidationError

from replay.results.day_result import DayState
from replay.results.records import DayRecord, write_atomically
from replay.results.schema import RESULTS
from replay.results.writer import STATE_FILE, read_state

LP_FOLDER = "lp"
_CURRENT, _KEPT, _FAILED = "current.json", "kept.json", "failed.json"
_DAY = "[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]"


class Ledger:
    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._days = folder / "days"
        self._drafts = self._days / "drafts"
        self._lp = folder / LP_FOLDER

    def file(self, table: str, day: date) -> Path:
        return self.folder / table / f"{day}.parquet"

    def current(self, day: date) -> DayRecord | None:
        """The day's record, if it has failed or its results are in sight and whole."""
        record = self._record(day, _CURRENT)
        return record if record and self._is_whole(record) else self._record(day, _FAILED)

    def solved(self, day: date) -> DayRecord | None:
        """The record of the day's last solve, in sight or not, if its files are whole."""
        record = self._record(day, _CURRENT) or self._record(day, _KEPT)
        if record is None or not self._is_whole(record):
            return None
        places = (self._lp, self._home(day))
        return record if all(any((at / name).exists() for at in places) for name in record.files) else None

    def state(self, day: date) -> DayState:
        return read_state(self._home(day))

    def steps(self, day: date) -> Path:
        """The folder for a day's finished steps. It goes when the day is accepted."""
        return self._home(day) / "steps"

    def new_draft(self) -> Path:
        draft = self._drafts / uuid4().hex
        draft.mkdir(parents=True)
        return draft

    def drop_drafts(self) -> None:
        shutil.rmtree(self._drafts, ignore_errors=True)

    def accept(self, record: DayRecord, draft: str) -> None:
        """Take a finished draft in place of the day's last solve."""
        self.hide(record.day)
        (self._drafts / draft / _KEPT).write_text(record.model_dump_json(), encoding="utf-8")
        home, old = self._home(record.day), self._drafts / f"{draft}.old"
        if home.exists():
            home.rename(old)
        (self._drafts / draft).rename(home)
        shutil.rmtree(old, ignore_errors=True)
        self.show(record)

    def fail(self, record: DayRecord, draft: str | None = None) -> None:
        self.hide(record.day)
        write_atomically(self._home(record.day) / _FAILED, record.model_dump_json())
        if draft:
            self._show_files(record, self._drafts / draft)

    def show(self, record: DayRecord) -> None:
        home = self._home(record.day)
        self._forget_failure(record.day)
        self._show_files(record, home)
        for table in record.tables:
            (self.folder / table).mkdir(exist_ok=True)
            _move(home / f"{table}.parquet", self.file(table, record.day))
        _move(home / _KEPT, home / _CURRENT)

    def hide(self, day: date) -> None:
        home = self._home(day)
        home.mkdir(parents=True, exist_ok=True)
        self._forget_failure(day)
        _move(home / _CURRENT, home / _KEPT)
        record = self._record(day, _KEPT)
        for table in {*RESULTS, *(record.tables if record else ())}:
            _move(self.file(table, day), home / f"{table}.parquet")
        for name in record.files if record else ():
            _move(self._lp / name, home / name)

    def hide_all_but(self, days: Collection[date]) -> None:
        paths = [
            *self._days.glob(_DAY),
            *(p for t in RESULTS for p in self.folder.glob(f"{t}/{_DAY}.parquet")),
        ]
        for day in sorted({date.fromisoformat(path.stem) for path in paths} - set(days)):
            self.hide(day)

    def _show_files(self, record: DayRecord, source: Path) -> None:
        for name in record.files:
            self._lp.mkdir(exist_ok=True)
            _move(source / name, self._lp / name)

    def _forget_failure(self, day: date) -> None:
        record = self._record(day, _FAILED)
        for name in record.files if record else ():
            (self._lp / name).unlink(missing_ok=True)
        (self._home(day) / _FAILED).unlink(missing_ok=True)

    def _home(self, day: date) -> Path:
        return self._days / day.isoformat()

    def _record(self, day: date, name: str) -> DayRecord | None:
        try:
            return DayRecord.model_validate_json((self._home(day) / name).read_bytes())
        except (FileNotFoundError, ValidationError):  # a damaged record means a day to solve again
            return None

    def _is_whole(self, record: DayRecord) -> bool:
        home = self._home(record.day)
        return all(
            size in (_size(self.file(table, record.day)), _size(home / f"{table}.parquet"))
            for table, size in record.tables.items()
        ) and bool(_size(home / STATE_FILE))


def _size(path: Path) -> int | None:
    try:
        return path.stat().st_size
    except FileNotFoundError:
        return None


def _move(source: Path, target: Path) -> None:
    if source.exists():
        source.replace(target)
