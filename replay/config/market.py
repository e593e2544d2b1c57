"""The market's rules and penalties."""

from datetime import date
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from replay.config.section import Section


class PenaltySteps(Section):
    """Part of a flow penalty. What is left out comes from the more general setting."""

    step1_pct: float | None = Field(None, ge=100)
    step1_price: float | None = Field(None, ge=0)
    step2_price: float | None = Field(None, ge=0)


class VoltageClass(PenaltySteps):
    max_kv: float = Field(gt=0)


class FlowPenalty(Section):
    step1_pct: float = Field(102, ge=100)
    step1_price: float = Field(1000, ge=0)
    step2_price: float = Field(2000, ge=0)
    hard: bool = False
    contingency: PenaltySteps = PenaltySteps()
    by_voltage: list[VoltageClass] = Field(default_factory=list)
    by_branch: dict[str, PenaltySteps] = Field(default_factory=dict)

    @model_validator(mode="after")
    def _steps_rise(self) -> Self:
        if self.step2_price < self.step1_price:
            raise ValueError("step2_price is below step1_price: the second step must cost at least as much")
        return self


class Reserves(Section):
    enabled: bool = True
    alpha: float = Field(0, ge=0, le=1)
    reg_shortage_price: float = Field(239, ge=0)
    operating_shortage_price: float = Field(1100, ge=0)
    demand_curves: Literal["flat", "built"] = "flat"
    min_generator_share: float = Field(0, ge=0, le=1)
    max_unit_share: float = Field(1, gt=0, le=1)
    deployed_flows: bool = False


class RampProducts(Section):
    enabled: bool = True
    from_net_load: bool = False
    uncertainty_mw: float = Field(0, ge=0)
    minutes: float = Field(10, gt=0, le=1_440)
    shortage_price: float = Field(5, ge=0)

    @model_validator(mode="after")
    def _uncertainty_counts(self) -> Self:
        if self.uncertainty_mw and not self.from_net_load:
            raise ValueError("uncertainty_mw is added to the change in net load: set from_net_load = true")
        return self


class GoodPractice(Section):
    """Penalties, in $/MWh, that decide which soft rule gives way first. None reaches a price."""

    energy_limit_penalty: float = Field(50_000, gt=0)
    reg_spin_penalty: float = Field(900, gt=0)
    generator_share_penalty: float = Field(800, gt=0)
    unit_share_penalty: float = Field(700, gt=0)
    deployment_penalty: float = Field(600, gt=0)
    self_schedule_penalty: float = Field(500, gt=0)
    margin_pct: float = Field(5, gt=0)


class DatedChange(Section):
    """Market keys that take other values from a day on."""

    model_config = ConfigDict(extra="allow")
    since: date = Field(alias="from")


_DATED_KEYS = ("price_cap", "flow_penalty", "reserves", "ramp_products", "good_practice", "pricing", "losses")


class Market(Section):
    areas: list[str] | None = Field(None, min_length=1)
    borders: Literal["node", "whole"] = "node"
    price_cap: float = Field(3500, gt=0)
    topology: Literal["exact", "daily"] = "exact"
    contingencies: Literal["listed", "all", "none"] = "listed"
    contingency_min_lodf: float = Field(0, ge=0, lt=1)
    islands: Literal["largest", "all"] = "largest"
    dead_price: float | None = None
    network_model: Literal["auto", "shift-factors", "angles"] = "auto"
    losses: Literal["given", "marginal", "piecewise", "none"] = "given"
    linearise_losses: Literal["converged", "once"] = "converged"
    loss_segments: int = Field(6, ge=1, le=50)
    pricing: Literal["lmp", "elmp", "ex-post"] = "lmp"
    commitment: Literal["given", "day-ahead"] = "given"
    ties: Literal["proportional", "any"] = "proportional"
    settled_minutes: Literal[5, 10, 15, 20, 30, 60] = 60
    ramps: Literal["hard", "priced"] = "hard"
    emergency_limits: bool = True
    flow_penalty: FlowPenalty = FlowPenalty()
    reserves: Reserves = Reserves()
    ramp_products: RampProducts = RampProducts()
    good_practice: GoodPractice = GoodPractice()
    change: list[DatedChange] = Field(default_factory=list)

    @model_validator(mode="after")
    def _changes_hold(self) -> Self:
        for change in self.change:
            for key in change.model_extra or {}:
                if key not in _DATED_KEYS:
                    raise ValueError(f"'{key}' cannot change by date. These can: {', '.join(_DATED_KEYS)}")
            self.on(change.since)
        return self

    def on(self, day: date) -> "Market":
        """The rules in force on a market day."""
        keys = self.model_dump(exclude={"change"})
        for change in sorted(self.change, key=lambda change: change.since):
            if change.since <= day:
                keys = _merged(keys, change.model_extra or {})
        return Market.model_validate(keys)


def _merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    merged = dict(base)
    for key, value in changes.items():
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _merged(base[key], value) if nested else value
    return merged
