"""Learn from one window of days, and state the result as tables."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from replay.arrays import Floats, Ints
from replay.config.learn import Window
from replay.config.settings import Settings
from replay.errors import DayError, some
from replay.learning.conduct import Conduct, read_conduct
from replay.learning.flowgates import Flowgates, learn_flowgates
from replay.learning.nodes import Estimate, loss_factors, shift_factors
from replay.learning.published import HOUR, Prices, Shadows, folded, label, read_prices, read_shadows
from replay.results.learned import KEPT, NO_HELP, NO_UNITS, TOO_RARE, UNTRIED
from replay.store import Store

FEWEST_PERIODS = 3  # of prices in which a constraint bound
_LEAST_PROBABILITY = 0.01


@dataclass
class Lesson:
    """What one window taught. `facts` is plain data, for the replay and the report."""

    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)


def learn(store: Store, settings: Settings, window: Window) -> Lesson:
    """Reads the window's days, and no price, shadow price or output of any other."""
    clock, notes = settings.backtest, list[str]()
    shadows = read_shadows(store, clock, window.days)
    prices = read_prices(store, clock, window.days, shadows, notes)
    if prices is None:
        raise DayError(
            f"There is nothing to learn from {window}: no day has both published_prices and "
            "published_constraints. Add those days to the sources, or change [learn]."
        )
    days = sorted(set(pd.to_datetime(prices.starts, unit="s", utc=True).tz_convert(clock.zone).date))
    lesson = Lesson(facts={"days": [str(day) for day in days], "notes": notes})
    # More threads would make rounding, and so each day's fingerprint, depend on the machine.
    with threadpool_limits(1, "blas"):
        which, at_nodes, losses = _learn_nodes(lesson, prices, shadows)
        conduct = (
            None if store.has("branches") else read_conduct(store, settings, days, shadows.seconds, notes)
        )
        if conduct:
            found = learn_flowgates(conduct, prices, shadows, which, at_nodes, losses)
            _add_flowgates(lesson, found, conduct, prices, which)
    return lesson


def _learn_nodes(lesson: Lesson, prices: Prices, shadows: Shadows) -> tuple[Ints, Estimate, Floats]:
    shadow, names = shadows.means(prices.starts, prices.seconds), shadows.names
    # The rare stay in the regression, or their congestion would be laid on others.
    found = shift_factors(shadow, prices.congestion, pd.factorize(folded(names["constraint"]))[0])
    seen = (shadow > 0).sum(axis=0) >= FEWEST_PERIODS
    which = np.flatnonzero(seen)
    at_nodes, losses = Estimate(found.value[which], found.std_error[which]), loss_factors(prices)
    lesson.tables["shift_factors"] = _long(names.iloc[which], "node", prices.nodes, at_nodes)
    lesson.tables["loss_factors"] = pd.DataFrame(
        {"node": prices.nodes, "factor": losses.value, "std_error": losses.std_error}
    )
    by_constraint = pd.Series(shadows.price).groupby(shadows.which)
    lesson.tables["limits"] = names.assign(
        status=np.where(seen, NO_UNITS, TOO_RARE),
        hours=by_constraint.size() * shadows.seconds / HOUR,
        mean_shadow_price=by_constraint.mean(),
    )
    notes = lesson.facts["notes"]
    if rare := [label(*name) for name in names[~seen].to_numpy()]:
        notes.append(f"Constraints seen in fewer than {FEWEST_PERIODS} periods are left out: {some(rare)}.")
    if names.empty:
        notes.append("No constraint bound on the learning days, so there is no congestion to learn.")
    return which, at_nodes, losses.value


def _add_flowgates(lesson: Lesson, found: Flowgates, conduct: Conduct, prices: Prices, which: Ints) -> None:
    tables, limits, penalty = lesson.tables, found.limits, found.verdict.penalty
    regions, units = np.array(conduct.regions, dtype=object), len(conduct.units)
    fitted, tried = np.isfinite(limits.limit_mw), np.isfinite(found.std_error_mw)
    kept = penalty[:, 3] > 0
    steps = np.where(kept[:, None], penalty, np.nan)
    limit = np.where(fitted, limits.limit_mw, np.nan)
    columns = {
        "limit_mw": limit,
        "std_error_mw": np.where(tried, found.std_error_mw, np.nan),
        "step1_from_mw": limit + steps[:, 0],
        "step2_from_mw": limit + steps[:, 1],
        "step1_price": steps[:, 2],
        "step2_price": steps[:, 3],
        "gain": np.where(kept, found.verdict.gain, np.nan),
    }
    tables["limits"] = tables["limits"].join(pd.DataFrame(columns, index=which))
    tables["limits"].loc[which.tolist(), "status"] = np.select([kept, tried], [KEPT, NO_HELP], UNTRIED)

    names = tables["limits"].loc[which[fitted], ["constraint", "contingency"]]
    for table, column, labels, part in (
        ("unit_factors", "unit", conduct.units, slice(units)),
        ("region_factors", "region", conduct.regions, slice(units, None)),
    ):
        estimate = Estimate(limits.factors.value[fitted, part], limits.factors.std_error[fitted, part])
        tables[table] = _long(names, column, labels, estimate)

    likeliest = limits.place == limits.place.max(axis=1, keepdims=True)
    unit, node = np.nonzero(
        (limits.place >= _LEAST_PROBABILITY) | (likeliest & (likeliest.cumsum(axis=1) == 1))
    )
    tables["unit_locations"] = pd.DataFrame(
        {
            "unit": np.array(conduct.units, dtype=object)[unit],
            "region": regions[conduct.region[unit]],
            "node": np.array(prices.nodes, dtype=object)[node],
            "probability": limits.place[unit, node],
            "loss_factor": found.losses.at_units[unit],
            "follows_offer": found.follows_offer[unit],
        }
    ).sort_values(["unit", "probability"], ascending=[True, False], kind="stable")
    tables["loss_factors"]["region"] = regions[found.node_region]
    lesson.facts |= {
        "region_loss_factors": dict(zip(conduct.regions, found.losses.at_regions.tolist(), strict=True)),
        "has_losses": bool(tables["loss_factors"]["factor"].any()),
        "fixed_losses_mw": found.losses.fixed_mw,
        "trial_mae": found.verdict.mae,
        "trial_copper_plate_mae": found.verdict.copper_plate_mae,
    }
    if len(which) and not kept.any():
        lesson.facts["notes"].append(
            "No constraint beat a copper plate on the learning days set aside, so none is enforced."
        )


def _long(names: pd.DataFrame, column: str, labels: list[str], found: Estimate) -> pd.DataFrame:
    rows = names.iloc[np.repeat(np.arange(len(names)), len(labels))].reset_index(drop=True)
    rows[column] = np.tile(np.array(labels, dtype=object), len(names))
    return rows.assign(factor=found.value.ravel(), std_error=found.std_error.ravel())
