"""The days that teach a market's congestion."""

from datetime import date, timedelta
from typing import NamedTuple, Self

from pydantic import Field, model_validator

from replay.config.section import Section

MAX_LEARNING_DAYS = 366
CLOCK_KEYS = {"timezone", "interpolation", "interchange_ramp_minutes"}  # of [backtest]: learning heeds these


class Window(NamedTuple):
    """Learning days. Both ends count."""

    first: date
    last: date

    @property
    def days(self) -> list[date]:
        return [self.first + timedelta(offset) for offset in range((self.last - self.first).days + 1)]

    def __str__(self) -> str:
        return f"{self.first} to {self.last}"


class Learn(Section):
    start: date | None = None
    end: date | None = None
    days: int | None = Field(None, ge=1, le=MAX_LEARNING_DAYS, strict=True)
    every: int = Field(1, ge=1, le=MAX_LEARNING_DAYS, strict=True)

    @model_validator(mode="after")
    def _one_way(self) -> Self:
        if self.days is not None:
            if self.start or self.end:
                raise ValueError("give either start and end, or days for a rolling window, and not both")
        elif self.start is None or self.end is None:
            raise ValueError("give start and end, the first and last day to learn from, or else days = 30")
        elif self.end < self.start:
            raise ValueError("end is before start: swap them")
        elif (self.end - self.start).days >= MAX_LEARNING_DAYS:
            raise ValueError(f"learn from at most {MAX_LEARNING_DAYS} days: start later")
        elif self.every != 1:
            raise ValueError("every is for a rolling window: set days in place of start and end")
        return self

    def window(self, day: date) -> Window:
        """What a replayed day learns from. It does not depend on the period, so a longer run reuses it."""
        if self.days is None:
            assert self.start and self.end
            return Window(self.start, self.end)
        first_served = day - timedelta((day.toordinal() - 1) % self.every)  # weeks begin on Monday
        return Window(first_served - timedelta(self.days), first_served - timedelta(1))

    def windows(self, replayed: list[date]) -> dict[Window, list[date]]:
        """Each window, with the replayed days that learn from it."""
        found: dict[Window, list[date]] = {}
        for day in replayed:
            found.setdefault(self.window(day), []).append(day)
        return found

    def overlap(self, replayed: list[date]) -> str | None:
        """A complaint, if a day would teach its own replay."""
        if self.start and self.end and (both := [day for day in replayed if self.start <= day <= self.end]):
            return (
                f"learn: the learning days overlap the backtest, from {both[0]} to {both[-1]}. A day cannot "
                "teach its own replay: move learn.start and learn.end off the backtest, or set learn.days."
            )
        return None
