"""Solve one market day, in whichever process is given it."""

import errno
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import lru_cache, partial
from pathlib import Path
from uuid import uuid4

from threadpoolctl import threadpool_limits

from flows.workers.learnt import LearntDays
from replay.config.operations import Cluster
from replay.config.settings import Config
from replay.errors import DayError, InputError, ReplayError
from replay.inputs.loading import DayLoader
from replay.results.day_result import DayResult, DayState, Unsolved
from replay.results.ledger import Ledger
from replay.results.records import DayRecord
from replay.results.writer import write_day, write_files
from replay.simulation.loading import MarketDay, early_steps, load_day
from replay.store import Store

NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class PassingFault(ReplayError):
    """A fault of the machine and not of the data, which another try may get past."""


@dataclass(frozen=True)
class Attempt:
    """One run of the command into a folder."""

    folder: Path
    config: Config = field(compare=False, repr=False)
    token: str = field(default_factory=lambda: uuid4().hex)


@dataclass(frozen=True)
class Job:
    """All that a worker is told. It reads the rest from the run's folder."""

    attempt: Attempt
    day: date
    fingerprint: str
    follows: date | None  # the day whose closing state this one starts from
    starts_from: str  # that state's digest
    steps: tuple[str, ...] = ()  # with any, it ends after the first, and its outcome has the job that follows
    spent: Mapping[str, float] = field(default_factory=dict)  # seconds by stage, in the jobs before it

    def in_steps(self) -> "Job":
        return replace(self, steps=early_steps(self.attempt.config.settings))


@dataclass(frozen=True)
class Outcome:
    record: DayRecord
    draft: str | None = None  # where the day's files wait to be accepted
    then: Job | None = None  # the rest of the day, after a step


Solve = Callable[[Job], Outcome]
Runner = Callable[[Sequence[Job]], Iterator[Outcome]]  # gives outcomes as they come


class Workbench:
    """What the days of a run share within a process."""

    def __init__(self, attempt: Attempt) -> None:
        config = attempt.config
        self.learnt = LearntDays(attempt.folder, config) if config.settings.learn else None
        self._load = (
            self.learnt.load
            if self.learnt
            else partial(load_day, DayLoader(Store.open(attempt.folder), config.settings, config.file.parent))
        )
        self._kept: dict[date, MarketDay] = {}

    def load(self, day: date) -> MarketDay:
        return self._kept.pop(day) if day in self._kept else self._load(day)

    def keep(self, day: date, inputs: MarketDay) -> None:
        """Save loading the first day twice. Later ones are not kept, as memory would grow with the period."""
        self._kept = self._kept or {day: inputs}

    def hold(self, day: date, inputs: MarketDay) -> None:
        """For the day's next step."""
        self._kept = {day: inputs}


@lru_cache(maxsize=1)
def workbench(attempt: Attempt) -> Workbench:
    return Workbench(attempt)


def clear_markets(inputs: MarketDay, state: DayState | None) -> DayResult:
    """The steps of a market day. Those before real time are kept as they finish."""
    from replay.simulation.chain import (
        solve_markets,
    )  # imports Pyomo, which a run with nothing new never needs

    return solve_markets(inputs, state)


def _clear_step(inputs: MarketDay, state: DayState | None, step: str) -> None:
    from replay.simulation.chain import solve_step

    solve_step(inputs, state, step)


def run_day(job: Job) -> Outcome:
    """Solve a day into a draft. A fault that is the day's own comes back as a failed record."""
    try:
        return _solve(job)
    except DayError as error:
        return failure(job.day, str(error))
    except InputError:
        raise
    except (OSError, MemoryError) as error:
        if isinstance(error, OSError) and error.errno in NO_SPACE:
            raise
        raise PassingFault(str(error) or "the machine ran out of memory") from error
    except Exception as error:
        trace = job.attempt.folder / "days" / f"{job.day}.traceback.txt"
        trace.parent.mkdir(exist_ok=True)
        trace.write_text(traceback.format_exc(), encoding="utf-8")
        return failure(job.day, f"unexpected {type(error).__name__}: {error}. The details are in {trace}.")


def failure(day: date, error: str) -> Outcome:
    return Outcome(DayRecord(day=day, status="failed", error=error))


def with_retries(solve: Solve, cluster: Cluster, job: Job) -> Outcome:
    for _ in range(cluster.retries):
        try:
            return solve(job)
        except PassingFault:
            time.sleep(cluster.retry_seconds)
    try:
        return solve(job)
    except PassingFault as fault:
        return given_up(job, fault)


def given_up(job: Job, fault: object) -> Outcome:
    return failure(job.day, f"{fault}. The same command tries the day again.")


def _solve(job: Job) -> Outcome:
    began = time.perf_counter()
    ledger = Ledger(job.attempt.folder)
    inputs = workbench(job.attempt).load(job.day)
    if inputs.fingerprint != job.fingerprint:
        raise DayError(
            "the worker finds other inputs than the run did. Install the same release of market-replay "
            "on every worker, and change no file while the run lasts."
        )
    state = ledger.state(job.follows) if job.follows else None
    inputs, loaded = replace(inputs, kept_in=ledger.steps(job.day)), time.perf_counter()

    def spent(**seconds: float) -> dict[str, float]:
        return {stage: round(job.spent.get(stage, 0) + more, 3) for stage, more in seconds.items()}

    try:
        # On vectors this short, more threads only spin, and would make rounding depend on the machine.
        with threadpool_limits(1, "blas"):
            if job.steps:
                _clear_step(inputs, state, job.steps[0])
                workbench(job.attempt).hold(job.day, inputs)
                so_far = spent(load=loaded - began, solve=time.perf_counter() - loaded)
                rest = replace(job, steps=job.steps[1:], spent=so_far)
                return Outcome(DayRecord(day=job.day, status="solved"), then=rest)
            result = clear_markets(inputs, state)
            if learnt := workbench(job.attempt).learnt:
                result = learnt.completed(job.day, result, partial(clear_markets, state=state))
    except Unsolved as error:
        draft = ledger.new_draft()
        files = write_files(draft, error.files)
        return Outcome(DayRecord(day=job.day, status="failed", error=str(error), files=files), draft.name)
    solved = time.perf_counter()
    draft = ledger.new_draft()
    tables, ends_with = write_day(draft, result)
    files = write_files(draft, result.files)
    written = time.perf_counter()
    stages = spent(load=loaded - began, solve=solved - loaded, write=written - solved)
    record = DayRecord(
        day=job.day,
        status="solved",
        seconds=round(sum(stages.values()), 3),
        notes=result.notes,
        facts=result.facts,
        stages=stages,
        fingerprint=job.fingerprint,
        starts_from=job.starts_from,
        ends_with=ends_with,
        tables=tables,
        files=files,
    )
    return Outcome(record, draft.name)
