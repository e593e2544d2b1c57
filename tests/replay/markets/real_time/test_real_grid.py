"""Ratings, offsets and every kind of contingency on random markets, against the plain LP and Pyomo."""

import numpy as np
import pandas as pd
import pytest

from tests.replay.brute_force import brute_force
from tests.replay.harness import PYOMO, START, stamps
from tests.replay.markets.real_time.test_brute_force import HORIZONS, assert_agrees, assert_same, horizon_of
from tests.replay.random_markets import MINUTES, PERIODS, random_market, with_real_grid

ROUTES = ([], ['market.network_model = "angles"'], [], [PYOMO])


@pytest.mark.parametrize("seed", [600, 601, 603, 604, 605, 607])
def test_a_real_grid(clear, seed):
    features = ("reserves", "contingencies", "controls", *["losses"] * (seed % 2))
    tables, deployed = (
        with_real_grid(seed, random_market(seed, *features), switching=seed >= 604),
        seed % 3 > 0,
    )
    settings = f"market.reserves.deployed_flows = {str(deployed).lower()}", *ROUTES[seed % 4]
    cleared = clear(tables, *settings, horizon=horizon_of(seed))
    assert cleared.table("constraints")["contingency"].isin(["trip", "both", "swap"]).any()
    assert_agrees(cleared, brute_force(tables, deployed_flows=deployed, **HORIZONS[horizon_of(seed)]))


@pytest.mark.parametrize("seed", [610, 611])
def test_measured_flows_are_offsets_an_interval_later(clear, seed):
    rng, tables = np.random.default_rng(seed), random_market(seed, "contingencies")
    lines = tables["branches"] = tables["branches"].fillna({"tap": 1}).assign(shift_deg=0)
    buses, units, times = pd.Index(tables["buses"]["bus"]), tables["units"], stamps(PERIODS, MINUTES)
    start, end, at = (
        np.eye(len(buses))[buses.get_indexer(each)]
        for each in (lines["from_bus"], lines["to_bus"], units["bus"])
    )
    per_angle = (start - end) / (lines["x_pu"] * lines["tap"]).to_numpy()[:, None]
    load, imports = (
        tables[name].pivot(index="time", columns="bus", values="mw").to_numpy()
        for name in ("loads", "interchange")
    )
    output = rng.uniform(20, 70, (PERIODS, len(units)))
    net = output @ at + imports - load
    net -= net.sum(axis=1, keepdims=True) * load / load.sum(axis=1, keepdims=True)
    offsets = rng.uniform(-20, 20, (PERIODS, len(lines)))
    mva = net @ (per_angle @ np.linalg.pinv((start - end).T @ per_angle)).T + offsets

    def table(name, members, **columns):
        rows = pd.MultiIndex.from_product([times, members], names=["time", name]).to_frame(index=False)
        return rows.assign(**{column: values.ravel() for column, values in columns.items()})

    measured = table("branch", lines["branch"], mw=0.8 * mva, mvar=0.6 * mva)
    cleared = clear(
        tables | {"measured_flows": measured, "actual_output": table("unit", units["unit"], mw=output)},
        *ROUTES[3 * (seed % 2)],
    )
    later = table("branch", lines["branch"], mw=np.roll(offsets, 1, axis=0))
    assert_agrees(cleared, brute_force(tables | {"flow_offsets": later[later["time"] > START]}))


@pytest.mark.parametrize("seed", [601, 605])
def test_limits_handed_on_by_a_commitment_hold_day_ahead(clear, seed):
    """Every unit must run, so the day-ahead market is the plain LP of the day, by the hour."""
    tables = random_market(seed, "contingencies", "controls")
    tables["offers"] = tables["offers"].assign(committed=True, min_mw=0)
    tables["units"] = tables["units"].assign(must_run=True, ramp_up_mw_per_min=50, ramp_down_mw_per_min=50)
    tables = with_real_grid(seed, tables, switching=seed > 602)
    for rows in tables.values():
        for column in rows.columns.intersection(["time", "start"]):
            rows[column] = START + (rows[column] - START) * (60 // MINUTES)
    cleared = clear(tables, "day_ahead.enabled = true")
    assert_same(cleared.wide("day_ahead_prices", "lmp", "node"), brute_force(tables)["lmp"], 1e-3)
