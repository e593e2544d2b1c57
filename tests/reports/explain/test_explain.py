"""One price, taken apart."""

import re

import pandas as pd
import pytest
from pytest import approx

from replay.errors import InputError
from reports.explain import explain
from tests.reports.made_up import made_up_run, series
from tests.reports.meshes import free_flows, mesh, rated, solved

# Two thirds of what A sends to C takes the direct line, and a third of what B sends.
TRIANGLE = {
    "buses": "bus\nA\nB\nC",
    "branches": "branch,from_bus,to_bus,x_pu,rate_a_mw\nAB,A,B,0.1,\nBC,B,C,0.1,\nCA,C,A,0.1,80",
    "units": "unit,bus,fuel\ncheap,A,coal\ndear,B,gas",
    "offers": "unit,min_mw,max_mw\ncheap,0,200\ndear,0,200",
    "offer_blocks": "unit,mw,price\ncheap,200,10\ndear,200,30",
    "loads": "time,bus,mw\n2024-07-01 00:00,C,150\n2024-07-01 01:00,C,221\n2024-07-01 02:00,C,450",
    "published_prices": "time,node,lmp,congestion\n2024-07-01 00:00,A,12,-35",
}


@pytest.fixture(scope="module")
def triangle(tmp_path_factory):
    return solved(tmp_path_factory.mktemp("triangle"), TRIANGLE, hours=3)


def test_a_congested_price_by_hand(triangle):
    found = explain(triangle, "A", "2024-07-01T00:20")
    assert found.lmp == approx(10)
    assert found.parts.groupby("part")["price"].sum().to_dict() == approx(
        {"energy": 50, "congestion": -40, "loss": 0}
    )
    (line,) = found.constraints.to_dict("records")
    assert (line["constraint"], line["shadow_price"], line["shift_factor"]) == (
        "CA",
        approx(60),
        approx(2 / 3),
    )
    assert found.marginal_units.set_index("unit")["price"].to_dict() == approx({"cheap": 10, "dear": 30})
    assert found.published.loc[0, ["lmp", "energy"]].tolist() == [12, 47]
    assert "A at 2024-07-01 00:00 EST: $10.00/MWh" in found.text()


def test_a_penalty_step_is_named(triangle):
    found = explain(triangle, "B", "2024-07-01 01:00")
    assert found.constraints.loc[0, ["step", "shadow_price", "overload_mw"]].tolist() == approx(
        [1, 1000, 2 / 3], abs=1e-5
    )
    assert "step 1, 0.7 MW over" in found.text()
    assert "No price is published" in found.text()


def test_a_shortage_is_named(triangle):
    found = explain(triangle, "C", "2024-07-01T07:00Z")
    assert found.lmp == approx(3500)
    assert found.scarcity.loc[0, ["kind", "mw", "price"]].tolist() == ["shortage", approx(50), 3500]


@pytest.mark.parametrize(
    ("node", "time", "message"),
    [
        ("a", "2024-07-01", "no node 'a'. Did you mean 'A'"),
        ("A", "noon", "'noon' is not a time"),
        ("A", "2024-07-01T03:00", "outside the run. Choose a time from 2024-07-01 00:00 to 2024-07-01 02:00"),
    ],
)
def test_a_bad_question_gets_a_remedy(triangle, node, time, message):
    with pytest.raises(InputError, match=message):
        explain(triangle, node, time)


RULES = {
    "plain": "",
    "contingencies": 'contingencies = "all"',
    "marginal losses": 'losses = "marginal"',
    "low cap": "price_cap = 150",
    "elmp": 'pricing = "elmp"',
}


@pytest.mark.parametrize(("seed", "rules"), list(enumerate(RULES)))
def test_the_parts_add_up_to_the_lmp_with_nothing_unexplained(tmp_path, seed, rules):
    tables = mesh(seed, buses=15)
    flows = free_flows(tables)
    tables = rated(tables, (flows * 0.5).head(4)) | {
        "flowgates": f"flowgate,min_mw,max_mw\nF,{-flows.iloc[4] / 3},{flows.iloc[4] / 3}",
        "flowgate_terms": f"flowgate,branch,bus,factor\nF,{flows.index[4]},,1\nF,,B3,0.1",
        "outages": f"element,name,start\nbranch,{flows.index[5]},2024-07-01 01:00",
    }
    run = solved(tmp_path, tables, hours=2, extra=f"[market]\n{RULES[rules]}")
    prices = run.read("prices").set_index(["node", "time"]).sort_index()
    dearest = prices["lmp"].idxmax()
    asked = [dearest, prices["lmp"].idxmin(), ("HUB", pd.Timestamp("2024-07-01 06:00Z"))]
    for key in asked:
        found = explain(run, *key)
        parts = found.parts.groupby("part")["price"].sum()
        assert len(found.constraints) > 1
        assert set(parts.index) <= {"energy", "congestion", "loss", *["price cap"] * (rules == "low cap")}
        assert parts.sum() == approx(prices.loc[key, "lmp"], abs=1e-4)
        *shown, total = (
            float(line.split()[-1].replace(",", ""))
            for line in found.text().split("\n\n")[1].splitlines()[1:]
        )
        assert sum(shown) == approx(total, abs=0.005 * (len(shown) + 1))


def test_the_error_is_like_with_like_and_published_constraints_are_listed(tmp_path):
    published = series({"A": [25]}, loss={"A": [2]})
    bound = "time,constraint,shadow_price\n2024-07-01 00:00,L7,40\n2024-07-01 01:00,L8,9"
    ramps = "time,kind,name,mw\n" + "".join(f"2024-07-01 00:30,ramp,G{unit},1\n" for unit in range(30))
    given = {"inputs": {"published_constraints": bound}, "results": {"violations": ramps}}
    run = made_up_run(tmp_path, series({"A": [10, 30]}, 30), published, interval_minutes=30, **given)
    found = explain(run, "A", "2024-07-01 00:30")
    assert found.published_constraints.to_numpy().tolist() == [["L7", "base", 40]]
    assert "The replay's mean over those 60 minutes is $20.00." in found.text()
    assert "The replay is $3.00 below the published price less its loss component." in found.text()
    assert re.search(r"G0, G1 and 28 more +30\.0", found.text())
