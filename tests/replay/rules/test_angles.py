"""The network in bus angles: that it agrees with shift factors, and islands and layouts worked by hand."""

import numpy as np
import pandas as pd
import pytest

import flows
from replay.errors import InputError
from tests.replay.harness import attempt, case, near, stamps, unit
from tests.replay.random_markets import MINUTES, random_market

ANGLES, ALL = 'market.network_model = "angles"', 'market.islands = "all"'
EVERYTHING = ("reserves", "contingencies", "controls", "losses", "outages")
TWO_ISLANDS = """branch,from_bus,to_bus,x_pu,rate_a_mw
    AB,A,B,0.1,500
    CD,C,D,0.1,500"""
TRIANGLE = """branch,from_bus,to_bus,x_pu,rate_a_mw
    AB,A,B,0.1,500
    BC,B,C,0.1,500
    AC,A,C,0.1,500"""
H0, H1, H2 = stamps(3)


def assert_alike(one, other, prefix="", dollars=1e-3, mw=1e-3):
    for part in ("lmp", "energy", "congestion", "loss"):
        found, expected = (each.wide(f"{prefix}prices", part, "node") for each in (one, other))
        pd.testing.assert_frame_equal(found, expected, atol=dollars, rtol=0)
    found, expected = (each.wide(f"{prefix}dispatch", "mw", "unit") for each in (one, other))
    pd.testing.assert_frame_equal(found, expected, atol=mw, rtol=0)


@pytest.mark.parametrize("seed", [0, 4, 5])
def test_angles_and_shift_factors_agree(clear, seed):
    tables = random_market(seed, *(feature for feature in EVERYTHING if seed % 2 or feature != "losses"))
    horizon = ("interval", "day", 2 * MINUTES)[seed % 3]
    settings = ['market.pricing = "elmp"'] * (seed == 4)
    tables["units"]["fast_start"], tables["offers"]["no_load_cost"] = True, 300
    angles, factors = (clear(tables, *settings, *model, horizon=horizon) for model in ([ANGLES], []))
    assert_alike(angles, factors)
    assert angles.system("losses_mw") == near(factors.system("losses_mw"))
    assert len(factors.table("constraints"))


def test_they_agree_with_marginal_losses(clear):
    tables, losses = random_market(500, "reserves"), 'market.losses = "marginal"'
    assert_alike(clear(tables, losses, ANGLES), clear(tables, losses), dollars=0.02, mw=0.1)


def test_they_share_ties_alike_across_zero_reactance(clear):
    tables = random_market(3, "controls")
    tables["offer_blocks"]["price"] = np.where(tables["offer_blocks"]["unit"] < "g06", 20, 45)
    tables["branches"].loc[1, ["x_pu", "shift_deg", "rate_a_mw", "rate_b_mw"]] = 0
    tables["branches"][["rate_a_mw", "rate_b_mw"]] *= 3
    assert_alike(clear(tables, ANGLES), clear(tables))


def renumbered(tables, rng):
    """The same market, with each bus as a node that stands on another numbered bus in each period."""
    buses, lines, states, shares = tables["buses"]["bus"], tables["branches"], [], []
    for time in tables["loads"]["time"].unique():
        number = dict(zip(buses, (f"n{each}" for each in rng.permutation(len(buses) + 3)), strict=False))
        ends = {end: lines[end].map(number) for end in ("from_bus", "to_bus")}
        rates = dict.fromkeys(("forward_mw", "backward_mw"), lines["rate_a_mw"])
        states.append(lines[["branch", "x_pu", "r_pu"]].assign(time=time, **ends, **rates))
        shares.append(pd.DataFrame({"time": time, "node": buses, "bus": buses.map(number)}))
    numbered = pd.DataFrame({"bus": [f"n{each}" for each in range(len(buses) + 3)], "priced": 0})
    return tables | {
        "buses": pd.concat([tables["buses"], numbered]),
        "branches": lines.assign(**ends),
        "branch_states": pd.concat(states),
        "node_buses": pd.concat(shares),
    }


@pytest.mark.parametrize(("seed", "losses"), [(20, "given"), (21, "piecewise")])
def test_bus_numbers_move_no_price(clear, monkeypatch, seed, losses):
    """Odd seeds hand the solver a whole new matrix in each interval, as a large network does."""
    monkeypatch.setattr("replay.solver.highs._FEW_ENTRIES", 0 if seed % 2 else 10**6)
    tables, setting = (
        random_market(seed, "reserves", "contingencies", "outages"),
        f'market.losses = "{losses}"',
    )
    horizon = 2 * MINUTES if seed % 2 else "interval"
    moved = clear(renumbered(tables, np.random.default_rng(seed)), setting, horizon=horizon)
    assert_alike(moved, clear(tables, setting, horizon=horizon))


def two_islands(**tables):
    units = {"west": unit(10, 200, "A"), "east": unit(40, 200, "C")}
    return case(units, {"B": [100], "D": [60]}, branches=TWO_ISLANDS, **tables)


def test_each_island_has_its_own_price(clear):
    cleared = clear(two_islands(), ALL)
    assert cleared.lmps() == near({"A": 10, "B": 10, "C": 40, "D": 40})
    assert cleared.outputs() == near({"west": 100, "east": 60})
    assert cleared.system("energy_price") == near([(100 * 10 + 60 * 40) / 160])
    assert clear(two_islands()).lmps() == near({"A": 10, "B": 10})


@pytest.mark.parametrize(("most", "east_price", "west_mw"), [(25, 40, 125), (80, 10, 160)])
def test_a_link_joins_islands_until_it_is_full(clear, most, east_price, west_mw):
    cleared = clear(two_islands(links=f"link,from_bus,to_bus,min_mw,max_mw\ndc,B,C,0,{most}"), ALL)
    assert (cleared.lmp("A"), cleared.lmp("D"), cleared.mw("west")) == ([10], [east_price], near([west_mw]))


@pytest.mark.parametrize("model", [ALL, ANGLES])
def test_a_limit_explains_prices_on_its_own_island_alone(clear, model):
    """AB is full. The west's load is at B, whose price is 25, and the east's price is 40."""
    units = {"west": unit(10, 200, "A"), "local": unit(25, 200, "B"), "east": unit(40, 200, "C")}
    tables = case(units, {"B": [100], "D": [50]}, branches=TWO_ISLANDS.replace("500", "60"))
    folder = clear(tables | {"links": "link,from_bus,to_bus,min_mw,max_mw\ndc,B,C,0,5"}, model).result.folder
    for node, limit, island in (("A", -15, -5), ("D", 0, 10)):
        parts = flows.explain(folder, node, H0).parts.set_index("name")["price"]
        assert (parts["AB"], parts["between islands"]) == near((limit, island))


def test_links_alone_make_a_network_of_islands(clear):
    units = {"west": unit(10, 200, "A"), "east": unit(40, 200, "B")}
    tables = case(units, {"B": [100]}, links="link,from_bus,to_bus,min_mw,max_mw\ndc,A,B,0,30")
    assert clear(tables, ALL).lmps() == near({"A": 10, "B": 40})


def test_a_shortage_and_its_emergency_stay_on_their_island(clear):
    units = {
        "west": unit(10, 80, "A", emergency_max_mw=200),
        "peaker": unit(70, 80, "A"),
        "east": unit(40, 45, "C", emergency_max_mw=50),
    }
    cleared = clear(case(units, {"B": [100], "D": [60]}, branches=TWO_ISLANDS), ALL)
    assert cleared.outputs() == near({"west": 80, "peaker": 20, "east": 50})
    assert cleared.lmps() == near({"A": 70, "B": 70, "C": 3500, "D": 3500})
    assert cleared.violations("shortage", name="island of C") == near([10])


def test_islands_clear_day_ahead_and_settle(clear):
    units = {"west": unit(10, 200, "A"), "east": unit(40, 45, "C")}
    cleared = clear(
        case(units, {"B": [100], "D": [60]}, branches=TWO_ISLANDS), ALL, "day_ahead.enabled = true"
    )
    assert cleared.wide("day_ahead_prices", "lmp", "node").iloc[0].tolist() == near([10, 10, 3500, 3500])
    rows = cleared.table("settlement").query("kind == 'load'")
    assert rows["day_ahead_energy"].sum() == near(-100 * 10 - 45 * 3500, 0.1)
    assert cleared.result.branch_flows()["flow_mw"].tolist() == near([100, 45])


@pytest.mark.parametrize("losses", ["none", "piecewise"])
def test_a_commitment_in_angles_burns_no_power(clear, losses):
    """The base unit's minimum is 20 MW over the load, which the line could waste if it were let."""
    units = {"base": unit(10, 200, "A", min_mw=100), "peaker": unit(60, 200, "A", no_load_cost=10)}
    line = "branch,from_bus,to_bus,x_pu,r_pu,rate_a_mw\nAB,A,B,0.1,0.04,300"
    tables = case(units, {"B": [80, 150]}, branches=line)
    cleared = clear(tables, ANGLES, f'market.losses = "{losses}"', 'market.commitment = "day-ahead"')
    assert cleared.mw("base") == near([0, 150 + cleared.system("losses_mw")[1]])
    assert cleared.violations("surplus") == []


def test_an_island_is_dead_while_it_lacks_load_or_an_offer(clear):
    units = {"west": unit(10, 200, "A"), "east": unit(40, 200, "C")}
    outages = pd.DataFrame([{"element": "unit", "name": "east", "start": H2}])
    tables = case(units, {"B": [100] * 3, "D": [60, 0, 60]}, branches=TWO_ISLANDS, outages=outages)
    cleared = clear(tables, ALL, "market.dead_price = -1")
    assert (cleared.lmp("D"), cleared.violations("island_load")) == ([40, -1, -1], near([60]))
    assert clear(tables, ALL).lmp("D") == [40]


@pytest.mark.parametrize("settings", [[], [ALL]])
def test_a_dead_node_takes_the_first_live_neighbours_price(clear, settings):
    buses = "bus\nA\nB\nC\nD\nE\nF\nG"
    tables = case({"west": unit(10, 200, "A")}, {"B": [100]}, branches=TWO_ISLANDS, buses=buses)
    tables["nodes"] = "node,bus\nhub,C"
    tables["node_neighbours"] = "node,neighbour\nhub,D\nD,C\nC,B\nA,G\nE,F\nF,E"
    assert clear(tables, *settings).lmps() == dict.fromkeys(["A", "B", "C", "D", "hub"], 10)
    assert clear(tables, *settings, "market.dead_price = 0").lmp("E") == [0]


def test_branches_change_by_interval(clear):
    """Two thirds of A's MW take AC, or 80% once its x is halved. Moved beside AB, it takes half."""
    units = {"cheap": unit(10, 500, "A"), "dear": unit(40, 500, "C")}
    states = pd.DataFrame(
        [
            (H0, "AC", "C", "A", 0.1, 500, 60),
            (H1, "AC", "A", "C", 0.05, 60, 5),
            (H2, "AC", "A", "B", 0.1, 70, 70),
        ],
        columns=["time", "branch", "from_bus", "to_bus", "x_pu", "forward_mw", "backward_mw"],
    )
    tables = case(units, {"C": [200] * 4}, branches=TRIANGLE, branch_states=states)
    for horizon in ("interval", "day"):
        cleared = clear(tables, horizon=horizon)
        assert cleared.mw("cheap") == near([90, 75, 140, 200])
        assert cleared.lmp("B") == near([25, 25, 40, 10])
        assert cleared.column("constraints", "direction") == [-1, 1, 1]
    assert clear(tables, 'scenario.rating = [{branch = "AC", rate_a_mw = 20}]').mw("cheap") == near(
        [30, 25, 40, 30]
    )


def test_a_node_is_spread_over_its_live_buses(clear):
    """AB carries 50 MW. The town's load is first split 1 to 3, and then all at A, as E is dead."""
    units = {"cheap": unit(10, 500, "A"), "dear": unit(40, 500, "B")}
    shares = [(H0, "A", 1), (H0, "B", 3), (H1, "A", 1), (H1, "E", 3), (H2, "E", 1)]
    tables = case(
        units,
        {"town": [200] * 3, "A": [10] * 3},
        branches="branch,from_bus,to_bus,x_pu,rate_a_mw\nAB,A,B,0.1,50",
        buses="bus,priced\nA,0\nB,1\nE,0\ntown,",
        node_buses=pd.DataFrame(shares, columns=["time", "bus", "share"]).assign(node="town"),
    )
    cleared = clear(tables, ALL)
    assert cleared.mw("cheap") == near([110, 210, 10])
    assert cleared.lmp("town") == near([32.5, 10])
    assert cleared.violations("island_load") == near([200])
    assert set(cleared.table("prices")["node"]) == {"B", "town"}


@pytest.mark.parametrize(
    ("settings", "tables", "words"),
    [
        ([ALL, 'market.network_model = "shift-factors"'], {}, 'cannot be used with market.islands = "all"'),
        ([ALL], {"loss_factors": "bus,factor\nA,0.01"}, "separate islands"),
        ([], {"node_buses": "node,bus\nA,B"}, "branch 'AB' ends at a node"),
        ([], {"node_neighbours": "node,neighbour\nA,Z"}, "no bus or pricing node 'Z'"),
    ],
)
def test_what_cannot_be_modelled_is_named(tmp_path, settings, tables, words):
    try:
        message = str(attempt(tmp_path, two_islands(**tables), *settings).result.failures)
    except InputError as error:
        message = str(error)
    assert words in message
