"""New Zealand's rules on the invented case, worked by hand, and on the operator's own files."""

import pytest

import flows
from tests.connectors.nz.invented import (
    GAS,
    HYDRO,
    MILL,
    at_noon,
    energy_only,
    replay,
    with_reserve,
    write,
)
from tests.support import DATA, ROOT, needs_data

MOVE = 0.0005  # what a dispatch pays to raise a unit from its initial MW
AT_CITY = (10 + MOVE) / 0.98 / 0.96


def near(expected):
    return pytest.approx(expected, abs=1e-3)


def solved(folder, interval, *settings, **options):
    write(folder / "data" / "case.gdx", at_noon(interval))
    result = replay(folder, *settings, **options)
    assert result.failures == []
    return result


def by(result, table, key, column):
    rows = result.table(table)
    return dict(zip(rows[key], rows[column], strict=True))


def prices(result, *nodes):
    found = by(result, "prices", "node", "lmp")
    return [found[node] for node in nodes]


def fast_prices(result):
    return result.sql("SELECT price FROM reserve_prices WHERE product = 'FIR' ORDER BY zone")[
        "price"
    ].tolist()


def southward(interval, demand):
    interval.offer(HYDRO, 600, 500).offer(GAS, 600, 10)
    return interval.put("NodeParameter", "SOUTH2201", demand=demand)


def test_losses_raise_the_price_going_north_and_a_dead_node_goes_by_its_neighbour(tmp_path):
    result = solved(tmp_path, energy_only().put("NodeParameter", "OLD0331", demand=9))
    assert prices(result, "OLD0331") == near([AT_CITY])
    assert prices(result, HYDRO, "SOUTH2201", "CITY2201") == near([10 + MOVE, (10 + MOVE) / 0.98, AT_CITY])
    assert by(result, "dispatch", "unit", "mw")[HYDRO] == near(((192 + 9) / 0.96 + 49) / 0.98)
    assert len(result.prices) == 7  # the nodes, and no numbered bus


def test_the_link_is_the_north_s_risk_and_explain_says_so(tmp_path):
    result = solved(tmp_path, with_reserve(), report=True)
    assert by(result, "reserve_awards", "unit", "mw") == near({MILL: 192 + 30 - 180, HYDRO: 60 - 0.8 * 42})
    assert fast_prices(result) == near([20, 2])
    assert prices(result, "CITY2201") == near([AT_CITY + 20 - 0.8 * 2])
    told = flows.explain(result.folder, "CITY2201", "2024-07-01T12:00")
    assert told.parts["price"].sum() == near(AT_CITY + 18.4)
    assert told.risks.set_index(["zone", "risk"])["shadow_price"]["NI", "HVDC"] == near(18.4)
    assert "NZ$29.03/MWh" in told.text()
    page = result.report.read_text(encoding="utf-8")
    assert "NZ$" in page
    assert "HVDC" in page


def test_flowing_south_the_link_carries_reserve_north(tmp_path):
    result = solved(tmp_path, southward(with_reserve(), 144))
    assert by(result, "controls", "name", "value") == near({"NTH_STH.1": 150, "STH_NTH.1": 0})
    assert by(result, "shared_reserve", "from_zone", "received_mw")["SI"] == near(60 / 0.8)
    assert fast_prices(result) == near([2 / 0.8, 2])
    assert prices(result, "CITY2201", "SOUTH2201") == near([10 + MOVE, (10 + MOVE) / 0.96])


def test_flowing_south_less_the_least_flow_holds_reserve_back(tmp_path):
    result = solved(tmp_path, southward(with_reserve(), 120).put("Parameter", priceTransfer=0))
    assert prices(result, "OLD0331") == [0]
    assert by(result, "reserve_awards", "unit", "mw")[MILL] == near(60 - 0.8 * (125 - 35 - 30))
    assert fast_prices(result)[0] == near(20)


def test_with_a_line_out_gas_sets_the_city_s_price(tmp_path):
    result = solved(tmp_path, energy_only(), "scenario.outage=[{element='branch', name='NTH_CTY  1.1'}]")
    assert prices(result, "NORTH2201", "CITY2201") == near([AT_CITY, 100 + MOVE])
    assert by(result, "dispatch", "unit", "mw")[GAS] == near(42)


def test_ramps_constraints_bids_and_scarcity(tmp_path):
    one = energy_only().offer(GAS, 400, 100, initialMW=10, rampUpRate=120)
    one.put("BranchConstraintRHS", "DCmax", cnstrLimit=150, cnstrSense=-1)
    one["BranchConstraintFactors"]["DCmax", "STH_NTH.1"] = 1
    one.put("BidNode", "smelter", "SOUTH2201").put("BidParameter", "smelter", dispatchable=1)
    one.put("EnergyBid", "smelter", "t1", limitMW=46, price=50).put(
        "EnergyBid", "smelter", "t2", limitMW=9, price=5
    )
    result = solved(tmp_path, one)
    assert by(result, "dispatch", "unit", "mw")[HYDRO] == near((150 + 46) / 0.98)
    told = flows.explain(result.folder, "CITY2201", "2024-07-01T12:00")
    assert told.scarcity["price"].tolist() == near([10_000])
    assert by(result, "violations", "name", "mw") == near({"CITY2201": 192 - 144 - 20})
    assert prices(result, "CITY2201") == near([10_000])


def test_buses_are_renumbered_and_a_line_is_gone_between_cases(tmp_path):
    later = energy_only().branch("NTH_CTY  9.1", "3", "77", 150)
    del later["BranchDefn"]["NTH_CTY  2.1", "3", "4"]
    for symbol, records in later.items():
        later[symbol] = {
            tuple({"1": "4", "4": "1"}.get(key, key) for key in keys): value
            for keys, value in records.items()
        }
    write(tmp_path / "data/first.gdx", at_noon(energy_only()))
    write(tmp_path / "data/second.gdx", at_noon(later, "2", 5))
    result = replay(tmp_path, end="2024-07-01T12:05:00")
    assert result.prices.query("node == 'CITY2201'")["lmp"].tolist() == near([AT_CITY, 100 + MOVE])


REAL = {
    "2025-02-26-rule-test": ("11:55", "11:55", 5),
    "2025-01-27-rule-test": ("10:30", "10:30", 30),  # the link is on a zone's edge
}


@needs_data
@pytest.mark.parametrize("folder", REAL)
def test_the_operator_s_prices_and_dispatch(tmp_path, folder):
    start, end, minutes = REAL[folder]
    period = {
        "start": f"{folder[:10]}T{start}:00",
        "end": f"{folder[:10]}T{end}:00",
        "interval_minutes": minutes,
    }
    overrides = [f"backtest.{key}={value}" for key, value in period.items()]
    result = flows.run(
        ROOT / "configs/nz.toml", out=tmp_path, data=DATA / "nz" / folder, overrides=overrides, report=False
    )

    def errors(ours, theirs, keys, column):
        within = f"time IN (SELECT time FROM system) AND b.{column} IS NOT NULL"
        pairs = f"{theirs} b LEFT JOIN {ours} a USING (time, {keys})"
        return result.sql(f"SELECT abs(a.{column} - b.{column}) AS e FROM {pairs} WHERE {within}")[
            "e"
        ].fillna(1e9)

    nodes = errors("prices", "published_prices", "node", "lmp")
    assert len(nodes) > 500
    assert nodes.mean() < 0.01
    assert (nodes <= 0.01).mean() >= 0.99
    assert errors("reserve_prices", "published_reserve_prices", "zone, product", "price").max() < 0.01
    assert errors("dispatch", "actual_output", "unit", "mw").max() < 0.1
