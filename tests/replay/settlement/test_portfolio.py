"""A portfolio from a CSV file of positions, at simulated and at published prices."""

import pandas as pd
import pytest

import flows
from replay import InputError
from tests.replay.day_ahead_cases import case
from tests.replay.harness import by_place, near, unit
from tests.support import write_case

HEADER = "position,kind,node,sink_node,mw,price,hours\n"


def published(prices):
    return by_place(prices, place="node", column="lmp")


def run(folder, positions, *overrides):
    """Two hours. At A the price is 10. At B it is 40 ahead, and in real time 70 and then 10."""
    units = {"west": unit(10, 500, "A"), "east": unit({50: 40, 500: 70}, 500, "B")}
    tables = case(
        units,
        {"A": [10, 10], "B": [190, 60]},
        {"A": [10, 10], "B": [140, 140]},
        branches="branch,from_bus,to_bus,x_pu,rate_a_mw\nL,A,B,0.1,100",
        positions=HEADER + positions,
        published_day_ahead_prices=published({"A": [12, 12], "B": [20, 32]}),
        published_prices=published({"A": [11, 11], "B": [25, 25]}),
    )
    config = write_case(folder, tables, end="2024-07-01T01:00:00")
    return flows.run(config, out=folder / "run", overrides=["market.commitment=day-ahead", *overrides])


def pay_offs(result):
    rows = pd.read_csv(result.folder / "metrics" / "portfolio.csv", index_col="position")
    return {name: (row["pay_off_simulated"], row["pay_off_published"]) for name, row in rows.iterrows()}


def test_each_kind_of_position_is_paid_by_hand(tmp_path):
    result = run(
        tmp_path,
        """inc,virtual_supply,B,,10,,
        picky dec,virtual_demand,B,,10,25,
        path,up_to_congestion,A,B,1,,
        right,transmission_right,A,B,10,5,
        against,transmission_right,B,A,10,,
        option,transmission_option,B,A,10,1,
        by day,transmission_right,A,B,10,,on_peak""".replace("        ", ""),
    )
    expected = {
        "inc": (10 * (-30 + 30), 10 * (-5 + 7)),
        "picky dec": (0, 10 * 5),
        "path": ((60 - 30) + (0 - 30), (14 - 8) + (14 - 20)),
        "right": (20 * (30 - 5), 10 * (8 + 20) - 20 * 5),
        "against": (-600, -280),
        "option": (-20, -20),
    }
    assert pay_offs(result) == {name: near(amounts) for name, amounts in expected.items()}
    assert result.metrics["portfolio"] == near({"simulated": -120, "published": -50})
    page = result.report.read_text(encoding="utf-8")
    assert all(f"<h2>{title}</h2>" in page for title in ("Commitment", "Spreads", "Settlement", "Portfolio"))


@pytest.mark.parametrize(("rights", "paid"), [("in-full", 150 * 30 * 2), ("from-rent", 100 * 30 * 2)])
def test_rights_beyond_the_line_are_cut_to_the_rent(tmp_path, rights, paid):
    result = run(tmp_path, "big,transmission_right,A,B,150,,", f"settlement.rights={rights}")
    assert pay_offs(result)["big"][0] == near(paid)


def test_the_report_sums_spreads_rent_and_revenue(tmp_path):
    result = run(tmp_path, "inc,virtual_supply,B,,10,,")
    spreads = pd.read_csv(result.folder / "metrics" / "market_spreads.csv", index_col="node").loc["B"]
    assert spreads[["spread", "absolute_spread", "published_spread"]].tolist() == near([0, 30, 1])
    revenue = pd.read_csv(result.folder / "metrics" / "revenue_by_unit.csv", index_col="unit")["total"]
    assert revenue["east"] == near(2 * 40 * 40 + 50 * 70 - 40 * 10)
    assert result.metrics["settlement"]["congestion_rent"] == near(2 * 100 * 30)


@pytest.mark.parametrize(
    ("position", "message"),
    [
        ("p,virtual_supply,C,,1,,", "names the node 'C'"),
        ("p,transmission_right,A,,1,,", "needs a sink_node"),
        ("p,virtual_demand,A,B,1,,", "takes no sink_node"),
    ],
)
def test_a_malformed_position_is_refused_by_row(tmp_path, position, message):
    with pytest.raises(InputError, match=f"positions.csv, row 2: .*{message}"):
        run(tmp_path, position)
