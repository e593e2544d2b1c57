"""Run a flow from a command, on the configured server or on one that lasts as long as the run."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar
from uuid import UUID

from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter, FlowRunFilterId
from prefect.client.schemas.sorting import TaskRunSort
from prefect.events.worker import EventsWorker
from prefect.logging.handlers import APILogWorker
from prefect.settings import PREFECT_API_URL, PREFECT_CLIENT_MAX_RETRIES, temporary_settings

from flows.backtest.sweeps import Sweep
from flows.prefect.flow import Caller, backtest, caller, named, sweep
from flows.prefect.server import configured_api, local_server, server_fault
from flows.progress import Progress
from flows.results.result import Result
from replay.config.settings import Config
from replay.errors import ReplayError

T = TypeVar("T", Result, Sweep)
_FLUSH_SECONDS = 45
_RETRIES = 3  # 14 s for each call to a lost server, where Prefect's own default waits a minute


def call_backtest(
    config: Config,
    folder: Path,
    overrides: list[str],
    as_of: datetime | None,
    report: bool,
    progress: Progress,
) -> Result:
    flow = named(backtest, config.name)
    keys = _keys(config, folder, overrides) | {"as_of": as_of, "report": report}
    return _call(lambda: flow(**keys, return_state=True), Result, progress)


def call_sweep(
    config: Config, folder: Path, overrides: list[str], vary: list[str], progress: Progress
) -> Sweep:
    flow = named(sweep, config.name)
    return _call(
        lambda: flow(**_keys(config, folder, overrides), vary=vary, return_state=True), Sweep, progress
    )


def _keys(config: Config, folder: Path, overrides: list[str]) -> dict[str, Any]:
    return {"config": str(config.file), "out": str(folder), "data": str(config.data), "overrides": overrides}


def _call(run: Callable[[], Any], kind: type[T], progress: Progress) -> T:
    late = ExitStack()
    asker = Caller(progress, lambda: late.enter_context(temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0})))
    token = caller.set(asker)
    try:
        with (
            temporary_settings(set_defaults={PREFECT_CLIENT_MAX_RETRIES: _RETRIES}),
            _console_muted(),
            _server(progress) as temporary,
            late,
        ):
            try:
                state = run()
            except Exception as error:
                if not (fault := server_fault()):
                    raise
                _flush()
                if not isinstance(asker.outcome, kind):
                    remedy = "Finished days are kept: run the same command again, or add --no-prefect."
                    raise ReplayError(f"{fault} {remedy}") from error
                progress.note(f"{fault} The run's folder is whole, but Prefect's record of it is not.")
            else:
                _flush()
                if temporary:
                    _await_recording(state.state_details.flow_run_id)
    finally:
        caller.reset(token)
    if isinstance(asker.outcome, kind):
        return asker.outcome
    if isinstance(asker.outcome, Exception):
        raise asker.outcome
    raise ReplayError(f"Prefect ended the flow run as {state.name}: {state.message}")


@contextmanager
def _server(progress: Progress) -> Iterator[bool]:
    if configured_api():
        yield False
        return
    progress.stage("Starting a Prefect server for this run")
    with local_server(0, ui=False) as (api, _), temporary_settings({PREFECT_API_URL: api}):
        try:
            yield True
        finally:
            _flush()


@contextmanager
def _console_muted() -> Iterator[None]:
    """The command shows its own progress and errors. Prefect's logs still go to the server."""

    def not_prefects(record: logging.LogRecord) -> bool:
        return record.name.partition(".")[0] != "prefect"

    handlers = [*logging.getLogger().handlers, *logging.getLogger("prefect._internal").handlers]
    for handler in handlers:
        handler.addFilter(not_prefects)
    loud, logging.raiseExceptions = logging.raiseExceptions, False  # about logs that a lost server misses
    try:
        yield
    finally:
        logging.raiseExceptions = loud
        for handler in handlers:
            handler.removeFilter(not_prefects)


def _flush() -> None:
    """Send what is still queued, which would otherwise fail noisily once the server has gone."""
    for worker in (APILogWorker, EventsWorker):
        worker.drain_all(timeout=_FLUSH_SECONDS)


def _await_recording(flow_run_id: UUID) -> None:
    """The server records tasks a moment after it hears of them, and forgets the rest when it stops."""
    deadline = time.monotonic() + _FLUSH_SECONDS
    time.sleep(1.5)
    ours = FlowRunFilter(id=FlowRunFilterId(any_=[flow_run_id]))
    with get_client(sync_client=True) as client:
        while time.monotonic() < deadline:
            tasks = client.read_task_runs(flow_run_filter=ours, sort=TaskRunSort.EXPECTED_START_TIME_DESC)
            if all(task.state and task.state.is_final() for task in tasks):
                return
            time.sleep(0.25)
