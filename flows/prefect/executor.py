"""Carry out a backtest's steps and days as tasks."""

from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, TypeVar

from prefect.client.schemas.objects import State
from prefect.states import Completed

from flows.prefect.tasks import DAY, as_task, day_task, outcome_of
from flows.progress import Progress
from flows.workers.one_day import Attempt, Job, Outcome, Runner, Solve
from flows.workers.runners import Executor
from replay.errors import DayError
from replay.results.records import DayRecord

T = TypeVar("T")


class TaskExecutor(Executor):
    def step(self, name: str, work: Callable[[], T]) -> T:
        value: T = as_task(name, name, work, self.cluster)(return_state=True).result(raise_on_failure=True)
        return value

    def day(self, solve: Solve, job: Job) -> Outcome:
        job = job.in_steps()
        while (outcome := outcome_of(job, day_task(solve, job, self.cluster)(return_state=True))).then:
            job = outcome.then
        return outcome

    def unattempted(self, record: DayRecord) -> None:
        """Show a day that was up to date, or had a gap, among the others."""

        def recall() -> State[Any]:
            if record.error:
                raise DayError(record.error)
            return Completed(message="Up to date: nothing that the day depends on has changed.")

        as_task(DAY, str(record.day), recall, self.cluster)(return_state=True)

    def on_cluster(self, attempt: Attempt, progress: Progress) -> AbstractContextManager[Runner]:
        from flows.prefect.cluster import DaskTasks
        from flows.workers.cluster import open_cluster

        return open_cluster(DaskTasks(self.cluster), attempt, progress)
