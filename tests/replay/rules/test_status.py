"""Rules that go by the time since a start or a stop: offline reserve, and the start-up cost in ELMP."""

import pandas as pd
import pytest

import flows
from tests.replay.harness import by_place, case, fleet, near, unit
from tests.support import write_case

RESERVE = "product,mw\noperating,30"
ELMP, HOLD = 'market.pricing = "elmp"', 'backtest.interpolation = "hold"'


def standby(**columns):
    return {"Gen": unit(20, 500, spin_price=10), "T": unit(80, 50, **{"offline_sup_price": 1} | columns)}


@pytest.mark.parametrize(
    ("columns", "held"),
    [
        ({"min_mw": 50, "contingency_offer_mw": 50}, 30),
        ({"min_mw": 50, "contingency_offer_mw": 25}, 25),
        ({"min_mw": 50, "contingency_offer_mw": 50, "ramp": 2}, 20),
        ({"min_mw": 35}, 15),
    ],
)
def test_a_unit_off_line_holds_up_to_its_own_limit(clear, alone, columns, held):
    tables = case(standby(committed=0, **columns), [100], reserve_requirements=RESERVE)
    assert clear(tables).mw("T", "offline_sup_mw") == near([held])
    assert alone(tables).award("T", "offline_sup_mw") == near([held])


def test_on_line_it_holds_only_its_range(clear, alone):
    units = standby(min_mw=45, contingency_offer_mw=50, spin_price=1, no_load_cost=1)
    tables = case(units, [540], reserve_requirements="product,mw\nreg_spin,10")
    assert clear(tables).mw("T", "spin_mw") == alone(tables).award("T", "spin_mw") == near([5])


@pytest.mark.parametrize("horizon", ["interval", "day", 60])
def test_a_resting_unit_holds_none(clear, horizon):
    units = standby(committed=[1, 0, 0, 0], min_down_hours=1.5)
    cleared = clear(
        case(units, [100] * 4, reserve_requirements=RESERVE), interval_minutes=30, horizon=horizon
    )
    assert cleared.mw("T", "offline_sup_mw") == near([0] * 5 + [30] * 3)
    assert cleared.column("reserve_prices", "price", product="sup") == near([10] * 5 + [1] * 3)


def test_the_rest_may_have_begun_before_the_data_or_with_an_outage(clear):
    tables = case(
        standby(committed=0, min_down_hours=3, initial_hours=-1), [100] * 3, reserve_requirements=RESERVE
    )
    assert clear(tables).mw("T", "offline_sup_mw") == near([0, 0, 30])
    tables = case(standby(committed=[1, 1, 0, 0], min_down_hours=2), [100] * 4, reserve_requirements=RESERVE)
    tables["outages"] = "element,name,start,end\nunit,T,2024-07-01 01:00,2024-07-01 02:00"
    cleared = clear(tables, start="2024-07-01T02:00:00", end="2024-07-01T03:00:00")
    assert cleared.mw("T", "offline_sup_mw") == near([0, 30])


def peaker(**columns):
    given = {"min_mw": 100, "fast_start": 1, "startup_cost": 3000, "no_load_cost": 200, "min_up_hours": 3}
    return {"Base": unit(20, 200), "P": unit(50, 100, **given | columns)}


@pytest.mark.parametrize("horizon", ["interval", "day"])
def test_each_start_is_in_elmp_once(clear, horizon):
    """$3,000 over an hour and a half, and 100 MW, is $20. The second hour has half of that."""
    units = peaker(committed=[0, 1, 1, 1, 0, 1], min_up_hours=1.5)
    cleared = clear(case(units, [150, 250, 250, 250, 150, 250]), ELMP, horizon=horizon)
    assert cleared.lmp() == near([20, 72, 62, 52, 20, 72])


@pytest.mark.parametrize(
    ("before", "prices"),
    [({}, [62, 62, 62, 52]), ({"initial_hours": 2}, [62, 52, 52, 52]), ({"initial_mw": 100}, [52] * 4)],
)
def test_the_units_table_says_how_long_a_peaker_has_run(clear, before, prices):
    assert clear(case(peaker(**before), [250] * 4), ELMP).lmp() == near(prices)


def overnight():
    """From 21:00. At 23:00 P starts for three hours at least, and T stops for three."""
    start = pd.Timestamp("2024-07-01 21:00")
    units = peaker(committed=[0, 0, 1, 1, 1, 1]) | {
        "T": unit(80, 50, committed=[1, 1, 0, 0, 0, 0], offline_sup_price=1, min_down_hours=3)
    }
    loads = by_place({"N": [150, 150, 250, 250, 250, 250]}, start=start)
    return fleet(units, start=start) | {"loads": loads, "reserve_requirements": RESERVE}


@pytest.mark.parametrize("keys", [{}, {"start_of_day": "warmup"}, {"start": "2024-07-02T00:00:00"}])
def test_both_last_across_midnight(clear, keys):
    cleared = clear(overnight(), ELMP, HOLD, **keys)
    assert cleared.lmp()[-3:] + cleared.mw("T", "offline_sup_mw")[-3:] == near([62, 62, 52, 0, 0, 30])


def test_a_resumed_run_follows_a_change_to_the_evening_before(tmp_path):
    def last_prices(tables, end):
        config = write_case(
            tmp_path, tables, start="2024-07-01T21:00:00", end=end, start_of_day="warmup", warmup_minutes=60
        )
        run = flows.run(config, out=tmp_path / "run", overrides=[ELMP.replace(" ", "")], report=False)
        return pd.read_parquet(run.folder / "prices").sort_values("time")["lmp"].tolist()[-3:]

    tables = overnight()
    last_prices(tables, "2024-07-01T23:00:00")
    assert last_prices(tables, "2024-07-02T02:00:00") == near([62, 62, 52])
    offers = tables["offers"]
    offers.loc[
        (offers["unit"] == "P") & (offers["time"] == pd.Timestamp("2024-07-01 22:00")), "committed"
    ] = 1
    assert last_prices(tables, "2024-07-02T02:00:00") == near([62, 52, 52])


@pytest.mark.parametrize("kind", ["generator", "demand_response_1"])
def test_the_commitment_knows_of_the_rest(both, kind):
    """T is needed in the first hour only. Gen holds the reserve until T has rested, so real time agrees."""
    units = standby(min_mw=50, contingency_offer_mw=50, min_down_hours=2, initial_hours=5, kind=kind)
    cleared = both(case(units, [510, 100, 100, 100], reserve_requirements=RESERVE))
    assert cleared.on("T") == "1000"
    assert cleared.award("T", "offline_sup_mw") == near([0, 0, 0, 30])
    assert cleared.mw("T", "offline_sup_mw") == near([0, 0, 0, 30])
    assert cleared.cost == near(760 * 20 + 50 * 80 + 90 * 10 + 30, 0.1)


def test_day_ahead_and_real_time_carry_both_across_midnight(both):
    start = pd.Timestamp("2024-07-01 22:00")
    units = peaker(initial_hours=-9) | {
        "T": unit(
            80, 40, min_mw=40, offline_sup_price=1, contingency_offer_mw=40, min_down_hours=3, initial_hours=9
        )
    }
    tables = fleet(units) | {"reserve_requirements": RESERVE}
    tables["loads"] = by_place({"N": [240, 250, 250, 250, 250]}, start=start)
    tables["day_ahead_offers"] = fleet(units | {"T": units["T"] | {"min_mw": [40] * 5}}, start=start)[
        "offers"
    ]
    tables["day_ahead_offers"]["must_run"] = [0] * 10 + [1, 0, 0, 0, 0]
    tables["day_ahead_offer_blocks"] = tables["offer_blocks"]
    cleared = both(tables, ELMP)
    assert (cleared.on("P"), cleared.on("T")) == ("01111", "10000")
    assert cleared.price()[1:] == near([62, 62, 62, 52]) == cleared.lmp()[1:]
    assert cleared.award("T", "offline_sup_mw") == near([0, 0, 0, 0, 30]) == cleared.mw("T", "offline_sup_mw")
