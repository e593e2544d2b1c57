"""Write to a store: keep its parts, and tell a run which of them are its inputs."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo

from filelock import FileLock, Timeout

from replay.errors import InputError, some
from replay.store.checks import REQUIRED, check
from replay.store.layout import INPUTS, MARKER, NewerFormatError, key_of, read_json, write_json
from replay.store.parts import PartWriter, Summary
from replay.store.periods import BY_KIND, LONGEST_SECONDS, period_of, spacing_notes, stated_period
from replay.store.review import Review
from replay.store.store import Store
from replay.tables import TABLES


@dataclass(frozen=True)
class Kept:
    """A part in the store, and how one run uses it."""

    key: str
    files: list[str]
    days: dict[str, dict[str, list[str]]]  # of each table that the run takes from it


class Shelf:
    """A store's folder, while one ingest holds its lock."""

    def __init__(self, folder: Path, run_folder: Path, zone: ZoneInfo) -> None:
        self.folder, self._run, self._zone = folder, run_folder, zone

    def find(self, key: str) -> Summary | None:
        """The part with this key, if it is there and whole."""
        folder = self.folder / "parts" / key
        with suppress(InputError, OSError):
            summary = Summary.read(folder)
            if all((folder / file).stat().st_size == size for file, size in summary.sizes.items()):
                return summary
        return None

    def write(self, key: str, fill: Callable[[PartWriter], None]) -> Summary:
        draft, folder = self.folder / "drafts" / key, self.folder / "parts" / key
        draft.mkdir(parents=True)
        writer = PartWriter(draft, self._zone)
        fill(writer)
        writer.finish()
        self._discard(folder)
        draft.rename(folder)
        return Summary.read(folder)

    def publish(
        self, parts: Sequence[Kept], facts: dict[str, Any], required: Sequence[str] = REQUIRED
    ) -> Store:
        """Check the parts together, and only then make them the run's inputs."""
        before = self._inputs_before()
        inside = self.folder.is_relative_to(self._run)  # so that the run's folder can be moved
        tables, notes = self._tables(parts)
        inputs = {
            "store": self.folder.relative_to(self._run).as_posix() if inside else str(self.folder),
            "timezone": self._zone.key,
            **facts,
            "tables": tables,
        }
        days = Review(self, Store(self.folder, inputs), tables, before.get("passed", {}))
        inputs["notes"] = [*facts["notes"], *(("store", *note) for note in notes + days.remarks.listed())]
        inputs["parts"] = sorted({part.key for part in parts} | days.parts)
        inputs["passed"] = days.passed
        store = Store(self.folder, inputs)
        check(store, days.faults, required)
        # The parts of the inputs before stay too, for whoever is still reading them.
        changed = before.get("parts") != inputs["parts"]
        inputs["parts_before"] = before.get("parts" if changed else "parts_before", [])
        needs = {"run": None if inside else str(self._run), "parts": inputs["parts"] + inputs["parts_before"]}
        write_json(self.folder / "runs" / f"{key_of(needs['run'])}.json", needs)
        write_json(self._run / INPUTS, inputs)
        self._sweep()
        return store

    def _inputs_before(self) -> dict[str, Any]:
        try:
            return read_json(self._run / INPUTS)
        except NewerFormatError:
            raise
        except InputError:
            return {}

    def _tables(self, parts: Sequence[Kept]) -> tuple[dict[str, Any], list[tuple[str, str, int]]]:
        tables: dict[str, dict[str, Any]] = {}
        stamps: dict[str, set[int]] = {}
        by_file: dict[str, dict[str, list[int]]] = {}
        kinds: dict[str, set[str]] = {name: set() for name in BY_KIND}
        stated: dict[str, dict[int, str]] = {}
        notes: list[tuple[str, str, int]] = []
        for part in parts:
            summary = Summary.read(self.folder / "parts" / part.key)
            held = summary.tables
            for name, days in part.days.items():
                table = tables.setdefault(name, {"parts": [], "files": [], "days": {}})
                table["parts"].append(f"parts/{part.key}")
                table["files"] += part.files
                stamps.setdefault(name, set()).update(held[name].stamps)
                for file, seconds in summary.periods.get(name, {}).items():
                    stated.setdefault(name, {}).setdefault(seconds, file)
                if name in kinds:
                    kinds[name].update(held[name].names["kind"])
                by_file.setdefault(name, {})[some(part.files, 2) or "A source"] = held[name].stamps
                for day, pieces in days.items():
                    table["days"].setdefault(day, []).extend(f"parts/{part.key}/{piece}" for piece in pieces)
        for name, table in tables.items():
            table["files"], table["days"] = sorted(set(table["files"])), dict(sorted(table["days"].items()))
            table["period"] = period_of(sorted(stamps[name]))
            table["columns"] = TABLES[name].names
            several_kinds = len(kinds.get(name, ())) > 1
            if name in stated and not several_kinds:
                table["period"] = stated_period(name, table["period"], stated[name], by_file[name])
            longest = LONGEST_SECONDS if several_kinds else table["period"]
            notes += spacing_notes(TABLES[name], longest, by_file[name])
        return tables, notes

    def _sweep(self) -> None:
        """Remove the parts that no run needs."""
        try:
            needed = {key for run in (self.folder / "runs").glob("*.json") for key in read_json(run)["parts"]}
        except InputError:
            return  # what that run needs is not known, so all must stay
        for part in list((self.folder / "parts").iterdir()):
            if part.name not in needed:
                self._discard(part)

    def _discard(self, part: Path) -> None:
        if part.is_dir():
            bin_ = self.folder / "drafts" / f"{part.name}.old"
            bin_.parent.mkdir(exist_ok=True)
            with suppress(PermissionError):  # on Windows, while it is being read
                part.rename(bin_)


@contextmanager
def open_shelf(
    folder: Path, run_folder: Path, zone: ZoneInfo, stage: Callable[[str], None]
) -> Iterator[Shelf]:
    """Hold a store for writing, making it if need be. The system frees the lock if its holder dies."""
    lock = FileLock(folder / ".lock")
    try:
        _check_folder(folder)
        for needed in (folder, run_folder):
            needed.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        stage(f"Waiting for another run to finish writing to {folder}")
        lock.acquire()
    except (PermissionError, NotADirectoryError, FileExistsError) as error:
        raise InputError(
            f"{folder}: the store cannot be written here ({error.strerror}). Choose another folder."
        ) from None
    try:
        shutil.rmtree(folder / "drafts", ignore_errors=True)
        write_json(folder / MARKER, {})
        for name in ("parts", "runs"):
            (folder / name).mkdir(exist_ok=True)
        yield Shelf(folder, run_folder, zone)
    finally:
        shutil.rmtree(folder / "drafts", ignore_errors=True)
        lock.release()


def _check_folder(folder: Path) -> None:
    # In this order, because a store that is being made beside us writes its marker before all else.
    names = (
        sorted(path.name for path in folder.iterdir() if not path.name.startswith("."))
        if folder.exists()
        else []
    )
    if (folder / MARKER).exists():
        read_json(folder / MARKER)
    elif names and not set(names) <= {"parts", "runs"}.intersection(
        names if (folder / ".lock").exists() else ()
    ):
        raise InputError(
            f"{folder} is not a store, but holds {some(names)}. Give store.path a folder of its own."
        )
