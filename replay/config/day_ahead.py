"""The day-ahead market, reliability commitment and settlement."""

from typing import Literal

from pydantic import Field

from replay.config.section import Section


class Reliability(Section):
    enabled: bool = True
    gap: float = Field(0.02, ge=0, lt=1)  # of the cost that is added, a small part of the whole
    offer_scale: float = Field(0.001, gt=0, le=1)
    lead_hours: float = Field(4, ge=0)  # before the day begins
    within_day_hours: int = Field(0, ge=0, le=24, strict=True)  # between runs; 0 is none
    days: int = Field(1, ge=1, le=7, strict=True)  # that the run on the day before covers
    sees: Literal["auto", "forecast", "actual"] = "auto"  # forecasts the day before, and no error within it


class LookAheadCommitment(Section):
    enabled: bool = False
    every_minutes: Literal[5, 10, 15, 20, 30, 60] = 15  # which is also the length of its periods
    hours: int = Field(3, ge=1, le=12, strict=True)
    sees: Literal["forecast", "actual"] = "forecast"
    stops: bool = True


class DayAhead(Section):
    enabled: bool = False  # market.commitment = "day-ahead" and `alone` also turn it on
    alone: bool = False
    look_ahead_hours: int = Field(12, ge=0, le=24, strict=True)
    lead_hours: float = Field(10, ge=0)
    gap: float = Field(0.001, ge=0, lt=1)
    time_limit_seconds: float = Field(300, gt=0)
    fixed_demand: Literal["auto", "bids", "forecast"] = "auto"
    watch_list: Literal["all"] | list[str] = "all"
    emergency_adder: float = Field(10_000, gt=0)
    stores: Literal["scheduled", "offers"] = "scheduled"
    reliability: Reliability = Reliability()
    look_ahead_commitment: LookAheadCommitment = LookAheadCommitment()


class Settlement(Section):
    enabled: bool = False  # a day-ahead market and metered output also turn it on
    period: Literal["interval", "hour", "weighted-hour"] = "interval"
    output: Literal["dispatched", "metered"] = "dispatched"
    rights: Literal["in-full", "from-rent"] = "in-full"
