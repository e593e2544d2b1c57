"""Losses along curves, worked by hand.

A line of 100 MW with r_pu = 0.04 and two chords loses 2% of each of its first 50 MW, and 6% of each after.
"""

import numpy as np
import pandas as pd
import pytest

from replay.errors import InputError
from tests.replay.brute_force import brute_force
from tests.replay.harness import PYOMO, case, near, unit
from tests.replay.markets.real_time.test_brute_force import assert_agrees
from tests.replay.random_markets import random_market

PIECEWISE, TWO = 'market.losses = "piecewise"', "market.loss_segments = 2"
LINE = "branch,from_bus,to_bus,x_pu,r_pu,rate_a_mw\nAB,A,B,0.1,0.04,100"


@pytest.mark.parametrize(("sender", "receiver"), ["AB", "BA"])
def test_losses_fall_at_the_receiving_end(clear, sender, receiver):
    """49 MW arrive through the first segment and 47 through the second, and then the line is full."""
    units = {"far": unit(47, 500, sender), "near": unit(80, 500, receiver)}
    cleared = clear(case(units, {receiver: [24.5, 72.5, 120]}, branches=LINE), PIECEWISE, TWO)
    assert cleared.mw("far") == near([25, 75, 100])
    assert cleared.system("losses_mw") == near([0.5, 2.5, 4])
    assert cleared.lmp(receiver) == near([47 / 0.98, 50, 80])
    assert cleared.column("constraints", "shadow_price") == near([80 * 0.94 - 47])
    assert cleared.lmp(sender, "loss") == near([47 - 47 / 0.98, -3, -80 * 0.06])
    assert cleared.lmp(sender, "congestion") == near([0, 0, 47 - 80 * 0.94])


def test_a_named_curve_and_a_fixed_loss(clear):
    """Backward the limit is 200: the first 50 MW lose 1% and the rest 4%. Each end takes 1.5 MW more."""
    tables = case(
        {"far": unit(48, 500, "B")},
        {"A": [96]},
        branches=LINE,
        branch_states="""branch,from_bus,to_bus,x_pu,forward_mw,backward_mw,r_pu,loss_curve,fixed_loss_mw
            AB,A,B,0.1,10,200,0.01,steep,3""",
        loss_curves="curve,share,slope\nsteep,0.25,0.5\nsteep,1,2",
    )
    cleared = clear(tables, PIECEWISE)
    assert (cleared.mw("far"), cleared.system("losses_mw")) == (near([101.5]), near([5.5]))
    assert cleared.lmps() == near({"A": 50, "B": 48})
    assert 'set market.losses = "piecewise"' in clear(tables).notes


def test_a_link_loses_too_and_congests_only_when_full(clear):
    tables = case(
        {"far": unit(47, 500, "A"), "near": unit(80, 500, "B")},
        {"B": [72.5, 120]},
        links="link,from_bus,to_bus,min_mw,max_mw\ndc,B,A,-5,5",
        link_states="link,from_bus,to_bus,min_mw,max_mw,r_pu\ndc,B,A,-100,0,0.04",
    )
    cleared = clear(tables, PIECEWISE, TWO, 'market.islands = "all"')
    assert cleared.column("controls", "value") == near([-75, -100])
    assert cleared.lmp("B") == near([50, 80])
    assert cleared.lmp("A", "congestion") == near([0, 47 - 80 * 0.94])


@pytest.mark.parametrize("horizon", ["interval", "day"])
def test_no_power_is_burnt_at_negative_prices(clear, horizon):
    cleared = clear(
        case({"wind": unit(-47, 500, "A")}, {"B": [24.5, 72.5]}, branches=LINE),
        PIECEWISE,
        TWO,
        horizon=horizon,
    )
    assert cleared.mw("wind") == near([25, 75])
    assert cleared.lmp("B") == near([-47 / 0.98, -50])


def test_a_surplus_is_not_burnt(clear):
    cleared = clear(case({"must": unit(5, 90, "A", min_mw=60)}, {"B": [24.5]}, branches=LINE), PIECEWISE, TWO)
    assert cleared.violations("surplus") == near([49 + 9.4 - 24.5])
    assert cleared.system("losses_mw") == near([1.6])


def test_a_limit_that_stands_for_none_is_refused(clear):
    with pytest.raises(InputError, match="'AB' loses more than the whole"):
        clear(case({"g": unit(5, 90, "A")}, {"B": [20]}, branches=LINE.replace("100", "9999")), PIECEWISE)


@pytest.mark.parametrize(("seed", "route"), [(2, []), (7, [PYOMO])])
def test_a_plain_program_agrees_while_prices_are_positive(clear, seed, route):
    tables = random_market(seed, "reserves", "contingencies", "outages")
    lines = tables["branches"]
    lines["rate_a_mw"], lines["rate_b_mw"] = lines["rate_a_mw"].fillna(150) + 30, lines["rate_b_mw"] + 40
    expected = brute_force(tables, chords=6)
    assert expected["lmp"].min().min() > 0
    assert_agrees(clear(tables, PIECEWISE, *route), expected)


@pytest.mark.parametrize(("seed", "tries"), [(1, 4), (2, 4), (3, 4), (2, 0), (5, 0)])
def test_losses_are_on_their_curves_at_any_price(clear, monkeypatch, seed, tries):
    """The flows are worked out again from the dispatch alone. With no tries, each is shut in at once."""
    monkeypatch.setattr("replay.rules.base.segments._TRIES_ON_A_LINE", tries)
    tables = random_market(seed)
    prices = tables["offer_blocks"]["price"]
    tables["offer_blocks"]["price"] = ((prices - 45).clip(lower=0), prices - 35, prices - 70)[seed % 3]
    lines = tables["branches"] = tables["branches"].fillna({"rate_a_mw": 150, "tap": 1}).assign(shift_deg=0)
    cleared = clear(tables, PIECEWISE)
    assert min(cleared.table("prices")["lmp"]) < 0.001
    assert "did not settle" not in cleared.notes
    buses = pd.Index(tables["buses"]["bus"])
    start, end = (np.eye(len(buses))[buses.get_indexer(lines[each])] for each in ("from_bus", "to_bus"))
    per_angle = (start - end) / (lines["x_pu"] * lines["tap"]).to_numpy()[:, None]
    factors = per_angle @ np.linalg.pinv((start - end).T @ per_angle)
    at_bus = (
        cleared.wide("dispatch", "mw", "unit").T.groupby(tables["units"].set_index("unit")["bus"]).sum().T
    )
    load, imports = (
        tables[name].pivot(index="time", columns="bus", values="mw") for name in ("loads", "interchange")
    )
    net = at_bus.reindex(columns=buses, fill_value=0).to_numpy() + (imports - load).to_numpy()
    for injections, booked in zip(net, cleared.system("losses_mw"), strict=True):
        taken = np.zeros(len(buses))
        for _ in range(30):
            flows = factors @ (injections - taken)
            corners = np.linspace(0, 1, 7)[:, None] * lines["rate_a_mw"].to_numpy()
            chords = (corners[:-1] + corners[1:]) * np.abs(flows) - corners[:-1] * corners[1:]
            lost = chords.max(axis=0) * lines["r_pu"].to_numpy() / 100
            taken = lost @ np.where(flows[:, None] > 0, end, start)
        assert (booked, injections.sum()) == near((taken.sum(), taken.sum()), 2e-3)
