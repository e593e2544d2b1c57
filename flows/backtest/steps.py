"""A backtest as plain steps: ingest, check, solve, report."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from connectors.ingest import ingest
from flows.backtest.days import Days
from flows.backtest.learning import Learnt, check_replayable, learn, with_learning_days
from flows.backtest.period import fetch_downloads, narrowed, warn_of_a_midnight_end, widened
from flows.progress import Progress
from flows.results.result import Result
from flows.workers.one_day import NO_SPACE, Attempt, workbench
from flows.workers.runners import Executor, open_runner
from replay.config.loading import Location
from replay.config.settings import Config
from replay.errors import InputError, ReplayError
from replay.results.claim import claim, remove_report
from replay.results.learned import Learned
from replay.results.manifest import listed_days, new_manifest, read_manifest, write_manifest
from replay.results.run import Run
from replay.store import Store
from replay.store.checks import REQUIRED


def run_folder(config: Config, out: Location | None) -> Path:
    return Path(Path("runs", config.name) if out is None else out).expanduser().resolve()


def backtest(
    config: Config,
    folder: Path,
    progress: Progress,
    *,
    as_of: datetime | None = None,
    report: bool = True,
    executor: Executor | None = None,
) -> Result:
    """Bring a run's folder up to date. With `as_of`, the period is the schedule's at that time."""
    executor = executor or Executor(config.settings.cluster)
    seconds = dict.fromkeys(("ingest", "load", "solve", "write", "report", "total"), 0.0)
    searched = widened(config, as_of) if as_of else config
    with naming_a_full_disk(folder), claim(folder, searched):
        began = time.perf_counter()
        if as_of and config.settings.schedule.download:
            executor.step("Download", lambda: fetch_downloads(with_learning_days(searched), progress))
        with _timed(seconds, "ingest"):
            progress.stage("Reading the sources")
            store = executor.step("Ingest", lambda: _ingest(searched, folder, progress))
        progress.log(f"The store is up to date with the sources. Files: {len(store.hashes):,}.")
        if as_of:
            config = narrowed(config, as_of, store, progress)
        if report:
            check_report_options(config, store)
        elif config.settings.report.thresholds.model_dump(exclude_none=True):
            progress.note("Without a report, report.thresholds are not checked.")
        _warn(config, folder, progress)
        check_replayable(config, store)
        if config.settings.learn:
            with _timed(seconds, "learn"):
                executor.step("Learn", lambda: learn(config, folder, store, progress))
        else:
            Learned(folder).keep_only([])
        days, manifest = Days(Attempt(folder, config), progress, executor), _manifest(config, store)
        try:
            with _timed(seconds, "load"):
                executor.step("Check", days.check)
            _solve(days, manifest, seconds, executor)
        finally:
            workbench.cache_clear()
        if report:
            progress.stage("Writing the report")
            with _timed(seconds, "report"):
                executor.step("Report", lambda: write_report(folder))
        seconds["total"] = round(time.perf_counter() - began, 3)
        write_manifest(folder, manifest)
        return Result(folder)


@contextmanager
def ingested(
    config: Config, folder: Path, progress: Progress, required: Sequence[str] = REQUIRED
) -> Iterator[Store]:
    """Bring the store up to date, and hold the folder while it is looked at."""
    with naming_a_full_disk(folder), claim(folder, config):
        store = _ingest(config, folder, progress, required)
        if read_manifest(folder)["status"] in ("ingesting", "ingested"):  # else it describes the solved days
            write_manifest(folder, _manifest(config, store) | {"status": "ingested"})
        yield store


def learn_alone(config: Config, folder: Path, progress: Progress) -> Learnt:
    """Learn, and replay nothing: so prices and constraints are enough."""
    if config.settings.learn is None:
        raise InputError(
            f"{config.file}: there is no [learn]. Add it, with the start and end of the days to learn from."
        )
    with ingested(config, folder, progress, ("published_prices", "published_constraints")) as store:
        learn(config, folder, store, progress)
        return Learnt(folder, synthetic=store.synthetic)


def check_report_options(config: Config, store: Store) -> None:
    """A misspelt hub should stop the run before its days are solved, not after."""
    from reports.study.options import check_nodes

    check_nodes(config, store)


def write_report(folder: Location) -> None:
    from reports.build import build_report

    build_report(Run.open(folder))


@contextmanager
def naming_a_full_disk(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in NO_SPACE:
            raise
        raise ReplayError(
            f"The disk is full, or a quota was reached, while writing to {folder}. Finished days are kept: "
            "free some space and run the same command again."
        ) from error


def _ingest(config: Config, folder: Path, progress: Progress, required: Sequence[str] = REQUIRED) -> Store:
    store = ingest(with_learning_days(config), folder, progress.stage, required)
    for warning in store.warnings:
        progress.note(warning)
    return store


def _solve(days: Days, manifest: dict[str, Any], seconds: dict[str, float], executor: Executor) -> None:
    folder = days.attempt.folder
    days.hide_stale()
    remove_report(folder)
    manifest.update(status="running", started=_now(), seconds=seconds)
    write_manifest(folder, manifest)

    def close(status: str) -> None:
        records = [record for _, record in sorted(days.records.items())]
        for record in records:
            for stage, spent in ({} if record.day in days.reused else record.stages).items():
                seconds[stage] = round(seconds.get(stage, 0) + spent, 3)
        manifest.update(status=status, finished=_now(), days=listed_days(records, days.reused))
        write_manifest(folder, manifest)

    try:
        with open_runner(executor, days.attempt, days.progress) as runner:
            days.solve(runner)
    except BaseException:
        with suppress(OSError):
            close("stopped")
        raise
    close("done" if all(record.status == "solved" for record in days.records.values()) else "days failed")


def _manifest(config: Config, store: Store) -> dict[str, Any]:
    return new_manifest(config) | {"input_hashes": store.hashes, "synthetic": store.synthetic}


def _warn(config: Config, folder: Path, progress: Progress) -> None:
    backtest = config.settings.backtest
    spread = backtest.workers > 1 or config.settings.cluster.address
    if spread and backtest.start_of_day == "chained" and len(backtest.days) > 1:
        progress.note(
            'Days are solved one at a time, because with start_of_day = "chained" each starts from the one '
            'before. To solve them side by side, set backtest.start_of_day to "warmup" or "actual".'
        )
    warn_of_a_midnight_end(config, progress)
    last = read_manifest(folder)
    if last["days"] and Path(last["config_file"]) != config.file:
        progress.note(f"{folder} held the run of {last['config_file']}, and now follows {config.file}.")


@contextmanager
def _timed(seconds: dict[str, float], stage: str) -> Iterator[None]:
    began = time.perf_counter()
    yield
    seconds[stage] = round(seconds.get(stage, 0) + time.perf_counter() - began, 3)


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
