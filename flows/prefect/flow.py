"""The Prefect flows. They wrap the plain steps, and pass only paths and dates."""

from collections.abc import Callable
from contextlib import AbstractContextManager, closing, nullcontext, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from pathlib import Path
from typing import Any

import httpx
from filelock import FileLock
from prefect import Flow, flow, get_run_logger
from prefect.client.schemas.objects import State
from prefect.context import FlowRunContext
from prefect.runtime import deployment, flow_run
from prefect.settings import get_current_settings
from prefect.states import Completed, Failed

from flows.backtest import steps, sweeps
from flows.backtest.summary import days_line, first_few, run_lines
from flows.backtest.sweeps import Sweep, Variant
from flows.prefect.artifacts import Logged, publish_run, publish_sweep
from flows.prefect.catching_up import SCHEDULED
from flows.prefect.executor import TaskExecutor
from flows.prefect.server import server_fault
from flows.progress import Progress
from flows.results.result import Result
from replay.config.loading import load_config
from replay.errors import ReplayError


@dataclass
class Caller:
    """A command that runs a flow in its own process. It gets the outcome even if the server is lost."""

    screen: Progress = field(default_factory=Progress)
    stop_retrying: Callable[[], object] = lambda: None  # for calls to a server that is known to be lost
    outcome: Result | Sweep | Exception | None = None


caller: ContextVar[Caller] = ContextVar("caller")


class Unmet(ReplayError):
    """The backtest ran to its end, but a day failed or a threshold is broken."""


@flow(persist_result=False)
def backtest(
    config: str,
    start: date | None = None,
    end: date | None = None,
    overrides: list[str] = [],  # noqa: B006 - a plain list makes a plainer form; it is never changed
    vary: list[str] = [],  # noqa: B006
    out: str = "",
    data: str = "",
    as_of: datetime | None = None,
    report: bool = True,
) -> State[Any]:
    """Ingest what changed, solve the market days that are not up to date, and update the report.

    Args:
        config: The backtest's TOML file.
        start: The first market day. None: from the config, or its schedule.
        end: The last market day. None: from the config, or its schedule.
        overrides: Config keys to change, each as KEY=VALUE, such as market.price_cap=2000.
        vary: For a sweep, a key and its values, such as market.price_cap=2000,3500. Each combination is
            run, and all are compared, in the folder whose name is that of "out" plus "-sweep".
        out: The run's folder. Its results are brought in line with this run's settings, so give a what-if
            a folder of its own.
        data: Where the sources' paths start. Empty: the config's folder.
        as_of: The time from which a relative period is counted back. None: the run's scheduled time.
        report: Whether to write the report and check its thresholds.
    """
    changes = [*(text for text in overrides if text.strip()), *_period(start, end)]
    varied = [text for text in vary if text.strip()]
    if as_of is None and _deployed():
        as_of = flow_run.scheduled_start_time

    def work(progress: Progress) -> Result | Sweep:
        loaded = load_config(config, data or None, changes)
        folder = steps.run_folder(loaded, out or None)
        if varied:
            variants = sweeps.plan(loaded, changes, varied, folder := sweeps.beside(folder))
            return _sweep(variants, folder, as_of, progress)
        log = get_run_logger()
        log.info("Backtesting %s into %s.", loaded.file, folder)
        executor = TaskExecutor(loaded.settings.cluster)
        result = steps.backtest(loaded, folder, progress, as_of=as_of, report=report, executor=executor)
        for line in run_lines(result):
            log.info("%s", line)
        _publish(lambda: publish_run(result), progress)
        return result

    with _in_turn():
        return _concluded(work)


@flow(persist_result=False)
def sweep(
    config: str, vary: list[str], out: str, overrides: list[str], data: str | None = None
) -> State[Any]:
    """Run the backtest for each combination of values, and compare the runs."""

    def work(progress: Progress) -> Sweep:
        loaded = load_config(config, data, overrides)
        folder = steps.run_folder(loaded, out)
        return _sweep(sweeps.plan(loaded, overrides, vary, folder), folder, None, progress)

    return _concluded(work)


def _sweep(variants: list[Variant], folder: Path, as_of: datetime | None, progress: Progress) -> Sweep:
    def run(variant: Variant) -> Result:
        inner = replace(caller.get(Caller()), outcome=None)
        token = caller.set(inner)
        try:
            named(backtest, variant.name)(
                str(variant.config.file),
                overrides=variant.overrides,
                out=str(variant.folder),
                data=str(variant.config.data),
                as_of=as_of,
                return_state=True,
            )
        finally:
            caller.reset(token)
        if isinstance(inner.outcome, Result):
            return inner.outcome
        assert not isinstance(inner.outcome, Sweep)
        raise inner.outcome or ReplayError(f"{variant.name} was stopped.")

    swept = sweeps.sweep(variants, folder, progress, run)
    _publish(lambda: publish_sweep(swept), progress)
    return swept


def named(which: Flow[..., Any], name: str) -> Flow[..., Any]:
    return which.with_options(flow_run_name=lambda: name)


def _concluded(work: Callable[[Progress], Result | Sweep]) -> State[Any]:
    """Do a flow's work. Faults that users can mend end the run with a message, and no traceback."""
    asker = caller.get(Caller())
    try:
        with closing(Logged(asker.screen)) as progress:
            asker.outcome = done = work(progress)
    except Exception as error:
        asker.outcome = error
        if not isinstance(error, ReplayError | OSError):
            raise
        return _failed(error)
    if done.failures:
        return _failed(Unmet("\n".join(first_few(done.failures, "run.json"))))
    return Completed(
        message=days_line(done) if isinstance(done, Result) else f"{len(done.runs)} runs compared."
    )


def _failed(error: Exception) -> State[Any]:
    get_run_logger().error("%s", error)
    return Failed(message=str(error), data=error)


def _publish(artifacts: Callable[[], None], progress: Progress) -> None:
    with suppress(httpx.HTTPError):
        if not server_fault():
            artifacts()
            return
    caller.get(Caller()).stop_retrying()
    progress.note("The Prefect server did not take the artifacts. The run's folder is whole.")


def _period(start: date | None, end: date | None) -> list[str]:
    """A day from the form takes the place of the schedule's."""
    first = [f"backtest.start={start}", "schedule.days=null"] if start else []
    return first + ([f"backtest.end={end}", "schedule.lag_days=null"] if end else [])


def _in_turn() -> AbstractContextManager[object]:
    """A schedule's runs share a folder, so those that are late together wait for each other."""
    if not (_deployed() and SCHEDULED in flow_run.tags):
        return nullcontext()
    return FileLock(get_current_settings().home / f"market-replay-{deployment.id}.lock")


def _deployed() -> bool:
    context = FlowRunContext.get()
    return bool(context and context.flow_run and context.flow_run.deployment_id)
