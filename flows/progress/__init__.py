"""What a backtest tells while it runs."""

from replay.results.records import DayRecord


class Progress:
    """Says nothing. The terminal and Prefect each have their own."""

    done = count = 0  # days

    def stage(self, text: str) -> None:
        """What is being done now."""

    def say(self, text: str) -> None:
        """A step that stays on the screen."""

    def log(self, text: str) -> None:
        """A detail for a log that is kept."""

    def note(self, text: str) -> None:
        """Something that the user should know."""

    def begin_days(self, count: int) -> None:
        self.done, self.count = 0, count

    def day(self, record: DayRecord, *, attempted: bool) -> None:
        """A day is over. It was not attempted if it was up to date, or had a gap."""
        self.done += 1
