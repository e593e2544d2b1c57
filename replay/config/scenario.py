"""What-if changes. They act on a day as it is loaded, and leave the store as it is."""

from typing import Literal, Self

from pydantic import Field, model_validator

from replay.config.backtest import DayOrMoment
from replay.config.section import Section


class Timed(Section):
    """A change from `start` up to, but not including, `end`. A missing one is open."""

    start: DayOrMoment | None = None
    end: DayOrMoment | None = None


class ScaleLoad(Timed):
    factor: float = Field(ge=0)
    area: str | None = None
    bus: str | None = None


class ScaleOffers(Timed):
    factor: float = Field(gt=0)
    fuel: str | None = None
    unit: str | None = None


class Outage(Timed):
    element: Literal["branch", "unit", "link"]
    name: str
    available_mw: float | None = Field(None, ge=0)
    known_at: DayOrMoment | None = None

    @model_validator(mode="after")
    def _only_units_are_derated(self) -> Self:
        if self.available_mw and self.element != "unit":
            raise ValueError("only a unit can be derated: leave out available_mw, or use scenario.rating")
        return self


class Rating(Section):
    branch: str
    rate_a_mw: float | None = Field(None, ge=0)
    rate_b_mw: float | None = Field(None, ge=0)


class Scenario(Section):
    load: Literal["actual", "forecast"] = "actual"
    interchange: Literal["actual", "scheduled"] = "actual"
    scale_load: list[ScaleLoad] = Field(default_factory=list)
    scale_offers: list[ScaleOffers] = Field(default_factory=list)
    outage: list[Outage] = Field(default_factory=list)
    rating: list[Rating] = Field(default_factory=list)
