"""On small seeded cases, the commitment costs what the best of all feasible schedules does."""

from itertools import groupby, product

import numpy as np
import pytest
from scipy.optimize import linprog

from tests.replay.day_ahead_cases import case
from tests.replay.harness import near, unit

HOURS, UNITS = 6, 3
BUY, DUMP, RESERVE = 150, -40, 60  # what the market pays when its own units do not fit


def random_unit(rng):
    low = int(rng.integers(10, 50))
    high, up, was_on = low + int(rng.integers(20, 80)), int(rng.integers(1, 5)), rng.random() < 0.5
    price, hot, warm_after = int(rng.integers(10, 60)), int(rng.integers(0, 400)), int(rng.integers(2, 4))
    terms = {
        "min_mw": low,
        "ramp": int(rng.integers(2, 12)) / 10,
        "startup_mw": int(rng.integers(low, high + 1)),
        "shutdown_mw": int(rng.integers(low, high + 1)),
        "min_up_hours": up,
        "min_down_hours": int(rng.integers(1, 4)),
        "max_run_hours": up + int(rng.integers(1, 3)) if rng.random() < 0.3 else None,
        "max_daily_starts": int(rng.integers(1, 3)) if rng.random() < 0.3 else None,
        "no_load_cost": int(rng.integers(0, 400)),
        "shutdown_cost": int(rng.integers(0, 100)),
        "startup_cost": hot,
        "intermediate_startup_cost": hot + 200,
        "cold_startup_cost": hot + 700,
        "intermediate_after_hours": warm_after,
        "cold_after_hours": warm_after + int(rng.integers(0, 3)),
        "initial_hours": int(rng.integers(1, up + 1)) if was_on else -int(rng.integers(1, 6)),
        "spin_price": int(rng.integers(1, 9)),
    }
    terms["initial_mw"] = min(low + int(rng.integers(0, 20)), high) * was_on
    return unit({(low + high) // 2: price, high: price + int(rng.integers(0, 20))}, high, **terms)


def fixed_cost(g, on):
    """The cost of a schedule's hours, starts and stops, or None if it breaks a rule."""
    past = [g["initial_hours"] > 0] * abs(g["initial_hours"])
    spells = [(status, len(list(hours))) for status, hours in groupby([*past, *map(bool, on)])]
    ended, cost = spells[:-1], g["no_load_cost"] * sum(on)
    if any(hours < g["min_up_hours" if status else "min_down_hours"] for status, hours in ended):
        return None
    if any(status and hours > (g["max_run_hours"] or 99) for status, hours in spells):
        return None
    if sum(not status for status, _ in ended) > (g["max_daily_starts"] or 99):
        return None
    if not on[0] and g["initial_mw"] > g["shutdown_mw"]:
        return None
    for status, hours in ended:
        kind = (
            "cold_"
            if hours >= g["cold_after_hours"]
            else "intermediate_" * (hours >= g["intermediate_after_hours"])
        )
        cost += g["shutdown_cost"] if status else g[f"{kind}startup_cost"]
    return cost


def dispatch_cost(units, on, load, reserve, ramps):
    """Hours x (two blocks and a reserve for each unit, then energy bought, dumped, and reserve bought)."""
    hours, width = len(load), 3 * len(units) + 3
    cost, top = np.zeros((2, hours, width))
    cost[:, -3:], top[:, -3:] = (BUY, -DUMP, RESERVE), 1e4
    rows, bounds, balance = [], [], np.zeros((hours, hours, width))

    def at_most(bound, *terms):
        rows.append(np.zeros((hours, width)))
        bounds.append(bound)
        for t, columns, factor in terms:
            rows[-1][t, columns] = factor

    for t in range(hours):
        balance[t, t, -3:-1] = 1, -1
        at_most(-reserve, (t, slice(2, None, 3), -1))
        for at, g in enumerate(units):
            (knee, first), (high, second) = g["price"].items()
            energy, running = slice(3 * at, 3 * at + 2), on[at]
            balance[t, t, energy], cost[t, 3 * at : 3 * at + 3] = 1, (first, second, g["spin_price"])
            if not running[t]:
                continue
            top[t, 3 * at : 3 * at + 3] = knee, high - knee, 10 * g["ramp"]
            at_most(-g["min_mw"], (t, energy, -1))
            at_most(high, (t, slice(3 * at, 3 * at + 3), 1))
            if not ramps:
                continue
            if t + 1 < hours and not running[t + 1]:
                at_most(g["shutdown_mw"], (t, energy, 1))
            if not (running[t - 1] if t else g["initial_hours"] > 0):
                at_most(g["startup_mw"], (t, energy, 1))
                continue
            for way in (1, -1):
                before = [(t - 1, energy, -way)] if t else []
                at_most(60 * g["ramp"] + (0 if t else way * g["initial_mw"]), (t, energy, way), *before)
    flat = np.reshape(rows, (len(rows), -1)), bounds, balance.reshape(hours, -1), load
    found = linprog(cost.ravel(), *flat, bounds=[(0, mw) for mw in top.ravel()])
    return found.fun if found.success else np.inf


def least_cost(units, load, reserve):
    """Try every schedule. One is passed over only if it costs more than the best even with no ramps."""
    statuses = list(product((0, 1), repeat=len(units)))
    hourly = [
        {s: dispatch_cost(units, np.array(s)[:, None], [mw], reserve, False) for s in statuses} for mw in load
    ]
    allowed = [
        [(cost, on) for on in product((0, 1), repeat=len(load)) if (cost := fixed_cost(g, on)) is not None]
        for g in units
    ]
    tried = []
    for choice in product(*allowed):
        costs, on = zip(*choice, strict=True)
        tried.append((sum(costs) + sum(map(dict.get, hourly, zip(*on, strict=True))), sum(costs), on))
    best = np.inf
    for bound, fixed, on in sorted(tried):
        if bound >= best:
            break
        best = min(best, fixed + dispatch_cost(units, on, load, reserve, True))
    return best


@pytest.mark.parametrize("seed", range(20))
def test_no_feasible_schedule_is_cheaper_or_dearer(alone, seed):
    rng = np.random.default_rng(seed)
    units = [random_unit(rng) for _ in range(UNITS)]
    load, reserve = rng.integers(10, 220, HOURS).tolist(), int(rng.integers(0, 15))
    market = {
        "buy": unit(BUY, 10_000),
        "dump": unit(DUMP, 0, min_mw=-10_000),
        "reserve": unit(9_000, 10_000, spin_price=RESERVE),
    }
    needs = f"product,mw\noperating,{reserve}"
    cleared = alone(
        case({f"G{at}": g for at, g in enumerate(units)} | market, load, reserve_requirements=needs)
    )
    best = least_cost(units, load, reserve)
    assert cleared.cost == near(best, 0.02)
    # The dispatch that prices it, and the settlement's own account of starts, come to the same.
    assert cleared.table("uplift")["day_ahead_cost"].sum() == near(best, 0.05)
