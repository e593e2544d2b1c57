"""What the report scores and shows."""

from typing import Literal, Self

from pydantic import Field, model_validator

from replay.config.section import Section

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")


class Thresholds(Section):
    """Limits that a run must keep. One that cannot be measured counts as broken."""

    max_mae: float | None = Field(None, ge=0)
    max_rmse: float | None = Field(None, ge=0)
    max_bias: float | None = Field(None, ge=0)
    max_p95: float | None = Field(None, ge=0)
    min_correlation: float | None = Field(None, ge=-1, le=1)
    min_within_1: float | None = Field(None, ge=0, le=1)
    min_within_5: float | None = Field(None, ge=0, le=1)
    min_skill: float | None = Field(None, le=1)
    max_dispatch_error: float | None = Field(None, ge=0)


class Report(Section):
    title: str | None = None
    currency: str = Field("$", min_length=1, max_length=12)
    hubs: list[str] | None = None
    spreads: list[tuple[str, str]] | None = None
    spike_price: float = 100
    peak_start_hour: int = Field(6, ge=0, le=23)
    peak_end_hour: int = Field(22, ge=1, le=24)
    peak_days: list[Weekday] = Field(default_factory=lambda: list(WEEKDAYS[:5]))
    diagnosis: bool = True
    thresholds: Thresholds = Thresholds()

    @model_validator(mode="after")
    def _peak_runs_forward(self) -> Self:
        if self.peak_end_hour <= self.peak_start_hour:
            raise ValueError("peak_end_hour must be after peak_start_hour")
        return self
