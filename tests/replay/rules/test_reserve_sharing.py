"""Reserve shared over a DC link, in both directions of its flow."""

import numpy as np
import pandas as pd
import pytest

from replay import InputError
from tests.replay.harness import PYOMO, case, near, solve, unit

# The first 100 MW lose 2%, and the rest 6%.
CURVE = "curve,share,slope\ntwo,0.5,0.5\ntwo,1,1.5\n"
LOSSY = {"r_pu": 0.02, "capacity_mw": 200, "loss_curve": "two"}


def two_zones(load, *, short, mirrored=False, gap=20, local_price=50, **terms):
    """Energy is cheap in zone X and used in zone Y. Zone `short` has dear reserve, and a risk of 100 MW."""
    x, y = ("S", "N") if mirrored else ("N", "S")
    needy, rich = (x, y) if short == "X" else (y, x)
    units = {"cheap": unit(10, 900, x, reserve_zone=x), "dear": unit(10 + gap, 900, y, reserve_zone=y)}
    holder = {x: "cheap", y: "dear"}
    ways = [{"from_zone": a, "to_zone": b, "product": "fast", **terms} for a, b in ("NS", "SN")]
    return case(
        units,
        {y: load, x: [0] * len(load)},
        buses="bus\nN\nS\n",
        branches="branch,from_bus,to_bus,x_pu,rate_a_mw\nweak,N,S,1,\n",
        generic_constraints="constraint,min_mw,max_mw\nno AC,0,0\n",
        generic_terms="constraint,element,name\nno AC,branch,weak\n",
        links="link,from_bus,to_bus,min_mw,max_mw\nDC,N,S,-200,200\n",
        sharing_links="link,from_zone,to_zone\nDC,N,S\n",
        loss_curves=CURVE,
        reserve_products="product\nfast\n",
        reserve_offers=f"unit,product,mw,price\n{holder[rich]},fast,300,1\n{holder[needy]},fast,300,{local_price}\n",
        risks=f"risk,zone,product,mw,shared_factor\nplant,{needy},fast,100,0.8\n",
        reserve_sharing=pd.DataFrame(ways),
    )


def shared(cleared, column="received_mw"):
    return cleared.column("shared_reserve", column)


both_ways = pytest.mark.parametrize("mirrored", [False, True])


@both_ways
def test_reserve_goes_with_the_energy_less_its_losses(tmp_path, mirrored):
    cleared = solve(tmp_path, two_zones([80], short="Y", mirrored=mirrored, forward_mw=50, **LOSSY))
    assert shared(cleared, "sent_mw") + shared(cleared) == near([50, 50 - 20 * 0.02 - 30 * 0.06])
    assert cleared.column("covered_risks", "shared_mw") == near([0.8 * 47.8])
    assert cleared.column("controls", "value") == near([-80 if mirrored else 80])


@both_ways
def test_reserve_takes_the_link_from_energy_where_it_is_worth_more(tmp_path, mirrored):
    cleared = solve(tmp_path, two_zones([150], short="Y", mirrored=mirrored, limit_mw=180))
    assert shared(cleared) + cleared.mw("cheap") == near([125, 55])
    needy = "N" if mirrored else "S"
    assert cleared.column("reserve_prices", "price", zone=needy) == near([(1 + 20) / 0.8])


@both_ways
def test_reserve_against_the_energy_saves_losses_and_keeps_the_least_flow(tmp_path, mirrored):
    cleared = solve(tmp_path, two_zones([130], short="X", mirrored=mirrored, min_flow_mw=60, **LOSSY))
    assert shared(cleared) + shared(cleared, "sent_mw") == near([70, 70 - 30 * 0.06 - 40 * 0.02])


@both_ways
def test_below_the_least_flow_nothing_is_shared_without_round_power(tmp_path, mirrored):
    cleared = solve(
        tmp_path, two_zones([40, 70], short="Y", mirrored=mirrored, min_flow_mw=60, forward_mw=30)
    )
    assert cleared.column("covered_risks", "shared_mw") == near([0, 24])


@pytest.mark.parametrize(("mirrored", "route"), [(False, ()), (True, (PYOMO,))])
def test_the_flow_stays_on_the_edge_of_round_power_while_that_pays(tmp_path, mirrored, route):
    # At 90 MW, 120 MW come back. Beyond, only the flow less 60 MW does, and each is worth 0.8 x 50 - 1.
    tables = two_zones(
        [100, 175], short="X", mirrored=mirrored, min_flow_mw=60, round_power_mw=90, backward_mw=120
    )
    cleared = solve(tmp_path, tables, 'backtest.interpolation = "hold"', *route)
    assert cleared.mw("cheap") + shared(cleared) == near([90, 175, 120, 115])
    assert cleared.lmp("N" if mirrored else "S")[0] == near(30)


def test_a_whole_day_at_once_makes_the_same_choices(tmp_path):
    tables = two_zones([100, 175] * 8, short="X", min_flow_mw=60, round_power_mw=90, backward_mw=120)
    assert solve(tmp_path, tables, 'backtest.horizon = "day"').mw("cheap") == near([90, 175] * 8)


def test_free_reserve_is_lent_first(tmp_path):
    cleared = solve(tmp_path, two_zones([80], short="Y", forward_mw=50, free_mw=15))
    assert cleared.column("reserve_awards", "mw", unit="cheap") == near([35])


def test_a_link_that_is_out_shares_nothing(tmp_path):
    tables = two_zones([80], short="X", round_power_mw=90, backward_mw=120)
    cleared = solve(tmp_path, tables, 'scenario.outage = [{element = "link", name = "DC"}]')
    assert cleared.column("covered_risks", "shared_mw") == [0]


@pytest.mark.parametrize("seed", range(2))
def test_the_cost_is_the_least_over_all_flows(tmp_path, seed):
    random = np.random.default_rng(seed)
    gap, local, least, edge, band = random.uniform([1, 10, 20, 70, 60], [30, 60, 60, 130, 120]).round()
    loads = random.uniform(10, 200, 8).round()
    terms = {"min_flow_mw": least, "round_power_mw": edge, "backward_mw": band, "forward_mw": 0, **LOSSY}
    cleared = solve(
        tmp_path, two_zones(list(loads), short="X", mirrored=seed % 2, gap=gap, local_price=local, **terms)
    )

    def loss(mw):
        return np.interp(np.abs(mw), [0, 100, 200], [0, 2, 8])

    for load, cost in zip(loads, cleared.system("cost"), strict=True):
        flow, back = np.arange(load + 1)[:, None], np.arange(0, band + 0.001, 0.02)
        sent = back - loss(flow) + loss(flow - back)
        allowed = ((flow <= edge) | (back <= flow - least + 1e-9)) & (sent <= band)
        costs = 10 * load + gap * (load - flow) + sent + local * (100 - 0.8 * back)
        assert cost == near(costs[allowed].min(), 0.02 * local)


def test_zones_that_no_link_joins_are_refused(tmp_path):
    tables = two_zones([80], short="Y") | {"sharing_links": "link,from_zone,to_zone\nDC,N,W\n"}
    with pytest.raises(InputError, match="no link joins 'N' to 'S'"):
        solve(tmp_path, tables)
