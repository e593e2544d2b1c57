"""The progress bar of a terminal or a notebook. Users' text is never read as markup."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress as bars
from rich.console import Console

from flows.progress import Progress
from replay.results.records import DayRecord


class _Bar(Progress):
    def __init__(self, bar: bars.Progress) -> None:
        self._bar = bar
        self._task = bar.add_task("Starting", total=None, count="")

    def stage(self, text: str) -> None:
        self._bar.update(self._task, description=text[:60])

    def say(self, text: str) -> None:
        self._bar.console.print(text)

    def note(self, text: str) -> None:
        self._bar.console.print(text, style="yellow")

    def begin_days(self, count: int) -> None:
        super().begin_days(count)
        self._bar.reset(self._task, total=count, description="Solving", count=f"0/{count} days")

    def day(self, record: DayRecord, *, attempted: bool) -> None:
        super().day(record, attempted=attempted)
        self._bar.update(self._task, completed=self.done, count=f"{self.done}/{self.count} days")


@contextmanager
def progress_bar() -> Iterator[Progress]:
    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TextColumn("{task.fields[count]}", markup=False),
        bars.TimeRemainingColumn(),
    )
    with bars.Progress(
        *columns,
        console=Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True),
        transient=True,
        refresh_per_second=4,
        redirect_stdout=False,
        redirect_stderr=False,
        speed_estimate_period=3600,
    ) as bar:
        yield _Bar(bar)
