"""The period of a backtest, its clock, and how its days and intervals are joined."""

from datetime import UTC, date, datetime, time, timedelta
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

from pydantic import BeforeValidator, Field, field_validator, model_validator

from replay.config.section import Section
from replay.errors import suggestion

MAX_DAYS = 3_660
MAX_LOOK_AHEAD_MINUTES = 1_440


def _day_or_moment(value: object) -> object:
    """Keep a day apart from its midnight: as an end, one is the whole day and the other one interval."""
    if isinstance(value, str):
        try:
            return date.fromisoformat(value) if len(value) <= 10 else datetime.fromisoformat(value)
        except ValueError:
            pass
    if not isinstance(value, date):
        raise ValueError("write a day as 2024-07-01, or a time as 2024-07-01T00:05:00")
    return value


DayOrMoment = Annotated[datetime | date, BeforeValidator(_day_or_moment)]


class Backtest(Section):
    start: DayOrMoment
    end: DayOrMoment
    timezone: str = "EST"
    interval_minutes: int = Field(5, gt=0, strict=True)
    horizon: Literal["interval", "day"] | int = "interval"
    start_of_day: Literal["chained", "warmup", "actual"] = "chained"
    warmup_minutes: int = Field(120, gt=0, le=1_440)
    ramp_from: Literal["simulated", "actual"] = "simulated"
    interpolation: Literal["smooth", "hold"] = "smooth"
    interchange_ramp_minutes: float | None = Field(None, ge=0, le=60)
    workers: int = Field(1, ge=1, le=256)
    synthetic: bool = False

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, name: str) -> str:
        try:
            ZoneInfo(name)
        except (ZoneInfoNotFoundError, ValueError, OSError):
            hint = suggestion(name, available_timezones()) or " Use a name such as EST or America/New_York."
            raise ValueError(f"'{name}' is not a time zone.{hint}") from None
        return name

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if 60 % self.interval_minutes:
            raise ValueError("interval_minutes must divide 60, as 5, 15 and 60 do")
        if isinstance(self.horizon, int) and (
            not 0 < self.horizon <= MAX_LOOK_AHEAD_MINUTES or self.horizon % self.interval_minutes
        ):
            raise ValueError(
                f"a horizon in minutes must be a multiple of interval_minutes, up to {MAX_LOOK_AHEAD_MINUTES}"
            )
        if self.horizon == "day" and self.ramp_from == "actual":
            raise ValueError('horizon = "day" solves all intervals at once: leave out ramp_from = "actual"')
        for key, moment in (("start", self.begins), ("end", self.ends)):
            if (moment - self.midnight(self.day_of(moment))) % self.interval:
                raise ValueError(f"{key} must be the start of a {self.interval_minutes}-minute interval")
        if self.ends <= self.begins:
            raise ValueError("end is before start: swap them")
        if (self.ends - self.begins).days > MAX_DAYS:
            raise ValueError(f"a run covers at most {MAX_DAYS:,} days: split the period")
        return self

    @property
    def zone(self) -> ZoneInfo:
        return ZoneInfo(self.timezone)

    @property
    def interval(self) -> timedelta:
        return timedelta(minutes=self.interval_minutes)

    @property
    def begins(self) -> datetime:
        """The start of the first interval, in UTC."""
        return self.moment(self.start)

    @property
    def ends(self) -> datetime:
        """The end of the last interval, in UTC."""
        if isinstance(self.end, datetime):
            return self.moment(self.end) + self.interval
        return self.midnight(self.end + timedelta(days=1))

    @property
    def days(self) -> list[date]:
        first, last = self.day_of(self.begins), self.day_of(self.ends - self.interval)
        return [first + timedelta(days=offset) for offset in range((last - first).days + 1)]

    def moment(self, value: datetime | date) -> datetime:
        """Read a day or a time on the market's clock, and give it in UTC."""
        if not isinstance(value, datetime):
            return self.midnight(value)
        return (value if value.tzinfo else value.replace(tzinfo=self.zone)).astimezone(UTC)

    def midnight(self, day: date) -> datetime:
        return datetime.combine(day, time(), self.zone).astimezone(UTC)

    def day_of(self, moment: datetime) -> date:
        return moment.astimezone(self.zone).date()

    def span(self, day: date) -> tuple[datetime, datetime]:
        """The part of a market day that the backtest covers, in UTC. The end is exclusive."""
        return max(self.midnight(day), self.begins), min(self.midnight(day + timedelta(days=1)), self.ends)
