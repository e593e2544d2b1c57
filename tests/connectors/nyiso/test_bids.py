"""Each rule of the nyiso source on invented bids, and the real month."""

import zipfile

import pandas as pd
import pytest

import flows
from replay import InputError
from tests.replay.harness import near
from tests.support import DATA, ROOT, needs_data

CONFIG = ROOT / "configs" / "nyiso.toml"
BLANK = dict.fromkeys(
    [
        *("Emer Oper Limit", "Fixed Min Gen MW", "Fixed Min Gen Cost", "Regulation MW", "Regulation Cost"),
        *("10 Min Spin Cost", "10 Min Non-Synch Cost", "30 Min Non-Synch Cost"),
        *(f"Dispatch {part}{point}" for part in ("MW", "$/MW") for point in range(1, 13)),
        *(f"Self Commit MW{quarter}" for quarter in range(1, 5)),
    ],
    "",
)


def bid(unit, most, price, least=0, mode=3, self_mw="", more=()):
    return {
        **{"Masked Gen ID": unit, "Date Time": "01DEC2019:05:00:00", "Duration": 1, "Market": "HAM"},
        **{"Upper Oper Limit": most, "Bid SCHD Type Id": mode, **BLANK, "Fixed Min Gen MW": least},
        **{"Dispatch MW1": most, "Dispatch $/MW1": price, "Self Commit MW1": self_mw, **dict(more)},
    }


def clear(folder, rows, load, wind_mw=0, other=None, **options):
    """The hour from midnight in New York, which is 05:00 in the bids."""
    padded = pd.DataFrame(rows).map(lambda cell: f" {cell} ").to_csv(index=False)
    with zipfile.ZipFile(folder / "20191201biddata_genbids_csv.zip", "w") as archive:
        archive.writestr("20191201biddata_genbids.csv", padded)
    hour, other = "2019-12-01 00:00", load - wind_mw if other is None else other
    (folder / "loads.csv").write_text(f"time,bus,mw\n{hour},NYCA,{load}\n")
    (folder / "interchange.csv").write_text(f"time,bus,mw\n{hour},NYCA,0\n")
    (folder / "fuel_mix.csv").write_text(f"time,fuel,mw\n{hour},Wind,{wind_mw}\n{hour},Gas,{other}\n")
    keys = {f"source.1.{key}": value for key, value in {"reserve_mw": {}, **options}.items()}
    keys |= {"backtest.start": "2019-12-01T00:00:00", "backtest.end": "2019-12-01T00:00:00"}
    result = flows.run(CONFIG, data=folder, out=folder / "run", overrides=keys, report=False)
    return result.prices["lmp"].item(), result.dispatch.set_index("unit")["mw"].to_dict()


BASE, PEAK = bid("1", 100, 10), bid("9", 500, 80)


def test_real_time_bids_are_taken_unless_the_day_ahead_ones_are_asked_for(tmp_path):
    bids = [BASE, {**bid("1", 100, 17), "Market": "DAM"}]
    assert clear(tmp_path, bids, 50)[0] == near(10)
    assert clear(tmp_path, bids, 50, bids="day-ahead")[0] == near(17)


def test_a_slow_unit_that_bids_runs_at_its_minimum_and_a_quick_one_does_not(tmp_path):
    bids = [BASE, bid("2", 60, 30, 40), bid("3", 60, 35, 40, more={"10 Min Non-Synch Cost": 1})]
    assert clear(tmp_path, bids, 120) == (near(10), near({"1": 80, "2": 40, "3": 0}))
    assert clear(tmp_path, bids, 120, minimum_generation=False)[0] == near(30)


@pytest.mark.parametrize(
    ("rule", "flexible", "fixed"), [("schedule", 35, 25), ("minimum", 10, 25), ("none", 0, 0)]
)
def test_self_commitments(tmp_path, rule, flexible, fixed):
    bids = [BASE, bid("2", 60, 30, 10, mode=4, self_mw=35), bid("3", 60, 30, mode=5, self_mw=25)]
    output = clear(tmp_path, bids, 90, self_commitments=rule)[1]
    assert [output["2"], output["3"]] == near([flexible, fixed])


def test_wind_shares_the_measured_output(tmp_path):
    bids = [BASE, PEAK, bid("2", 90, -20), bid("3", 30, 0)]
    assert clear(tmp_path, bids, 150, wind_mw=40) == (near(80), near({"1": 100, "9": 10, "2": 30, "3": 10}))
    assert clear(tmp_path, bids, 150, wind_mw=40, wind="bid")[0] == near(10)


def test_pumping_is_what_generation_had_to_spare(tmp_path):
    bids = [BASE, PEAK, bid("2", 200, 90, -150)]
    assert clear(tmp_path, bids, 90, other=120) == (near(80), near({"1": 100, "9": 20, "2": -30}))
    assert clear(tmp_path, bids, 90, other=120, pumping="none")[0] == near(10)


def test_a_quick_unit_sets_the_price_at_its_least_average_cost(tmp_path):
    """$1,200 for its first 20 MW and $30 for 20 more is $45 a MW."""
    quick = bid("2", 40, 30, 20, more={"Fixed Min Gen Cost": 1200, "30 Min Non-Synch Cost": 0})
    assert clear(tmp_path, [BASE, PEAK, quick], 110)[0] == near(45)
    assert clear(tmp_path, [BASE, PEAK, quick], 110, fast_start_pricing=False)[0] == near(30)


def test_regulation_holds_room_back(tmp_path):
    bids = [bid("1", 100, 10, more={"Regulation MW": 20, "Regulation Cost": 5}), PEAK]
    assert clear(tmp_path, bids, 95, reserve_mw={"reg": 15}) == (near(80), near({"1": 85, "9": 10}))


@pytest.mark.parametrize(
    ("column", "cell", "cause"),
    [
        ("Market", "RTD", "neither DAM nor HAM"),
        ("Bid SCHD Type Id", 9, "not a bid mode"),
        ("Date Time", "31NOV2019:05:00:00", "not a date"),
        ("Duration", 2, "not one hour"),
    ],
)
def test_a_bad_cell_is_named_with_its_file_and_row(tmp_path, column, cell, cause):
    with pytest.raises(InputError, match=f"genbids.csv, row 3: .*{cause}"):
        clear(tmp_path, [BASE, {**PEAK, column: cell}], 50)


@needs_data
def test_the_real_month_beats_a_plain_stack(tmp_path):
    result = flows.run(CONFIG, data=DATA / "nyiso", out=tmp_path)
    assert result.ok
    assert len(result.prices) == 31 * 24
    assert result.table("violations").empty
    published = pd.read_csv(DATA / "nyiso" / "published_prices.csv", parse_dates=["time"]).query(
        "node == 'NYCA'"
    )
    published = published.set_index("time")["lmp"].tz_localize("America/New_York")
    errors = (result.prices.set_index("time")["lmp"] - published).dropna().abs()
    assert (len(errors), result.metrics["lmp"]["n"]) == (360, 360)
    assert max(errors.mean(), result.metrics["lmp"]["mae"]) < 4.52


def test_a_repeated_bid_counts_once_and_a_conflict_names_both_rows(tmp_path):
    winds = [bid("5", 100, -1), bid("6", 100, -1)]
    assert clear(tmp_path, [BASE, *winds, winds[0]], 90, 60)[1] == near({"1": 30, "5": 30, "6": 30})
    with pytest.raises(InputError, match="row 4: it conflicts with row 2"):
        clear(tmp_path, [BASE, PEAK, bid("1", 100, 11)], 50)


def test_a_bid_s_repeated_mw_point_is_a_vertical_step(tmp_path):
    step = {"Dispatch MW1": 50, "Dispatch MW2": 50, "Dispatch $/MW2": 30}
    assert clear(tmp_path, [bid("1", 100, 10, more=step)], 70)[0] == near(30)


def test_measured_values_believe_their_heading_and_count_a_repeat_once(tmp_path):
    (tmp_path / "mix.csv").write_text("time_utc,fuel,mw\n" + "2019-12-01 05:00,Wind,20\n" * 2)
    dispatch = clear(tmp_path, [BASE, bid("5", 100, -1)], 90, fuel_mix="mix.csv", pumping="none")[1]
    assert dispatch == near({"1": 70, "5": 20})
