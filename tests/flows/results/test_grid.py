"""Flows and shift factors on demand, against hand-worked values and the solver's own."""

import io
from datetime import date

import numpy as np
import pandas as pd
import pytest

import flows
from flows.results.grid import Lines
from replay import InputError
from replay.results.run import Run
from replay.rules.balance import Balance
from tests.replay.harness import START, by_place, case, near, solve, unit

TRIANGLE = "branch,from_bus,to_bus,x_pu,rate_a_mw\nAB,A,B,0.1,\nAC,A,C,0.1,100\nCB,C,B,0.1,500"
UNITS = {"cheap": unit(10, 400, "A"), "dear": unit(40, 400, "B")}


def by(frame, key, column):
    return dict(zip(frame[key], frame[column], strict=True))


@pytest.fixture(scope="module")
def triangle(tmp_path_factory):
    """The load is at C, and AC is out in the third hour."""
    tables = case(
        UNITS,
        {"C": [90, 180, 90]},
        branches=TRIANGLE,
        nodes="node,bus,weight\nHUB,A,0.5\nHUB,B,0.5",
        outages="element,name,start\nbranch,AC,2024-07-01 02:00",
    )
    return solve(tmp_path_factory.mktemp("triangle"), tables).result


def test_flows_follow_the_dispatch_and_the_outages(triangle):
    found = triangle.branch_flows()
    assert list(found) == ["time", "branch", "flow_mw", "limit_mw"]
    assert found["time"].dtype == triangle.prices["time"].dtype
    wide = found.pivot(index="time", columns="branch", values="flow_mw")
    assert wide.to_numpy() == near(np.array([[30, 60, -30], [20, 100, -80], [90, 0, -90]]))
    assert by(found.fillna({"limit_mw": 0}), "branch", "limit_mw") == {"AB": 0, "AC": 100, "CB": 500}


@pytest.mark.parametrize(
    ("choice", "expected"),
    [
        ({"above": 0.9}, [100]),
        ({"above": 1}, [100]),
        ({"above": 1.1}, []),
        ({"branches": ["CB", "AB"], "times": "2024-07-01T01:59"}, [-80, 20]),
        ({"branches": "AC", "times": date(2024, 7, 1)}, [60, 100, 0]),
        ({"branches": "AC", "times": pd.Series(pd.to_datetime(["2024-07-01 06:00Z"] * 2))}, [100]),
        ({"branches": "AC", "start": "2024-07-01 01:00", "end": "2024-07-01"}, [100, 0]),
        ({"branches": "AC", "end": START}, [60]),
        ({"times": []}, []),
    ],
)
def test_branches_and_times_can_be_chosen(triangle, choice, expected):
    assert list(triangle.branch_flows(**choice)["flow_mw"]) == near(expected)


def test_shift_factors_are_against_the_load_in_that_intervals_network(triangle):
    factors = by(triangle.shift_factors("AC", "2024-07-01T01:00"), "node", "factor")
    assert factors == near({"A": 2 / 3, "B": 1 / 3, "C": 0, "HUB": 1 / 2})
    assert by(triangle.shift_factors("AB", "2024-07-01T02:00"), "node", "factor")["A"] == near(1)


def test_the_commands_print_them_on_the_markets_clock(triangle, replay):
    printed = replay("branch-flows", triangle.folder, "--above", "0.9", "--csv").out
    assert printed == "time,branch,flow_mw,limit_mw\n2024-07-01 01:00:00-05:00,AC,100.0,100.0\n"
    printed = replay("shift-factors", triangle.folder, "--branch", "AC", "--time", "2024-07-01T01:00").out
    assert pd.read_csv(io.StringIO(printed), sep=r"\s+")["factor"][0] == near(2 / 3)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda run: run.branch_flows("ac"), "Did you mean 'AC'"),
        (lambda run: run.branch_flows(times="2024-07-01T03:00"), "from 2024-07-01 00:00 to 2024-07-01 02:00"),
        (lambda run: run.branch_flows(start="2024-07-02"), "outside the run"),
        (lambda run: run.branch_flows(start="2024-07-01 01:00", end=START), "before the start"),
        (lambda run: run.branch_flows(above=90), "write 0.9"),
        (lambda run: run.branch_flows(day_ahead=True), "no day-ahead market"),
        (lambda run: run.shift_factors("AC", "noon"), "not a day or a time"),
        (lambda run: run.shift_factors("AC", START, contingency="AB"), "No contingency 'AB'"),
        (lambda run: next(Lines(Run.open(run.folder), day_ahead=False).flows(*[None] * 5, 8)), "more than 8"),
    ],
)
def test_a_wrong_choice_is_named(triangle, ask, message):
    with pytest.raises(InputError, match=message):
        ask(triangle)


@pytest.mark.parametrize("loads", [{"C": [170]}, {"B": [90], "C": [90]}])
def test_inputs_that_changed_after_solving_give_no_flows(tmp_path, loads):
    result = solve(tmp_path, case(UNITS, {"C": [180]}, branches=TRIANGLE)).result
    flows.ingest(result.folder.parent / "backtest.toml", tables={"loads": by_place(loads)}, out=result.folder)
    with pytest.raises(InputError, match="run the backtest again"):
        flows.branch_flows(result.folder)


def test_a_branch_with_no_reactance_carries_what_its_bus_passes_on(tmp_path):
    branches = "branch,from_bus,to_bus,x_pu\nAB,A,B,0.1\nAC,A,C,0.3\ntie,C,B,0\nspur,C,D,0"
    result = solve(
        tmp_path, case({"G": unit(10, 400, "A")}, {"C": [60], "D": [20]}, branches=branches)
    ).result
    assert by(result.branch_flows(), "branch", "flow_mw") == near(
        {"AB": 60, "AC": 20, "tie": -60, "spur": 20}
    )
    assert by(result.shift_factors("tie", START), "node", "factor") == near(
        {"A": -0.75, "B": -1, "C": 0, "D": 0}
    )


def test_flows_follow_a_changing_layout_and_nodes_that_are_spread_over_buses(tmp_path):
    states = """time,branch,from_bus,to_bus,x_pu,forward_mw,backward_mw
        2024-07-01 01:00,AC,C,A,0.2,500,70""".replace("  ", "")
    buses, shares = pd.DataFrame({"bus": [*"ABC", "town"]}), "node,bus,share\ntown,B,1\ntown,C,2"
    tables = case(
        UNITS, {"town": [90, 90]}, branches=TRIANGLE, buses=buses, branch_states=states, node_buses=shares
    )
    result = solve(tmp_path, tables).result
    found = result.branch_flows("AC")
    assert (list(found["flow_mw"]), list(found["limit_mw"])) == (near([50, -37.5]), [100, 70])
    factors = by(result.shift_factors("AC", START), "node", "factor")
    assert factors == near({"A": 5 / 9, "B": 2 / 9, "C": -1 / 9, "town": 0})


def mesh(seed):
    """Eight buses in two areas, with a link, both kinds of phase shifter, an island and a last hour short."""
    random = np.random.default_rng(seed)
    ends = [*((at, (at + 1) % 6) for at in range(6)), (0, 3), (1, 4), (5, 6), (2, 6), (3, 7)]
    branches = pd.DataFrame(
        [(f"L{a}{b}", f"B{a}", f"B{b}") for a, b in ends], columns=["branch", "from_bus", "to_bus"]
    )
    branches = branches.assign(
        x_pu=random.uniform(0.05, 0.2, len(ends)), r_pu=0.01, rate_a_mw=random.uniform(35, 65, len(ends))
    )
    branches.loc[1, "shift_deg"], branches.loc[6, ["shift_min_deg", "shift_max_deg"]] = 2, (-3, 3)
    units = {f"G{at}": unit(price, 150, f"B{at}") for at, price in ((0, 10), (1, 25), (3, 60))}
    loads = {f"B{at}": random.uniform(0.8, 1.2) * np.array([45, 85, 200]) for at in (2, 4, 5, 7)}
    return case(
        units,
        loads,
        branches=branches,
        buses=pd.DataFrame({"bus": [f"B{at}" for at in range(8)], "area": [*"MMMMMMXM"]}),
        links="link,from_bus,to_bus,min_mw,max_mw\nDC,B0,B4,-15,15",
        interchange=by_place({"B6": [20, -10, 5]}),
        outages="element,name,start\nbranch,L37,2024-07-01 01:00",
        flowgates="flowgate,min_mw,max_mw\nF,-60,60",
        flowgate_terms="flowgate,branch,bus,factor\nF,L01,,1\nF,,B1,0.4",
    )


BIDS = """bid,kind,bus,sink_bus,mw,price
    town,demand,B2,,120,
    town,demand,B2,,140,90
    in,import,B6,,10,
    paper,virtual_supply,B4,,12,5
    path,up_to_congestion,B1,B5,8,500""".replace(" ", "")
WAYS = {
    "plain": ([], {}),
    "marginal losses": (["market.losses=marginal"], {}),
    "given losses": ([], {"loss_factors": "bus,factor\nB0,0.04\nB1,0.02\nB4,-0.03"}),
    "borders": (['market.areas=["M"]'], {}),
    "contingencies": (["market.contingencies=all", "backtest.horizon=day"], {}),
    "bids and blocks": (
        [],
        {
            "demand_bids": "bid,bus,mw,price\nD,B1,15,200",
            "scarcity_blocks": "share,price\n0.1,900",
        },
    ),
    "day ahead": (["day_ahead.alone=true", "day_ahead.fixed_demand=forecast"], {"bids": BIDS}),
    "angles": (["market.network_model=angles", "market.losses=marginal"], {}),
    "piecewise losses": (["market.losses=piecewise"], {}),
    "all islands, with losses": (
        ["market.islands=all", "market.losses=piecewise"],
        {
            "outages": "element,name,start\n"
            + "\n".join(f"branch,{name},2024-07-01 01:00" for name in ("L23", "L34", "L03")),
            "link_states": "link,from_bus,to_bus,min_mw,max_mw,r_pu,fixed_loss_mw\nDC,B0,B3,-15,15,0.05,1",
        },
    ),
    "offsets and relief": (
        [],
        {
            "flow_offsets": "branch,mw\nL01,9\nL45,-6",
            "flowgates": "flowgate,min_mw,max_mw,relief_price,relief_mw\nF,-60,60,1,5",
        },
    ),
}


@pytest.mark.parametrize("way", WAYS)
def test_flows_are_the_solvers_own_and_factors_explain_congestion(tmp_path, monkeypatch, way):
    report, solved = Balance.report_dispatch, {}

    def watched(self, t, outcome):
        solved[self.window.span.start + t] = self.flows[t].solved().flows
        report(self, t, outcome)

    monkeypatch.setattr(Balance, "report_dispatch", watched)
    settings, more = WAYS[way]
    result = solve(tmp_path, mesh(list(WAYS).index(way)) | more, *settings).result
    assert list(result.branch_flows()["flow_mw"]) == near(list(np.concatenate([solved[t] for t in range(3)])))
    market = "day_ahead_" * (way == "day ahead")
    bound, prices = result.table(f"{market}constraints"), result.table(f"{market}prices")
    assert "shortage" in set(result.table(f"{market}violations")["kind"])
    assert (result.table(f"{market}controls").groupby("kind")["value"].apply(np.any)).sum() == 2
    if way == "all islands, with losses":
        factors = by(result.shift_factors("L01", "2024-07-01T01:00"), "node", "factor")
        assert (factors["B3"], factors["B7"], factors["B0"] > 0.1) == (0, 0, True)
    bound = bound[bound["time"] == prices["time"].unique()[1]]
    congestion = sum(
        -row.direction
        * row.shadow_price
        * result.shift_factors(row.constraint, row.time, contingency=row.contingency).set_index("node")[
            "factor"
        ]
        for row in bound.itertuples()
    )
    if "losses" not in str(WAYS[way]) + way:  # which move with the injection too
        prices = prices[prices["time"] == bound["time"].iloc[0]]
        lmp = (prices["energy"].iloc[0] + congestion).clip(-3500, 3500)
        assert lmp.to_dict() == near(by(prices, "node", "lmp"), 0.01)
    gate = result.branch_flows("F")
    assert (gate["limit_mw"] == 60).all() and gate["flow_mw"].abs().min() > 0
