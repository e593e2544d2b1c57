"""Each report gives the values that its layout means."""

from datetime import date

import pandas as pd
import pytest

from replay import InputError
from tests.connectors.miso import invented
from tests.connectors.miso.invented import DAY, ONE_DAY, first, offer, read, save, utc

PRICE = ("node", "lmp", "congestion", "loss")


def test_real_time_offers_give_limits_curves_commitment_and_five_minute_output(tmp_path):
    rising = offer("PEAK", "south", list(range(50, 62)), 40, 90, ((31.5, 40), (44, 90)), slope=1, schedule=45)
    fleet = [*invented.FLEET, rising, offer("IDLE", mw=0), offer("CELL", " ")]
    found = read(save(tmp_path, files={"20240703_rt_co.zip": invented.rt_co(fleet=fleet)}))
    offers = first(
        found.tables["offers"], "unit", "min_mw", "max_mw", "committed", "sloped", "self_schedule_mw"
    )
    assert offers == [
        ("CELL", 0, 100, True, False, None),
        ("COAL", 200, 1500, True, False, None),
        ("GAS", 0, 2000, True, False, None),
        ("IDLE", 0, 100, False, False, None),
        ("PEAK", 40, 90, True, True, 45),
        ("WIND", 300, 300, True, False, None),
    ]
    assert ("COAL", 1500, 30) in first(found.tables["offer_blocks"], "unit", "mw", "price")
    output = found.tables["actual_output"].set_index(["unit", "time"])["mw"]
    assert (output["PEAK", utc(7, 0)], output["PEAK", utc(7, 55)]) == (50, 61)
    buses = found.tables["units"].set_index("unit")["bus"]
    assert (buses["PEAK"], buses["CELL"], found.counts["no region"]) == ("South", "Central", 1)


def test_a_unit_keeps_the_first_region_that_any_day_gives_it(tmp_path):
    files = {
        f"2024070{n}_rt_co.csv": invented.rt_co(date(2024, 7, n), [offer("A", region)])
        for n, region in ((3, " "), (4, "North"), (5, "South"))
    }
    found = read(save(tmp_path, files=files))
    assert found.tables["units"].to_numpy().tolist() == [["A", "North"]]
    assert found.counts["several regions"] == 1


def test_reserve_offers_join_energy_offers_and_cleared_reserve_is_the_requirement(tmp_path):
    found = read(save(tmp_path, "rt_co", "asm_rt_co"))
    terms = ("unit", "regulating", "reg_min_mw", "reg_max_mw", "reg_price", "spin_price", "online_sup_price")
    assert first(found.tables["offers"], *terms)[1:] == [
        ("GAS", True, 100, 1900, 6.5, 2.5, 1.5),
        ("WIND", False, None, None, None, None, None),
    ]
    # WIND follows its output, so its 5 MW of spinning reserve are in no requirement.
    needs = first(found.tables["reserve_requirements"], "product", "mw")
    assert needs == [("operating", 80), ("reg", 30), ("reg_spin", 70)]
    assert found.counts["reserve outside the dispatch"] == 24
    prices = first(found.tables["published_reserve_prices"], "product", "price")
    assert prices == [("reg", 7), ("spin", 3), ("sup", 1.5)]


def test_day_ahead_offers_and_awards(tmp_path):
    fleet = [*invented.FLEET, offer("OUT", mw=0, available=0)]
    found = read(save(tmp_path, "asm_da_co", files={"20240703_da_co.zip": invented.da_co(fleet=fleet)}))
    assert first(found.tables["day_ahead_offers"], "unit", "min_mw", "max_mw", "must_run", "spin_price") == [
        ("COAL", 200, 1500, True, None),
        ("GAS", 0, 2000, False, 2.5),
        ("WIND", 300, 300, True, None),
    ]
    assert len(first(found.tables["day_ahead_offer_blocks"], "mw")) == 4
    assert ("GAS", 1400) in first(found.tables["published_day_ahead_awards"], "unit", "mw")
    assert found.counts["day-ahead: not offered"] == found.counts["day-ahead: no usable curve"] == 24


def test_bids_are_cumulative_in_the_order_that_they_clear(tmp_path):
    found = read(save(tmp_path, "bids_cb"))
    assert set(first(found.tables["bids"], "bid", "kind", "bus", "mw", "price")) == {
        ("F1", "demand", "North", 500, None),
        ("F2", "demand", "Central", 1400, None),
        ("F3", "demand", "South", 800, None),
        ("P4", "demand", "Central", 60, 90),
        ("P4", "demand", "Central", 100, 10.5),
        ("D5", "virtual_demand", "Central", 70, 40),
        ("I6", "virtual_supply", "Central", 30, 5),
        ("I6", "virtual_supply", "Central", 80, 60),
    }
    assert found.counts["days with bid MW as running totals"] == 1


def test_bid_steps_that_do_not_all_rise_are_sizes(tmp_path):
    bids = [("North", "D", 0, ((10, 50), (30, 20))), ("North", "I", 0, ())]
    found = read(save(tmp_path, files={"20240703_bids_cb.zip": invented.bids_cb(bids=bids)}))
    assert first(found.tables["bids"], "mw", "price") == [(20, 30), (70, 10)]
    assert (found.counts["days with bid MW as step sizes"], found.counts["bids with nothing to clear"]) == (
        1,
        24,
    )


@pytest.mark.parametrize(
    ("report", "table"),
    [
        *((report, "published_prices") for report in ("rt_lmp_final", "rt_lmp_prelim", "RT_LMPs")),
        *((report, "published_day_ahead_prices") for report in ("da_expost_lmp", "da_exante_lmp", "DA_LMPs")),
    ],
)
def test_hour_ending_one_starts_at_midnight_est_in_summer(tmp_path, report, table):
    prices = read(save(tmp_path, report)).tables[table]
    assert prices["time"].min() == pd.Timestamp("2024-07-03 05:00Z")
    assert first(prices, *PRICE) == [("FAR.GEN", 1234.5, None, None), ("INDIANA.HUB", 27.5, -1.25, 0.5)]
    assert first(prices, "lmp", hour=23) == [(-0.48,), (27.5,)]


def test_five_minute_prices_are_stamped_at_their_start_and_give_way_to_hourly_ones(tmp_path):
    prices = read(save(tmp_path, "5MIN_LMP")).tables["published_prices"].set_index("time")["lmp"]
    assert (len(prices), prices[utc(0)], prices[utc(23, 55)]) == (288, 20.25, 307.25)
    both = read(save(tmp_path, "rt_lmp_final"))
    assert len(both.tables["published_prices"]) == 48
    assert 'prices = "five-minute"' in both.messages["five-minute prices not used"]
    assert len(read(tmp_path, prices="five-minute").tables["published_prices"]) == 288


def test_a_week_s_dates_are_not_drawn_to_the_later_date_in_its_name(tmp_path):
    monday = date(2025, 2, 3)  # 02/03 read as 2 March is nearer to 17 February
    found = read(save(tmp_path, files={"20250217_5MIN_LMP.zip": invented.five_minute_lmp(monday)}))
    assert found.tables["published_prices"]["time"].min() == utc(0, day=monday)


def test_eia_s_hubs_take_miso_s_names_and_a_missing_hour_stays_missing(tmp_path):
    prices = read(save(tmp_path, "lmp_rt_hr_hubs")).tables["published_prices"]
    assert first(prices, *PRICE) == [("INDIANA.HUB", 30.5, -1.25, 0.5), ("MINN.HUB", 19.75, None, None)]
    assert first(prices, "lmp", hour=2) == []


@pytest.mark.parametrize("report", ["rf_al", "df_al"])
def test_load_is_by_region_without_the_total_and_is_dated_from_inside(tmp_path, report):
    loads = read(save(tmp_path, report)).tables["loads"]
    actual = loads[loads["kind"] == "actual"]
    assert first(actual, "bus", "mw") == [("Central", 1500), ("North", 500), ("South", 800)]
    assert (actual["time"].max(), loads["time"].max()) == (utc(23), utc(23, day=DAY + ONE_DAY))


def test_a_day_s_load_comes_from_the_file_that_records_it(tmp_path):
    later = invented.rf_al(DAY + ONE_DAY, {"North": 1, "Central": 2, "South": 3})
    loads = read(save(tmp_path, "rf_al", files={"20240705_rf_al.xls": later})).tables["loads"]
    assert not loads.duplicated(["time", "bus", "kind"]).any()
    assert set(loads["mw"][loads["time"] == utc(0, day=DAY + ONE_DAY)]) == {1, 2, 3, 11.5, 12.5, 13.5}


def test_outage_totals_are_by_day_region_and_kind(tmp_path):
    found = read(save(tmp_path, "mom", "rt_co"))
    assert first(found.tables["outage_summary"], "area", "kind", "mw") == [
        (region, *each) for region in ("North", "South") for each in (("forced", 1001.5), ("planned", 80))
    ]
    assert "outages" not in found.tables  # cleared offers reflect them already


@pytest.mark.parametrize("report", ["rt_bc", "rt_bc_HIST"])
def test_binding_constraints_have_positive_prices_and_stamps_that_end_their_intervals(tmp_path, report):
    assert read(save(tmp_path, report)).tables["published_constraints"].to_numpy().tolist()[:2] == [
        [utc(0, -5), "Gap", "base", 3.5],
        [utc(13), "Rivière 345", "Loss of Mill", 1012.25],
    ]


@pytest.mark.parametrize(
    ("name", "row", "column", "cell", "cause"),
    [
        ("20240703_rt_co.zip", 5, 0, "East", "Region 'East' is not one of"),
        ("20240703_rt_co.zip", 5, 2, invented.at(0, DAY + ONE_DAY), "a file of its own"),
        ("20240703_rt_co.zip", 5, 15, "lots", "'lots' is not a number"),
        ("20240703_rt_co.zip", 5, 16, None, "Economic Min is blank"),
        ("20240703_rt_co.zip", 1, 15, "Maximum", "no column 'Economic Max'"),
        ("20240703_bids_cb.zip", 3, 6, "X", "Type of Bid 'X'"),
        ("20240703_rt_lmp_final.csv", 7, 2, "MEC", "is not LMP, MCC or MLC"),
        ("20240703_rt_lmp_final.csv", 9, 2, "LMP", "conflicts with row 8"),
        ("20240704_rf_al.xls", 7, 2, 25, "not an hour-ending from 1 to 24"),
        ("20240703_da_co.zip", 3, 4, invented.at(3), "not an hour after"),
        ("2024_sr_hist_is.csv", 4, 1, "PJM", "conflicts with row 3"),
        ("20240704_mom.xlsx", 4, 2, "many", "'many' is not a number"),
        ("20240704_rt_bc.xls", 5, 2, "25:00", "not a time of day"),
    ],
)
def test_a_bad_cell_is_named_with_its_file_and_row(tmp_path, name, row, column, cell, cause):
    rows = invented.REPORTS[name]()
    rows[row - 1][column] = cell
    with pytest.raises(InputError, match=rf"{name}.*, row {row}: .*{cause}"):
        read(save(tmp_path, files={name: rows}))


@pytest.mark.parametrize("name", invented.REPORTS)
@pytest.mark.parametrize("content", [b"", b"<html><body>Not found</body></html>\n", b"PK\x03\x04cut short"])
def test_a_file_that_is_not_its_report_is_named(tmp_path, name, content):
    with pytest.raises(InputError, match=name):
        read(save(tmp_path, files={name: content}))
