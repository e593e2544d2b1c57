"""Take a folder for one run's use, without harm to what a user keeps there."""

import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from filelock import FileLock, Timeout

from replay.config.settings import Config
from replay.errors import InputError, some
from replay.results.learned import LEARNED_FOLDER
from replay.results.ledger import LP_FOLDER, Ledger
from replay.results.manifest import MANIFEST, new_manifest, read_manifest, write_manifest
from replay.results.schema import RESULTS

_REPORT_FILES = ("report.html", "metrics.json")
_OUR_NAMES = (*RESULTS, *_REPORT_FILES, LP_FOLDER, LEARNED_FOLDER, "metrics", "inputs.json", "store", "days")


@contextmanager
def claim(folder: Path, config: Config) -> Iterator[None]:
    """Hold a run's folder, making it if need be. The system frees the lock when its holder dies."""
    _check(folder, config)
    lock, holder = FileLock(folder / ".lock"), folder / ".lock-holder"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(timeout=0)
    except Timeout:
        who = ""
        with suppress(OSError):
            who = f" ({holder.read_text(encoding='utf-8')})"
        raise InputError(
            f"{folder} is in use by another run{who}. Wait for it to end, or choose another folder (--out)."
        ) from None
    except (PermissionError, NotADirectoryError, FileExistsError, FileNotFoundError) as error:
        raise InputError(f"{folder}: cannot write here ({error.strerror}). Choose another --out.") from None
    ledger = Ledger(folder)
    try:
        ledger.drop_drafts()
        since = datetime.now().astimezone().isoformat(timespec="seconds")
        holder.write_text(f"process {os.getpid()} on {socket.gethostname()}, since {since}", encoding="utf-8")
        if not (folder / MANIFEST).exists():
            write_manifest(folder, new_manifest(config))
        yield
    finally:
        ledger.drop_drafts()
        holder.unlink(missing_ok=True)
        lock.release()


def remove_report(folder: Path) -> None:
    """Leave no report of other results than the folder's."""
    for name in _REPORT_FILES:
        (folder / name).unlink(missing_ok=True)
    for table in folder.glob("metrics/*.csv"):
        table.unlink(missing_ok=True)


def _check(folder: Path, config: Config) -> None:
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder} is a file. Give --out a folder.")
    # In this order, because a run that is starting beside us writes its manifest before all else.
    taken = [name for name in _OUR_NAMES if (folder / name).exists()]
    if (folder / MANIFEST).exists():
        read_manifest(folder)
        return
    if taken:
        raise InputError(
            f"{folder} is not a run, but already holds {some(taken)}, which a run would write over. "
            "Choose another folder (--out)."
        )
    if any(
        (config.data / source.path).resolve() == folder
        for source in config.settings.source
        if source.kind != "synthetic"
    ):
        raise InputError(f"{folder} is the folder of a source. Give --out a folder of its own.")
