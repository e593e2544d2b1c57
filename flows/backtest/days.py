"""Decide which days need solving, and see them solved."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date

from flows.progress import Progress
from flows.results.result import on_day
from flows.workers.one_day import Attempt, Job, Runner, failure, workbench
from flows.workers.runners import Executor
from replay.errors import DayError, InputError
from replay.results.ledger import Ledger
from replay.results.records import DayRecord


@dataclass
class Days:
    attempt: Attempt
    progress: Progress
    executor: Executor
    records: dict[date, DayRecord] = field(default_factory=dict)
    reused: set[date] = field(default_factory=set)
    _fingerprints: dict[date, str] = field(default_factory=dict)
    _gaps: dict[date, str] = field(default_factory=dict)

    @property
    def _days(self) -> list[date]:
        return self.attempt.config.settings.backtest.days

    @property
    def _ledger(self) -> Ledger:
        return Ledger(self.attempt.folder)

    @property
    def _chained(self) -> bool:
        return self.attempt.config.settings.backtest.start_of_day == "chained"

    def check(self) -> None:
        """Load every day, so that bad input stops the run before anything is solved."""
        bench = workbench(self.attempt)
        for day in self._days:
            self.progress.stage(f"Checking {day}")
            try:
                inputs = bench.load(day)
            except DayError as error:
                self._gaps[day] = str(error)
                continue
            self._fingerprints[day] = inputs.fingerprint
            last = self._ledger.solved(day)
            if last is None or last.fingerprint != inputs.fingerprint:
                bench.keep(day, inputs)
        if not self._fingerprints:
            day, gap = next(iter(self._gaps.items()))
            others = f"\nThe other {len(self._gaps) - 1:,} days cannot be solved either."
            raise InputError(on_day(day, gap) + (others if len(self._gaps) > 1 else ""))

    def hide_stale(self) -> None:
        """Take out of sight each day that is not known to be up to date, even if the run then stops."""
        current, before, known = [], None, True
        for day in self._days:
            if day in self._gaps:
                before, known = None, True
                continue
            before = self._up_to_date(self._job(day, before)) if known else None
            known = before is not None or not self._chained
            if before:
                current.append(day)
        self._ledger.hide_all_but(current)
        self.progress.log(
            f"The period is {self._days[0]} to {self._days[-1]}. Days: {len(self._days):,}, "
            f"of which {len(current):,} up to date and {len(self._gaps):,} with a gap."
        )

    def solve(self, runner: Runner) -> None:
        self.progress.begin_days(len(self._days))
        jobs = self._unsolved()
        # A chained day's job can be made only when the day before is over.
        for batch in ([job] for job in jobs) if self._chained else [list(jobs)]:
            for outcome in runner(batch):
                if outcome.draft and outcome.record.status == "solved":
                    self._ledger.accept(outcome.record, outcome.draft)
                else:
                    self._ledger.fail(outcome.record, outcome.draft)
                self._finish(outcome.record, attempted=True)

    def _unsolved(self) -> Iterator[Job]:
        before = None
        for day in self._days:
            if day in self._gaps:
                record = failure(day, self._gaps[day]).record
                self._ledger.fail(record)
                self._finish(record, attempted=False)
            elif kept := self._up_to_date(job := self._job(day, before)):
                self._ledger.show(kept)
                self.reused.add(day)
                self._finish(kept, attempted=False)
            else:
                yield job
            before = self.records.get(day)

    def _job(self, day: date, before: DayRecord | None) -> Job:
        follows, digest = None, ""
        if self._chained and before and before.status == "solved":
            follows, digest = before.day, before.ends_with
        return Job(self.attempt, day, self._fingerprints[day], follows, digest)

    def _up_to_date(self, job: Job) -> DayRecord | None:
        last = self._ledger.solved(job.day)
        same = last and (last.fingerprint, last.starts_from) == (job.fingerprint, job.starts_from)
        return last if same else None

    def _finish(self, record: DayRecord, *, attempted: bool) -> None:
        self.records[record.day] = record
        if not attempted:
            self.executor.unattempted(record)
        self.progress.day(record, attempted=attempted)
