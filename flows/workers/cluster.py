"""Solve days on a Dask cluster whose workers share the run's folder."""

import logging
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any
from uuid import uuid4

from distributed import Client, Future, KilledWorker, wait
from distributed.comm.addressing import get_address_host_port

from flows.progress import Progress
from flows.workers.one_day import Attempt, Job, Outcome, Runner, given_up, run_day, with_retries, workbench
from replay import __version__
from replay.config.operations import Cluster
from replay.digest import code_digest
from replay.errors import InputError, ReplayError, some
from replay.results.manifest import MANIFEST

_one_at_a_time = threading.Lock()


class Dask:
    """How days reach the cluster: here, as plain calls."""

    def __init__(self, cluster: Cluster) -> None:
        self.cluster = cluster

    def connect(self, stack: ExitStack) -> Client:
        self.client = Client(self.cluster.address, timeout=self.cluster.wait_seconds, set_as_default=False)
        stack.enter_context(self.client)
        return self.client

    def first(self, job: Job) -> Job:
        """What a day begins with: here, all of it."""
        return job

    def submit(self, job: Job) -> "Future[Any]":
        work = partial(with_retries, solve_on_worker, self.cluster, job)
        future: Future[Any] = self.client.submit(work, key=f"market-day-{job.day}-{uuid4().hex}")
        return future

    def outcome(self, job: Job, returned: Any) -> Outcome:
        assert isinstance(returned, Outcome)
        return returned


def solve_on_worker(job: Job) -> Outcome:
    with _one_at_a_time:  # Pyomo and HiGHS are not safe under threads
        return run_day(job)


@contextmanager
def open_cluster(dask: Dask, attempt: Attempt, progress: Progress) -> Iterator[Runner]:
    """Connect when the first day needs solving, so that a run with nothing new needs no cluster."""
    clients: list[Client] = []

    def solve(jobs: Sequence[Job]) -> Iterator[Outcome]:
        if jobs and not clients:
            progress.stage("Reaching the cluster")
            clients.append(_connected(dask, stack))
            _check_workers(clients[0], dask.cluster, attempt.folder, progress)
            progress.stage("Solving")
        pending = {dask.submit(job): job for job in map(dask.first, jobs)}
        while pending:
            for future in _finished(clients[0], dask.cluster, list(pending)):
                outcome = _outcome(dask, pending.pop(future), future)
                if outcome.then:
                    pending[dask.submit(outcome.then)] = outcome.then
                else:
                    yield outcome

    with ExitStack() as stack:
        # Dask logs a lost scheduler with tracebacks, and the run says so itself.
        for log in map(logging.getLogger, ("distributed", "distributed.client")):
            stack.callback(log.setLevel, log.level)
            log.setLevel(logging.CRITICAL + 1)
        yield solve
        for client in clients:
            with suppress(OSError):
                client.run(lambda: workbench.cache_clear(), on_error="ignore")


def _connected(dask: Dask, stack: ExitStack) -> Client:
    try:
        get_address_host_port(str(dask.cluster.address))  # a client that is given a bad one ends noisily
        return dask.connect(stack)
    except (OSError, ValueError) as error:
        cause = "it gives no answer" if isinstance(error, OSError) else error
        raise InputError(
            f"cluster.address: no Dask scheduler can be reached at {dask.cluster.address}: {cause}. "
            "Start one, correct the address (tcp://host:8786), or leave the key out to solve on this machine."
        ) from None


def _check_workers(client: Client, cluster: Cluster, folder: Path, progress: Progress) -> None:
    try:
        client.wait_for_workers(1, timeout=cluster.wait_seconds)
    except TimeoutError:
        raise _no_workers(cluster) from None
    found = client.run(_surroundings, folder, on_error="return")
    # A worker that has just died is no fault of the set-up.
    found = {worker: seen for worker, seen in found.items() if not isinstance(seen, OSError)}
    if others := [w for w, seen in found.items() if isinstance(seen, Exception) or seen[0] != code_digest()]:
        raise InputError(
            f"Dask workers {some(others)} lack market-replay {__version__} as it is here. Install it "
            "on them, and start them in a folder that holds no flows/ or replay.py of your own."
        )
    if apart := [worker for worker, seen in found.items() if not seen[1]]:
        raise InputError(
            f"Dask workers {some(apart)} do not see {folder}. Mount it there under the same path."
        )
    if max(client.nthreads().values(), default=1) > 1:
        progress.note(
            "A Dask worker solves one day at a time, whatever its threads. "
            "To use every core, start workers with --nworkers N --nthreads 1."
        )


def _surroundings(folder: Path) -> tuple[str, bool]:
    return code_digest(), (folder / MANIFEST).is_file()


def _finished(client: Client, cluster: Cluster, futures: list["Future[Any]"]) -> list["Future[Any]"]:
    """Wait for some futures, but not for ever on a cluster that has lost its workers or its scheduler."""
    staffed = time.monotonic()
    while not (done := [future for future in futures if future.done()]):
        try:
            with client.as_current():
                wait(futures, timeout=1, return_when="FIRST_COMPLETED")
        except TimeoutError:
            if _has_workers(client, cluster):
                staffed = time.monotonic()
            elif time.monotonic() - staffed > cluster.wait_seconds:
                raise _no_workers(cluster) from None
        except CancelledError:
            raise _lost(cluster) from None
    return done


def _has_workers(client: Client, cluster: Cluster) -> bool:
    if client.status != "running":
        raise _lost(cluster)
    try:
        return bool(client.nthreads())
    except OSError:
        raise _lost(cluster) from None


def _outcome(dask: Dask, job: Job, future: "Future[Any]") -> Outcome:
    try:
        returned = future.result()
    except KilledWorker:
        return given_up(
            job, "each Dask worker that took the day died. If memory ran out, give the workers more"
        )
    except CancelledError:
        raise _lost(dask.cluster) from None
    return dask.outcome(job, returned)


def _no_workers(cluster: Cluster) -> ReplayError:
    return ReplayError(
        f"The Dask scheduler at {cluster.address} has had no worker for {cluster.wait_seconds:g} s. "
        "Finished days are kept: start a worker, and run the same command again."
    )


def _lost(cluster: Cluster) -> ReplayError:
    return ReplayError(
        f"The Dask scheduler at {cluster.address} was lost. "
        "Finished days are kept: start it, and run the same command again."
    )
