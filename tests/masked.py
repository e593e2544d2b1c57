"""A small synthetic market with masked units, cleared hour by hour without the engine.

Three nodes lie behind `Ridge`, which wind overloads, and two behind `Bay`, which load does.
"""

from datetime import date, timedelta
from functools import cache
from types import SimpleNamespace

import numpy as np
import pandas as pd
from scipy.optimize import linprog

from tests.support import write_case

DAYS = [date(2024, 7, 1) + timedelta(n) for n in range(8)]
LEARN = f"[learn]\nstart = {DAYS[0]}\nend = {DAYS[5]}"
NODES = ["MINN.HUB", "FARM.A", "FARM.B", "INDIANA.HUB", "PORT", "TEXAS.HUB"]
REGIONS = ["North", "Central", "South"]
CONSTRAINTS = [("Ridge 345", "base"), ("Bay 230", "Loss of Mill")]
FACTORS = np.array([[0.25, 0.7, 0.45, -0.05, -0.1, -0.1], [0.05, 0.1, 0.0, 0.1, -0.6, -0.3]])
LOSSES = np.array([0.02, 0.05, 0.03, 0.0, -0.02, -0.01])
LIMITS = [420, -40]
LOAD_AT = [0, 3, 5]
# Unit: its node, region, MW, and the prices of its first and last block.
UNITS = {
    "wind1": (1, 0, 600, -5, -1),
    "wind2": (2, 0, 400, -4, 0),
    "coal1": (0, 0, 400, 14, 26),
    "coal2": (3, 1, 700, 16, 30),
    "gas1": (3, 1, 900, 24, 44),
    "gas2": (4, 2, 700, 30, 55),
    "gas3": (5, 2, 400, 26, 46),
}
BLOCKS = 8


@cache
def cleared(losses=False):
    random, hours = np.random.default_rng(3), 24 * len(DAYS)
    node, region, size, low, high = map(np.array, zip(*UNITS.values(), strict=True))
    load = (np.array([300, 900, 700]) * random.uniform(0.7, 1.15, (hours, 3))).round(1)
    most = (size * np.where(low < 0, random.uniform(0.1, 1, (hours, len(size))), 1)).round(1)
    price, tops = np.linspace(low, high, BLOCKS).T.round(2), np.outer(size, np.arange(1, BLOCKS + 1) / BLOCKS)
    at, kept = node.repeat(BLOCKS), 1 - LOSSES * losses
    output, energy, shadow = [], [], []
    for own, ceiling in zip(load, most, strict=True):
        widths = np.diff(np.minimum(tops, ceiling[:, None]), prepend=0).ravel()
        found = linprog(
            price.ravel(),
            *(FACTORS[:, at], LIMITS + FACTORS[:, LOAD_AT] @ own, [kept[at]], [kept[LOAD_AT] @ own]),
            bounds=np.column_stack([0 * widths, widths]),
        )
        output.append(found.x.reshape(-1, BLOCKS).sum(axis=1).round(2))
        energy.append(found.eqlin.marginals)
        shadow.append(-found.ineqlin.marginals)
    congestion, loss = -np.array(shadow) @ FACTORS, np.array(energy) * (kept - 1)
    lmp, output, shadow = energy + congestion + loss, np.array(output), np.array(shadow)
    return SimpleNamespace(**locals())


def tables(losses=False):
    market, times = cleared(losses), pd.date_range(DAYS[0], periods=24 * len(DAYS), freq="h")

    def hourly(keys, **values):
        rows = pd.DataFrame({"time": times}).merge(pd.DataFrame(keys), how="cross")
        return rows.assign(**{name: np.ravel(each).round(4) for name, each in values.items()})

    units, names = {"unit": list(UNITS)}, pd.DataFrame(CONSTRAINTS, columns=["constraint", "contingency"])
    blocks = {
        "unit": np.repeat(list(UNITS), BLOCKS),
        "mw": market.tops.ravel(),
        "price": market.price.ravel(),
    }
    parts = {name: getattr(market, name) for name in ("lmp", "congestion", "loss")}
    return {
        "units": pd.DataFrame({**units, "bus": np.array(REGIONS)[market.region]}),
        "offers": hourly(units, min_mw=0 * market.most, max_mw=market.most),
        "offer_blocks": pd.DataFrame(blocks),
        "loads": hourly({"bus": REGIONS}, mw=market.load),
        "actual_output": hourly(units, mw=market.output),
        "published_prices": hourly({"node": NODES}, **parts),
        "published_constraints": hourly(names, shadow_price=market.shadow).query("shadow_price > 0"),
    }


def case(folder, given=None, learn=LEARN, **backtest):
    period = {"start": str(DAYS[6]), "end": str(DAYS[7])}
    return write_case(folder, tables() if given is None else given, extra=learn, **period | backtest)
