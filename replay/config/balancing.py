"""What the balancing report assumes. None of it changes a dispatch."""

from typing import Literal, Self

from pydantic import Field, model_validator

from replay.config.section import Section

# NERC's bounds on the one-minute frequency error, in Hz.
EPSILON_1_HZ = {"eastern": 0.018, "western": 0.0228, "ercot": 0.030, "quebec": 0.021}


class Balancing(Section):
    """Biases are in MW for each 0.1 Hz. NERC writes them negative, and either sign means the same."""

    enabled: bool | None = None  # by default, on with the area_control table or any other key
    frequency_hz: float = Field(60, ge=40, le=70)
    bias_mw: float | None = None
    interconnection: Literal["eastern", "western", "ercot", "quebec"] | None = None
    epsilon_1_hz: float | None = Field(None, gt=0, lt=1)
    l10_mw: float | None = Field(None, gt=0)
    epsilon_10_hz: float | None = Field(None, gt=0, lt=1)
    interconnection_bias_mw: float | None = None
    regulation_minutes: int = Field(30, ge=2, le=240, strict=True)
    farms: list[str] | None = None
    schedule: Literal["auto", "awards", "last-hour", "true"] = "auto"
    price_slope: float | None = Field(None, ge=0)

    @model_validator(mode="after")
    def _limits_are_whole(self) -> Self:
        if 0 in (self.bias_mw, self.interconnection_bias_mw):
            raise ValueError("a frequency bias cannot be 0. Give it in MW for each 0.1 Hz")
        if (self.epsilon_10_hz is None) != (self.interconnection_bias_mw is None):
            raise ValueError("L10 needs both epsilon_10_hz and interconnection_bias_mw. Give both, or l10_mw")
        if self.l10_mw and self.epsilon_10_hz:
            raise ValueError("l10_mw and epsilon_10_hz both set L10. Keep one")
        if self.interconnection and self.epsilon_1_hz:
            raise ValueError("interconnection and epsilon_1_hz both set the bound of CPS1. Keep one")
        if abs(self.bias_mw or 0) > abs(self.interconnection_bias_mw or float("inf")):
            raise ValueError("bias_mw is larger than interconnection_bias_mw, which includes it. Swap them")
        return self

    @property
    def epsilon_1(self) -> float | None:
        return EPSILON_1_HZ[self.interconnection] if self.interconnection else self.epsilon_1_hz
