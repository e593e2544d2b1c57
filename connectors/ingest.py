"""Bring the store up to date with a config's sources, reading only the parts that changed."""

import errno
import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from traceback import extract_tb

import pandas as pd

from connectors.interface import Batch, Note, Part, Source
from connectors.registry import BUILT_IN, find_connector
from replay.config.settings import Config, SourceSettings
from replay.digest import code_digest
from replay.errors import InputError, ReplayError, some, suggestion
from replay.files import limits
from replay.files.style import Remarks
from replay.store import Store
from replay.store.checks import REQUIRED
from replay.store.layout import key_of
from replay.store.parts import PartWriter, Summary
from replay.store.shelf import Kept, Shelf, open_shelf
from replay.tables import TABLES


@dataclass(frozen=True)
class _Planned:
    """A part of a source, before it is read."""

    part: Part
    source: Source
    kind: str
    name: str  # of its source, for notes
    code: str


@dataclass(frozen=True)
class _Seen:
    digest: str
    state: tuple[int, int]  # its size and time of change, just before the digest was taken


class _Warnings:
    """The first warning on each topic, with the columns that its part lacks and others have."""

    def __init__(self) -> None:
        self._remarks = Remarks()
        self._own_columns: dict[str, dict[str, list[str]]] = {}
        self._all_columns: dict[str, set[str]] = {}

    def add(self, summary: Summary) -> None:
        for table, columns in summary.columns.items():
            self._all_columns.setdefault(table, set()).update(columns)
        for topic, message, _ in summary.warnings:
            self._remarks.add(topic, message)
            self._own_columns.setdefault(topic, summary.columns)

    def listed(self) -> list[str]:
        lines = []
        for topic, message, count in self._remarks.listed():
            for table, columns in self._own_columns[topic].items():
                if lacking := sorted(self._all_columns[table] - set(columns)):
                    message += f" Other files of {table} have {some(lacking)}, which this one lacks."
            lines.append(message + (f" The same goes for {count - 1:,} more." if count > 1 else ""))
        return lines


def ingest(
    config: Config,
    run_folder: Path,
    stage: Callable[[str], None] = lambda text: None,
    required: Sequence[str] = REQUIRED,
) -> Store:
    """Read and check the sources. If that fails, the run keeps the inputs that it had."""
    settings, run_folder = config.settings, run_folder.resolve()
    shared = settings.store.path
    folder = (config.file.parent / Path(shared).expanduser()).resolve() if shared else run_folder / "store"
    plan = [
        item for number in range(len(settings.source)) for item in _plan(config, number, (run_folder, folder))
    ]
    synthetic = settings.backtest.synthetic or any(
        source.synthetic or source.kind == "synthetic" for source in settings.source
    )
    with _naming_a_full_disk(folder), open_shelf(folder, run_folder, settings.backtest.zone, stage) as shelf:
        seen: dict[str, _Seen] = {}
        remarks: dict[str, Remarks] = {item.name: Remarks() for item in plan}
        parts, warnings = [], _Warnings()
        for item in plan:
            kept, summary = _keep(shelf, item, seen, stage)
            parts.append(kept)
            warnings.add(summary)
            for note in summary.notes:
                remarks[item.name].add(*note)
        parts = _without_fallbacks(plan, parts, remarks)
        stage("Checking the inputs")
        facts = {
            "hashes": {file: seen[file].digest for file in sorted(seen)},
            "notes": [(name, *note) for name, found in remarks.items() for note in found.listed()],
            "warnings": warnings.listed(),
            "synthetic": synthetic or any(item.part.synthetic for item in plan),
        }
        return shelf.publish(parts, facts, required)


def _plan(config: Config, number: int, outputs: tuple[Path, ...]) -> list[_Planned]:
    given = config.settings.source[number]
    label = f"{config.file}: source[{number + 1}]"
    found = find_connector(given.kind, config.file.parent, label)
    paths = [(config.data / Path(each.path).expanduser()).resolve() for each in config.settings.source]
    source = Source(
        path=paths.pop(number),
        data=config.data,
        backtest=config.settings.backtest,
        keys=dict(given.model_extra or {}),
        label=label,
        tables=_wanted(given, label),
        outputs=outputs,
        others=paths,
    )
    alone = sum(other.kind == given.kind for other in config.settings.source) == 1
    name = given.kind if alone else f"{given.kind} ({number + 1})"
    with _blaming_a_plug_in(given.kind, label):
        parts = list(found.connect(source))
    for part in parts:
        if not isinstance(part, Part):
            raise InputError(f"{label}: the connector gave a {type(part).__name__}. It must give Parts.")
    return [_Planned(part, source, given.kind, name, found.code) for part in parts]


def _wanted(given: SourceSettings, label: str) -> tuple[str, ...]:
    for key, names in (("only", given.only or []), ("skip", given.skip)):
        for name in names:
            _check_table(name, f"{label}.{key}")
    return tuple(
        name for name in TABLES if name not in given.skip and (given.only is None or name in given.only)
    )


def _check_table(name: str, where: str) -> None:
    if name not in TABLES:
        hint = suggestion(name, TABLES) or f" The tables are {', '.join(TABLES)}."
        raise InputError(f"{where}: there is no table '{name}'.{hint}")


def _keep(
    shelf: Shelf, item: _Planned, seen: dict[str, _Seen], stage: Callable[[str], None]
) -> tuple[Kept, Summary]:
    part, source = item.part, item.source
    files = [str(file) for file in part.files]
    seen.update({file: _look_at(Path(file)) for file in files if file not in seen})
    key = key_of(
        [code_digest(), code_digest(Path(__file__).parent), item.kind, item.code],
        [source.keys, source.tables, source.backtest.timezone],
        [part.name, part.depends_on, [(file, seen[file].digest) for file in files]],
    )
    summary = shelf.find(key)
    if summary is None:
        stage(f"Reading {part.name}")
        summary = shelf.write(key, partial(_read, item, seen))
    return Kept(key, files, {name: held.days for name, held in summary.tables.items()}), summary


def _read(item: _Planned, seen: dict[str, _Seen], writer: PartWriter) -> None:
    for given in _given(item):
        if isinstance(given, Note):
            (writer.warnings if given.warns else writer.remarks).add(
                given.topic, given.message, int(given.count)
            )
        elif isinstance(given, Batch) and isinstance(given.frame, pd.DataFrame):
            _check_table(given.table, item.source.label)
            if given.table in item.source.tables:
                writer.add(given.table, given.frame, str(given.file), given.minutes)
        else:
            raise InputError(
                f"{item.source.label}: the part {item.part.name} gave a {type(given).__name__}. "
                "It must give Notes, and Batches of pandas frames."
            )
    for file in item.part.files:  # or the store would hold rows under another content's digest
        if not Path(file).exists() or _state(Path(file)) != seen[str(file)].state:
            raise InputError(f"{file}: it changed while it was read. Run again when it is complete.")


def _given(item: _Planned) -> Iterator[Batch | Note]:
    with _blaming_a_plug_in(item.kind, item.source.label):
        yield from item.part.read()


def _state(file: Path) -> tuple[int, int]:
    status = file.stat()
    return status.st_size, status.st_mtime_ns


def _look_at(file: Path) -> _Seen:
    try:
        size, _ = state = _state(file)
        if not file.is_file():
            raise InputError(f"{file}: it is not an ordinary file. Save its content as one.")
        limits.check_size(str(file), size, size)
        with file.open("rb") as stream:
            return _Seen(hashlib.file_digest(stream, "sha256").hexdigest(), state)
    except OSError as error:
        raise InputError(
            f"{file}: it cannot be read ({error.strerror}). Check the path and its permissions."
        ) from None


def _without_fallbacks(plan: list[_Planned], parts: list[Kept], remarks: dict[str, Remarks]) -> list[Kept]:
    """Keep a fallback table only from the first source that offers it, and only if none gives it outright."""
    pairs = list(zip(plan, parts, strict=True))
    outright = {table for item, kept in pairs for table in kept.days if table not in item.part.fallback}
    first: dict[str, str] = {}
    chosen = []
    for item, kept in pairs:
        days = dict(kept.days)
        for table in item.part.fallback:
            if table in days and (table in outright or first.setdefault(table, item.name) != item.name):
                del days[table]
                remarks[item.name].add(f"{table} given elsewhere", f"Its own table {table} is not used.")
        chosen.append(replace(kept, days=days))
    return chosen


@contextmanager
def _blaming_a_plug_in(kind: str, label: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        if kind in BUILT_IN or isinstance(error, ReplayError):
            raise
        frames = extract_tb(error.__traceback__)
        ours = (__file__, contextmanager.__code__.co_filename)
        frame = next((frame for frame in frames if frame.filename not in ours), frames[-1])
        raise InputError(
            f"{label}: the connector '{kind}' failed at {frame.filename}, line {frame.lineno} "
            f"({type(error).__name__}: {error}). Correct the plug-in or its input."
        ) from error


@contextmanager
def _naming_a_full_disk(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise
        raise ReplayError(
            f"The disk is full, or a quota was reached, while writing to {folder}. What was stored is kept: "
            "free some space and run the same command again."
        ) from error
