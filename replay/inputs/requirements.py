"""Reserve requirements with their demand curves, less what is deployed."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from replay.arrays import Floats, Ints, known
from replay.errors import InputError
from replay.inputs.day import DayInputs
from replay.inputs.demand_curves import with_built_curves
from replay.inputs.fleet import Fleet
from replay.inputs.products import MARKET
from replay.inputs.series import Intervals, Stamped
from replay.network.grid import positions
from replay.network.outages import epoch_seconds
from replay.store import Store


@dataclass(frozen=True)
class DemandCurves:
    names: list[tuple[str, str]]  # zone and product
    step_mw: Floats  # intervals x requirements x steps, the dearest first
    step_price: Floats
    unpriced_mw: Floats  # intervals x requirements: the part that is only good practice
    deployed_mw: Floats | None  # intervals x units
    relief_mw: Floats | float = 0  # by interval: what deployments have taken off the operating requirement

    @cached_property
    def required_mw(self) -> Floats:
        return np.asarray(self.step_mw.sum(axis=2) + self.unpriced_mw)

    def of_market(self, product: str) -> Floats:
        """By interval: the MW of a market-wide requirement, or 0."""
        return np.asarray(self.required_mw @ np.array([name == (MARKET, product) for name in self.names]))


def read_requirements(store: Store, inputs: DayInputs, notes: list[str]) -> DemandCurves:
    curves = _read(store, inputs, notes)
    unrequired = ~curves.required_mw[inputs.kept].any(axis=1)
    if inputs.market.reserves.enabled and store.has("reserve_requirements") and unrequired.any():
        notes.append("Some intervals have no reserve requirement, and clear no reserve.")
    return curves


def _read(store: Store, inputs: DayInputs, notes: list[str]) -> DemandCurves:
    intervals, rules = inputs.intervals, inputs.market.reserves
    stamped = Stamped.read(store, "reserve_requirements", intervals)
    if not (rules.enabled and len(stamped.rows)):
        nothing = np.zeros((len(intervals), 0, 0))
        return DemandCurves([], nothing, nothing, nothing.sum(axis=2), None)
    zones, products = (stamped.rows[column].to_pylist() for column in ("zone", "product"))
    if MARKET in zones:
        raise InputError(
            f"{store.origin('reserve_requirements', zone=MARKET)}: '{MARKET}' names the whole market in "
            "results. Leave the zone blank for the whole market, or rename it."
        )
    named = [(zone or MARKET, product) for zone, product in zip(zones, products, strict=True)]
    names, defaults = sorted(set(named)), {"reg": rules.reg_shortage_price, "reg_spin": np.nan}
    place = {name: at for at, name in enumerate(names)}
    requirement, stated = np.array([place[name] for name in named]), stamped.numbers("price")
    default = np.array([defaults.get(product, rules.operating_shortage_price) for _, product in names])
    rows = np.array([stamped.numbers("mw"), known(stated, default[requirement]), np.isnan(stated)])
    mw, price, blank = _by_step(stamped, requirement, rows)[:, stamped.at(intervals.starts)]
    if rules.demand_curves == "built":
        only_blank = (blank[..., 0] == 1) & np.isnan(mw[..., 1:]).all(axis=2)
        mw, price = with_built_curves(inputs, names, mw, price, only_blank, notes)
    mw, priced = np.nan_to_num(mw), np.isfinite(price)
    step_mw, unpriced_mw = np.where(priced, mw, 0), np.where(priced, 0, mw).sum(axis=2)
    deployed = None if inputs.beforehand else _deploy(store, intervals, inputs.fleet, names, step_mw)
    relief = (np.where(priced, mw, 0) - step_mw).sum(axis=(1, 2))
    return DemandCurves(names, step_mw, np.nan_to_num(price), unpriced_mw, deployed, relief)


def _by_step(stamped: Stamped, requirement: Ints, rows: Floats) -> Floats:
    """Columns x stamps x requirements x steps, from columns x rows. The first columns are MW and price."""
    order = np.lexsort((-rows[0], -rows[1], requirement, stamped.stamp_of_row))
    stamp, requirement, count = stamped.stamp_of_row[order], requirement[order], requirement.max() + 1
    curve = stamp * count + requirement
    step = np.arange(len(order)) - np.searchsorted(curve, curve)
    curves = np.full((len(rows), len(stamped.stamps) + 1, count, step.max() + 1), np.nan)
    curves[:, stamp, requirement, step] = rows[:, order]
    return np.where(np.isnan(curves[0, :, :, :1]), curves[:, -1:], curves)


def _deploy(
    store: Store, intervals: Intervals, fleet: Fleet, names: list[tuple[str, str]], step_mw: Floats
) -> Floats | None:
    """Lower the market's operating requirement in place, and return what each unit has deployed."""
    if not store.has("reserve_deployments"):
        return None
    events = store.read("reserve_deployments")
    start, end = epoch_seconds(events["start"], 0), epoch_seconds(events["end"], 0)
    recovery = 60 * events["recovery_minutes"].to_numpy(float)
    near = (start <= intervals.starts[-1]) & (end + recovery > intervals.starts[0])
    if not near.any():
        return None
    events, start, end, recovery = events[near], start[near], end[near], recovery[near]
    now, mw = intervals.starts[:, None], events["mw"].to_numpy(float)
    during = (start <= now) & (now < end)
    recovering = (now >= end) * np.clip((end + recovery - now) / np.maximum(recovery, 1), 0, 1)
    if (MARKET, "operating") in names:
        curve = step_mw[:, names.index((MARKET, "operating"))]
        left = np.maximum(curve.sum(axis=1) - (during + recovering) @ mw, 0)
        curve[:] = np.diff(np.minimum(curve.cumsum(axis=1), left[:, None]), axis=1, prepend=0)
    deployed = np.zeros((len(intervals), len(fleet) + 1))  # the last column takes rows with no unit
    np.add.at(deployed.T, positions(events["unit"], fleet.names), (during * mw).T)
    return deployed[:, :-1]
