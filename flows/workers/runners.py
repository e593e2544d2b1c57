"""Choose where a run's days are solved."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import AbstractContextManager, closing, contextmanager
from contextvars import copy_context
from typing import TypeVar

from flows.progress import Progress
from flows.workers.one_day import Attempt, Job, Outcome, Runner, Solve, run_day, with_retries, workbench
from flows.workers.pool import Workers
from replay.config.operations import Cluster
from replay.results.records import DayRecord

T = TypeVar("T")


class Executor:
    """Carries out a backtest's steps and days as plain calls. Prefect's makes a task of each."""

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster

    def step(self, name: str, work: Callable[[], T]) -> T:
        return work()

    def day(self, solve: Solve, job: Job) -> Outcome:
        return with_retries(solve, self.cluster, job)

    def unattempted(self, record: DayRecord) -> None:
        """A day was up to date, or had a gap."""

    def on_cluster(self, attempt: Attempt, progress: Progress) -> AbstractContextManager[Runner]:
        from flows.workers.cluster import Dask, open_cluster

        return open_cluster(Dask(self.cluster), attempt, progress)


@contextmanager
def open_runner(executor: Executor, attempt: Attempt, progress: Progress) -> Iterator[Runner]:
    backtest = attempt.config.settings.backtest
    count = 1 if backtest.start_of_day == "chained" else min(backtest.workers, len(backtest.days))
    if executor.cluster.address:
        with executor.on_cluster(attempt, progress) as runner:
            yield runner
    elif count == 1:
        yield lambda jobs: (executor.day(run_day, job) for job in jobs)
    else:
        threads, workers = ThreadPoolExecutor(count), Workers(count)

        def side_by_side(jobs: Sequence[Job]) -> Iterator[Outcome]:
            if jobs:
                workbench.cache_clear()  # the workers load their own
            futures = [threads.submit(copy_context().run, executor.day, workers.solve, job) for job in jobs]
            return (future.result() for future in as_completed(futures))

        # The threads are waited for last: they end once their workers have.
        with threads, closing(workers):
            try:
                yield side_by_side
            finally:
                threads.shutdown(wait=False, cancel_futures=True)
