"""What must hold of every market, tried on seeded random ones."""

import numpy as np
import pandas as pd
import pytest

from tests.replay.harness import PYOMO, near
from tests.replay.random_markets import MINUTES, PERIODS, random_market

NETWORK = ("contingencies", "controls", "losses", "outages")
BUS_COLUMNS = ("bus", "from_bus", "to_bus")


def results(cleared, bus_names=None):
    prices = cleared.table("prices").astype({"node": str}).replace({"node": bus_names or {}})
    return [
        prices.set_index(["time", "node"]).sort_index(),
        cleared.table("dispatch").astype({"unit": str}).set_index(["time", "unit"]).sort_index(),
        cleared.table("reserve_prices").set_index(["time", "zone", "product"]).sort_index(),
    ]


def assert_same(found, expected, tolerance=1e-3):
    for one, other in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(one, other, atol=tolerance, rtol=0)


def with_ties(tables):
    """Many offers at one price, so that only the rule for ties makes dispatch unique."""
    blocks = tables["offer_blocks"]
    return {**tables, "offer_blocks": blocks.assign(price=(blocks["price"] / 15).round() * 15)}


def total_cost(cleared, tables):
    """By interval: offers, the penalties of flow limits, and reserve short of its demand curve."""
    cost = cleared.table("system").set_index("time")["cost"].copy()
    steps = tables["branches"].set_index("branch")[["step1_price", "step2_price"]]
    steps = steps.reindex([*steps.index, "gate"]).fillna({"step1_price": 1000, "step2_price": 2000})
    for row in cleared.table("constraints").itertuples():
        cost[row.time] += steps.loc[row.constraint] @ [row.step1_mw, row.step2_mw]
    for row in cleared.table("violations").itertuples():
        assert (row.kind, row.name) == ("reserve_shortage", "market/operating")
        cost[row.time] += 1100 * row.mw
    return cost.to_numpy()


@pytest.mark.parametrize("seed", range(600, 604))
def test_an_lmp_is_the_cost_of_one_more_mw(clear, seed):
    """Units have no ramps, so intervals stand alone, and each tries the same market with one load raised.

    The load is raised by interchange, which leaves the reference where it is.
    """
    tables = random_market(seed, "reserves", "contingencies", "controls", "losses")
    tables["units"] = tables["units"][["unit", "bus"]]
    tables["reserve_requirements"] = "product,mw\nreg,5\noperating,90"
    for name in ("loads", "interchange", "loss_factors", "flowgates"):
        tables[name] = tables[name][tables[name]["time"] == tables[name]["time"].min()].drop(columns="time")
    buses = list(tables["buses"]["bus"])
    times = pd.date_range("2024-07-01", periods=1 + len(buses), freq="h")
    flows = tables["interchange"].merge(pd.DataFrame({"time": times, "raised": [None, *buses]}), how="cross")
    flows["mw"] -= flows["bus"] == flows.pop("raised")
    cleared = clear({**tables, "interchange": flows}, "market.price_cap = 1e5", end=times[-1].isoformat())

    cost, lmp = total_cost(cleared, tables), cleared.wide("prices", "lmp", "node")[buses].to_numpy()
    assert np.ptp(lmp[0]) > 1
    # Where that MW passes a kink, its cost lies between the prices before and after.
    before, more, after = lmp[0], cost[1:] - cost[0], np.diag(lmp[1:])
    assert np.isclose(before, after).mean() > 0.5
    assert more == near(np.clip(more, before, after), 0.05)  # results' MW have five decimals, at up to $2,000


@pytest.mark.parametrize("seed", range(701, 705))
def test_the_components_add_up(clear, seed):
    """Shift factors are found here by inverting the network's matrix, with and without each lost set."""
    tables = random_market(seed, "contingencies", "losses")
    cleared = clear(tables, "market.price_cap = 1e6")
    lmp, energy, congestion, loss = (
        cleared.wide("prices", part, "node").to_numpy() for part in ("lmp", "energy", "congestion", "loss")
    )
    load = tables["loads"].pivot(index="time", columns="bus", values="mw")
    share = load.div(load.sum(axis=1), axis=0).to_numpy()
    assert energy + congestion + loss == near(lmp)
    assert energy[:, 0] == near((share * lmp).sum(axis=1))

    factor = tables["loss_factors"].pivot(index="time", columns="bus", values="factor").to_numpy()
    at_reference = (share * factor).sum(axis=1, keepdims=True)
    assert loss == near(-energy * (factor - at_reference) / (1 - at_reference))

    branches, expected = tables["branches"].set_index("branch"), np.zeros_like(lmp)
    ends = [branches[end].to_numpy()[:, None] == load.columns.to_numpy() for end in ("from_bus", "to_bus")]
    incidence, binding = ends[0].astype(float) - ends[1], cleared.table("constraints")
    assert len(binding)
    for row in binding.itertuples():
        lost = tables["contingencies"].query("contingency == @row.contingency")["branch"]
        susceptance = ~branches.index.isin(lost) / (branches["x_pu"] * branches["tap"].fillna(1)).to_numpy()
        on_branches = susceptance[:, None] * incidence
        shift = (on_branches @ np.linalg.pinv(incidence.T @ on_branches))[
            branches.index.get_loc(row.constraint)
        ]
        period = row.time.minute // MINUTES
        expected[period] -= row.direction * row.shadow_price * (shift - share[period] @ shift)
    assert congestion == near(expected)

    supply = np.add(cleared.system("generation_mw"), cleared.system("interchange_mw"))
    assert supply == near(np.add(cleared.system("load_mw"), cleared.system("losses_mw")))


def turned(tables, rng):
    """Half of the branches and the link run the other way."""
    branches, terms = tables["branches"].copy(), tables["flowgate_terms"].copy()
    chosen = rng.random(len(branches)) < 0.5
    for one, other in (("from_bus", "to_bus"), ("shift_min_deg", "shift_max_deg")):
        branches.loc[chosen, [one, other]] = branches.loc[chosen, [other, one]].to_numpy()
    branches.loc[chosen, ["shift_deg", "shift_min_deg", "shift_max_deg"]] *= -1
    terms.loc[terms["branch"].isin(branches["branch"][chosen]), "factor"] *= -1
    swaps = {"from_bus": "to_bus", "to_bus": "from_bus", "min_mw": "max_mw", "max_mw": "min_mw"}
    links = tables["links"].rename(columns=swaps)
    links[["min_mw", "max_mw"]] *= -1
    return {**tables, "branches": branches, "flowgate_terms": terms, "links": links}


@pytest.mark.parametrize("seed", range(800, 804))
def test_neither_slack_bus_nor_direction_nor_row_order_matters(clear, seed):
    """The first bus by name is the slack, so new names move it."""
    rng, tables = np.random.default_rng(seed), random_market(seed, *NETWORK, *["tight"] * (seed % 2))
    tables = with_ties(tables) if seed % 4 < 2 else random_market(seed, "reserves", *NETWORK)
    expected = results(clear(tables))

    buses = list(tables["buses"]["bus"])
    new = dict(zip(buses, np.roll(buses, rng.integers(1, len(buses))), strict=True))
    changed = {
        name: table.assign(**{each: table[each].map(new) for each in BUS_COLUMNS if each in table}).sample(
            frac=1, random_state=seed
        )
        for name, table in turned(tables, rng).items()
    }
    assert_same(results(clear(changed), {name: old for old, name in new.items()}), expected)


@pytest.mark.parametrize(
    ("seed", "features", "settings"),
    [
        (900, ("reserves", *NETWORK), ["market.reserves.alpha = 0.5"]),
        (901, ("tight", "reserves", *NETWORK), ['backtest.horizon = "day"']),
        (902, ("reserves", *NETWORK), [f"backtest.horizon = {MINUTES}", 'market.pricing = "elmp"']),
        (903, ("ties", *NETWORK), []),
    ],
)
def test_the_pyomo_and_fast_routes_agree(clear, seed, features, settings):
    tables = random_market(seed, *features)
    tables = with_ties(tables) if "ties" in features else tables
    tables["units"] = tables["units"].assign(fast_start=lambda units: units.index % 2, no_load_cost=130)
    assert_same(results(clear(tables, *settings, PYOMO)), results(clear(tables, *settings)))


@pytest.mark.parametrize("seed", range(1000, 1003))
def test_a_warm_start_carries_nothing_but_speed(clear, seed):
    """With no ramps, the same intervals in reverse order give the same results.

    There are enough of them for idle rows to be dropped and needed again.
    """
    rng, tables = np.random.default_rng(seed), random_market(seed, "reserves", *NETWORK[:3])
    tables["units"] = tables["units"][["unit", "bus", "reserve_zone"]]
    times = pd.date_range("2024-07-01", periods=40, freq=f"{MINUTES}min")
    scale = rng.uniform(0.15, 2.2, len(times)) ** (np.arange(len(times)) // 14 != 1)
    is_out = rng.random(len(times)) < 0.3 * (np.arange(len(times)) > 29)
    offers = tables["offers"].merge(pd.DataFrame({"at": range(len(times))}), how="cross")
    offers["committed"] &= rng.random(len(offers)) < 0.9
    offers["self_schedule_mw"] = np.where(rng.random(len(offers)) < 0.15, 0.7 * offers["max_mw"], np.nan)
    offers["emergency_max_mw"], offers["emergency_min_mw"] = 1.1 * offers["max_mw"], 0.8 * offers["min_mw"]

    def run(stamps):
        timed = {"offers": offers.assign(time=stamps[offers["at"]])}
        for name in ("loads", "interchange", "loss_factors", "flowgates"):
            periods = [rows for _, rows in tables[name].groupby("time")]
            timed[name] = pd.concat(
                periods[at % PERIODS].assign(time=time, at=at) for at, time in enumerate(stamps)
            )
        timed["loads"]["mw"] *= scale[timed["loads"]["at"]]
        timed = {name: table.drop(columns="at") for name, table in timed.items()}
        spells = {"start": stamps[is_out], "end": stamps[is_out] + pd.Timedelta(minutes=MINUTES)}
        timed["outages"] = pd.DataFrame({"element": "branch", "name": "l01", **spells})
        cleared = clear({**tables, **timed})
        return np.hstack([cleared.wide("prices", "lmp", "node"), cleared.wide("dispatch", "mw", "unit")])

    assert run(times[::-1])[::-1] == near(run(times))
