"""The rules of each run, in the order in which they are asked. Real time and day-ahead share them."""

from pkgutil import resolve_name
from typing import Any

from replay.rules.base.rule import Rule


def _rules(*names: str) -> tuple[type[Rule[Any]], ...]:
    return tuple(resolve_name(f"replay.rules.{name}") for name in names)


DISPATCH = _rules(
    "offers:EnergyOffers",
    "balance:Balance",
    "angles:AngleBalance",
    "flow_offsets:GivenOffsets",
    "flow_offsets:MeasuredOffsets",
    "piecewise_losses:PiecewiseLosses",
    "losses:GivenLosses",
    "losses:MarginalLosses",
    "relief:Relief",
    "flow_limits:FlowLimits",
    "watched_flows:WatchedFlows",
    "demand_bids:DemandBids",
    "scarcity:Scarcity",
    "reserves:ReserveOffers",
    "reserve_blocks:ReserveBlocks",
    "requirements:Requirements",
    "risks:RiskCover",
    "reserve_sharing:ReserveSharing",
    "reserve_prices:ReservePrices",
    "generic_constraints:GenericConstraints",
    "ramps:Ramps",
    "priced_ramps:PricedRamps",
    "ramp_products:RampProducts",
    "moves:Moves",
    "emergency:EmergencyLimits",
    "islands:DroppedIslands",
    "dead_nodes:DeadNodes",
    "self_schedules:SelfSchedules",
    "deployments:Deployments",
    "shares:GeneratorShare",
    "shares:UnitShares",
    "storage:StoredEnergy",
    "efficiency:EfficiencyCurves",
    "turnaround:Turnaround",
    "own_constraints:OwnConstraints",
    "paths:BidPaths",
    "good_practice:GoodPractice",
    "price_weights:PriceWeights",
)
AIMING = _rules("aiming:Aiming")  # goes first, where intervals follow each other
ELMP = DISPATCH + _rules("elmp:FractionalCommitment")
