"""A step or a day as a Prefect task, and what comes back from it."""

from collections.abc import Callable
from functools import partial
from typing import Any

from prefect import Task, get_run_logger
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State
from prefect.states import Failed

from flows.workers.one_day import NO_SPACE, Job, Outcome, PassingFault, Solve, given_up
from replay.config.operations import Cluster
from replay.errors import DayError, ReplayError

DAY = "market-day"


class _DayFailed(DayError):
    """Fails a day's task, and still hands the run the day's record and files."""

    def __init__(self, outcome: Outcome) -> None:
        super().__init__(outcome)  # which is how it is pickled
        self.outcome = outcome

    def __str__(self) -> str:
        return str(self.outcome.record.error)


def day_task(solve: Solve, job: Job, cluster: Cluster) -> "Task[[], Any]":
    """A day with a day-ahead market has a task for each of its steps."""
    name, run_name = DAY, str(job.day)
    if job.in_steps().steps:
        name = job.steps[0] if job.steps else "real-time"
        run_name += f" {name}"
    return as_task(name, run_name, partial(_solve, solve, job), cluster)


def outcome_of(job: Job, state: State[Any]) -> Outcome:
    try:
        outcome: Outcome = state.result(raise_on_failure=True)
    except _DayFailed as failed:
        return failed.outcome
    except PassingFault as fault:
        return given_up(job, fault)
    return outcome


def _solve(solve: Solve, job: Job) -> Outcome:
    outcome = solve(job)
    record, log = outcome.record, get_run_logger()
    if record.error:
        raise _DayFailed(outcome)
    if outcome.then:
        return outcome
    stages = ", ".join(f"{stage} {seconds:.1f} s" for stage, seconds in record.stages.items())
    log.info("Solved %s in %.1f s (%s).", job.day, record.seconds, stages)
    for note in record.notes:
        log.warning("%s", note)
    return outcome


def as_task(name: str, run_name: str, work: Callable[[], Any], cluster: Cluster) -> "Task[[], Any]":
    def body() -> Any:
        try:
            return work()
        except (ReplayError, OSError) as error:  # raised, it would be logged with a traceback
            return Failed(message=str(error), data=error)

    return Task(
        body,
        name=name,
        task_run_name=run_name,
        cache_policy=NO_CACHE,  # the run's own ledger knows what is up to date
        persist_result=False,
        retries=cluster.retries,
        retry_delay_seconds=cluster.retry_seconds,
        retry_condition_fn=_may_pass,
    )


def _may_pass(task: Any, task_run: Any, state: State[Any]) -> bool:
    fault = state.data
    return isinstance(fault, PassingFault) or (isinstance(fault, OSError) and fault.errno not in NO_SPACE)
