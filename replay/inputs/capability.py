"""What each unit can do in each epoch, from its offer, its kind and its status."""

from dataclasses import dataclass

import numpy as np

from replay.arrays import Flags, Floats, known
from replay.inputs.fleet import Fleet
from replay.inputs.offers import Offers

PRODUCTS = ("reg", "spin", "online_sup", "offline_sup")
_REGULATION_MINUTES = 5


@dataclass(frozen=True)
class Capability:
    """Arrays are epochs x units. Limits are those that hold when the unit is on."""

    on: Flags
    floor_mw: Floats
    ceiling_mw: Floats
    emergency_floor_mw: Floats
    emergency_ceiling_mw: Floats
    schedule_mw: Floats  # NaN for none
    up_mw_per_min: Floats  # infinite if not known
    down_mw_per_min: Floats
    startup_mw: Floats
    shutdown_mw: Floats
    reserve_mw: dict[str, Floats]  # by product; 0 where it cannot be cleared
    reserve_price: dict[str, Floats]
    contingency_mw: Floats  # the most of the three contingency products together
    emergency_reserve_mw: Floats  # the same, for a unit on line that offers any, within its emergency ceiling


def capability_of(offers: Offers, fleet: Fleet, interval_minutes: float) -> Capability:
    offer, available = offers.columns, offers.available_mw
    on = (offer["committed"] == 1) & (available > 0)
    off = ~on & (available > 0)
    regulating = on & (offer["regulating"] == 1)
    whole_target = fleet.having("kind", "demand_response_1")
    intermittent = fleet.having("kind", "intermittent")

    def limit(column: str, otherwise: Floats, when: Flags | bool = True) -> Floats:
        return np.clip(np.where(when, known(offer[column], otherwise), otherwise), -available, available)

    zero = np.zeros(on.shape)
    ceiling = limit("reg_max_mw", limit("max_mw", zero), regulating)
    floor = np.minimum(limit("reg_min_mw", limit("min_mw", zero), regulating), ceiling)
    floor = np.where(whole_target, ceiling, floor)
    schedule = np.clip(offer["self_schedule_mw"], floor, ceiling)
    schedule = np.where(intermittent, known(schedule, ceiling), schedule)
    ceiling = np.where(intermittent, schedule, ceiling)

    up, down = (_ramp_rate(offer, fleet, way, regulating) for way in ("up", "down"))
    up, down = (np.where(whole_target | intermittent, np.inf, rate) for rate in (up, down))
    lowest = np.minimum(limit("emergency_min_mw", floor, ~regulating), floor)
    highest = np.maximum(limit("emergency_max_mw", ceiling, ~regulating), ceiling)
    span = np.where(whole_target, ceiling, ceiling - floor)
    deliverable = np.fmin(fleet.number("contingency_minutes") * up, offer["contingency_offer_mw"])
    # From a standstill a unit can give all of its output. Only one that states no limit is held to its range.
    from_standstill = off & np.isfinite(offer["contingency_offer_mw"])
    contingency = np.minimum(deliverable, np.where(from_standstill, np.maximum(ceiling, span), span))
    spinning = (
        on & ~whole_target & (np.isfinite(offer["spin_price"]) | np.isfinite(offer["online_sup_price"]))
    )
    regulation = np.fmin(
        np.minimum(_REGULATION_MINUTES * np.minimum(up, down), span / 2), offer["reg_offer_mw"]
    )
    online = np.where(whole_target, off, on)
    able = (regulating & ~whole_target, online, online, off)
    return Capability(
        on=on,
        floor_mw=floor,
        ceiling_mw=ceiling,
        emergency_floor_mw=lowest,
        emergency_ceiling_mw=highest,
        schedule_mw=np.where(on, schedule, np.nan),
        up_mw_per_min=up,
        down_mw_per_min=down,
        startup_mw=known(fleet.number("startup_mw"), np.maximum(floor, 2 * interval_minutes * up)),
        shutdown_mw=known(fleet.number("shutdown_mw"), np.maximum(floor, 2 * interval_minutes * down)),
        reserve_mw={
            product: np.where(can & np.isfinite(offer[f"{product}_price"]), most, 0)
            for product, can, most in zip(PRODUCTS, able, (regulation, *[contingency] * 3), strict=True)
        },
        reserve_price={product: known(offer[f"{product}_price"], 0) for product in PRODUCTS},
        contingency_mw=contingency,
        emergency_reserve_mw=np.where(spinning, np.minimum(deliverable, highest - floor), 0),
    )


def _ramp_rate(offer: dict[str, Floats], fleet: Fleet, way: str, regulating: Flags) -> Floats:
    standing = known(fleet.number(f"ramp_{way}_mw_per_min"), known(fleet.number("ramp_mw_per_min"), np.inf))
    rate = known(offer.get(f"ramp_{way}_mw_per_min", np.nan), known(offer["ramp_mw_per_min"], standing))
    return np.where(regulating, known(fleet.number("ramp_reg_mw_per_min"), rate), rate)
