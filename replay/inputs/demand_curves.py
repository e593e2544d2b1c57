"""(R8) Build the demand curves for operating reserve from the value of lost load."""

import numpy as np

from replay.arrays import Flags, Floats, known
from replay.errors import some
from replay.inputs.day import DayInputs
from replay.inputs.products import MARKET

_LEAST_OUTAGE_MW = 100
_ZONAL_CORE = 0.1  # the share of a zone's requirement that is worth nearly as much as load


def with_built_curves(
    inputs: DayInputs, names: list[tuple[str, str]], mw: Floats, price: Floats, blank: Flags, notes: list[str]
) -> tuple[Floats, Floats]:
    """`mw` and `price` are intervals x requirements x steps, and `blank` marks the curves to be built."""
    rules, lost_load = inputs.market.reserves, inputs.market.price_cap
    built = {}
    for at, (_, need) in enumerate(names if (MARKET, "reg") in names else ()):
        of_market = known(price[:, names.index((MARKET, "reg")), 0], rules.reg_shortage_price)
        price[:, at, 0] = np.where(blank[:, at] & (need == "reg"), of_market, price[:, at, 0])
    for at, (zone, need) in enumerate(names):
        if need != "operating" or not blank[:, at].any():
            continue
        reg = np.full(len(mw), float(rules.reg_shortage_price))
        for name in ((MARKET, "reg"), (zone, "reg")):
            reg = known(price[:, names.index(name), 0], reg) if name in names else reg
        least = rules.operating_shortage_price
        most = np.maximum(lost_load - reg, least)[:, None]
        if zone == MARKET:
            ends, chance = _chance_of_losing_load(inputs, least / lost_load, notes)
        else:
            ends, chance = mw[:, at, :1] * [_ZONAL_CORE, 1], np.array([1.0, 0.0])
        widths = np.diff(np.minimum(ends, mw[:, at, :1]), axis=1, prepend=0)
        used = (widths[blank[:, at]] > 0).any(axis=0) | (np.arange(widths.shape[1]) == 0)
        built[at] = widths[:, used], np.clip(lost_load * chance, least, most)[:, used]
    more = max((widths.shape[1] - mw.shape[2] for widths, _ in built.values()), default=0)
    mw, price = (
        np.pad(each, ((0, 0), (0, 0), (0, max(more, 0))), constant_values=np.nan) for each in (mw, price)
    )
    for at, curve in built.items():
        for whole, steps in zip((mw, price), curve, strict=True):
            whole[blank[:, at], at, : steps.shape[1]] = steps[blank[:, at]]
    return mw, price


def _chance_of_losing_load(inputs: DayInputs, least: float, notes: list[str]) -> tuple[Floats, Floats]:
    """Intervals x steps: the reserve at which each step ends, and the chance that an outage is larger.

    The last step has no end, and takes in all chances up to `least`.
    """
    fleet, offers = inputs.fleet, inputs.offers
    size = np.minimum(known(offers.columns["max_mw"], 0), offers.available_mw)
    counts = (size >= _LEAST_OUTAGE_MW) & fleet.having("kind", "generator", "external", "storage")
    rate, ever = fleet.number("forced_outage_rate"), counts.any(axis=0)
    rated = ever & np.isfinite(rate)
    if not ever.any():
        notes.append(f"No unit has {_LEAST_OUTAGE_MW} MW, so the market's demand curve for reserve is flat.")
    elif not rated.any():
        notes.append("No unit has a forced_outage_rate, so all count as equally likely to fail.")
    elif (ever & ~rated).any():
        unrated = some(fleet.table.index[ever & ~rated])
        notes.append(f"Units with no forced_outage_rate take the mean of the others: {unrated}.")
    weights = counts * known(rate, rate[rated].mean() if rated.any() else 1)
    curves = []
    for sizes, weight in zip(size, weights, strict=True):
        ends, step = np.unique(sizes[weight > 0], return_inverse=True)
        chance = np.bincount(step, weight[weight > 0])[::-1].cumsum()[::-1] / max(weight.sum(), 1e-300)
        curves.append((ends[chance > least], chance[chance > least]))
    shape = len(curves), 1 + max(len(ends) for ends, _ in curves)
    all_ends, chances = np.full(shape, np.inf), np.zeros(shape)
    for epoch, (ends, chance) in enumerate(curves):
        all_ends[epoch, : len(ends)], chances[epoch, : len(ends)] = ends, chance
    return all_ends[offers.epoch], chances[offers.epoch]
