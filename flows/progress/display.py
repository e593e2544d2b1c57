"""How progress is shown, by where it goes."""

import logging
import sys
from contextlib import AbstractContextManager, nullcontext

from flows.progress import Progress
from replay.results.records import DayRecord


class _Logged(Progress):
    def note(self, text: str) -> None:
        logging.getLogger("flows").warning("%s", text)


class _Lines(Progress):
    """For a log file or a pipe: a line for each day attempted."""

    def note(self, text: str) -> None:
        print(text, file=sys.stderr)

    say = note

    def day(self, record: DayRecord, *, attempted: bool) -> None:
        super().day(record, attempted=attempted)
        if attempted:
            spent = f" in {record.seconds:.1f} s" if record.status == "solved" else ""
            self.note(f"{record.day} {record.status}{spent} ({self.done}/{self.count})")


def shown(wanted: bool) -> AbstractContextManager[Progress]:
    """A progress bar on a terminal or in a notebook, plain lines elsewhere, or nothing but logged notes."""
    if not wanted:
        return nullcontext(_Logged())
    if not (sys.stderr.isatty() or "ipykernel" in sys.modules):
        return nullcontext(_Lines())
    from flows.progress.bar import progress_bar

    return progress_bar()
