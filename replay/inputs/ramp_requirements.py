"""The ramp that the market keeps in hand, as a table gives it or as the net load calls for it."""

from dataclasses import dataclass

import numpy as np

from replay.arrays import Floats, Ints, known
from replay.inputs.day import DayInputs
from replay.inputs.members import read_members
from replay.inputs.products import MARKET
from replay.store import Store

DIRECTIONS = ("up", "down")


@dataclass(frozen=True)
class RampRequirements:
    names: list[tuple[str, str]]  # zone and direction
    of_step: Ints  # each step's place among the names
    step_mw: Floats  # intervals x steps
    step_price: Floats


def read_ramp_requirements(store: Store, inputs: DayInputs, notes: list[str]) -> RampRequirements | None:
    rules = inputs.market.ramp_products
    if not (rules.enabled and (rules.from_net_load or store.has("ramp_requirements"))):
        return None
    rows = read_members(store, "ramp_requirements", inputs.intervals)
    steps = [(zone or MARKET, direction) for zone, direction in rows.names("zone", "direction")]
    mw, price = rows.number("mw"), rows.number("price", rules.shortage_price)
    if rules.from_net_load:
        change = _net_load_change(inputs, rules.minutes)
        for direction, needed in zip(DIRECTIONS, (change, -change), strict=True):
            stated = rows.given[:, [step == (MARKET, direction) for step in steps[: len(rows)]]].any(axis=1)
            steps.append((MARKET, direction))
            mw = np.column_stack([mw, np.maximum(needed + rules.uncertainty_mw, 0) * ~stated])
            price = np.column_stack([price, np.full(len(mw), rules.shortage_price)])
    names = sorted(set(steps))
    return RampRequirements(names, np.array([names.index(step) for step in steps], dtype=int), mw, price)


def _net_load_change(inputs: DayInputs, minutes: float) -> Floats:
    """By interval: over the next minutes. Past the last interval, it goes on as it did into that one."""
    can, intermittent = inputs.capability, inputs.fleet.having("kind", "intermittent")
    weather = known(can.schedule_mw[:, intermittent], 0).sum(axis=1)[inputs.offers.epoch]
    load, imports = (each.values @ each.shares.sum(axis=1) for each in (inputs.loads, inputs.interchange))
    net, ahead = load - imports - weather, minutes * 60 / inputs.intervals.seconds
    places, slope = np.arange(len(net)), net[-1] - net[max(len(net) - 2, 0)]
    later = np.interp(places + ahead, places, net) + slope * np.maximum(places + ahead - places[-1], 0)
    return np.asarray(later - net)
