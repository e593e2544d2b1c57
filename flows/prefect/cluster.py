"""Days as Prefect tasks on a Dask cluster."""

from contextlib import ExitStack
from typing import Any

from distributed import Client, Future
from prefect_dask.task_runners import DaskTaskRunner

from flows.prefect.tasks import day_task, outcome_of
from flows.workers.cluster import Dask, solve_on_worker
from flows.workers.one_day import Job, Outcome


class DaskTasks(Dask):
    def connect(self, stack: ExitStack) -> Client:
        waiting = {"timeout": self.cluster.wait_seconds}
        self._tasks = stack.enter_context(DaskTaskRunner(address=self.cluster.address, client_kwargs=waiting))
        client: Client = self._tasks.client
        return client

    def first(self, job: Job) -> Job:
        return job.in_steps()

    def submit(self, job: Job) -> "Future[Any]":
        task = day_task(solve_on_worker, job, self.cluster)
        future: Future[Any] = self._tasks.submit(task, parameters={}).wrapped_future
        return future

    def outcome(self, job: Job, returned: Any) -> Outcome:
        return outcome_of(job, returned)
