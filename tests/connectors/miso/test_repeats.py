"""Repeated and conflicting rows in each report, and titles that contradict a file's name."""

import pandas as pd
import pytest

from connectors.ingest import ingest
from replay.errors import InputError
from tests.connectors.miso import invented
from tests.connectors.miso.invented import first, offer, read, save, utc
from tests.connectors.networks.helpers import config_of

# A row of data, and a cell of it that is not part of its key.
PLACES = {
    "20240703_rt_co.zip": (3, 15),
    "20240703_da_co.zip": (3, 5),
    "20240703_asm_rt_co.zip": (3, 3),
    "20240703_asm_da_co.zip": (3, 4),
    "20240703_rt_lmp_final.csv": (7, 5),
    "2024_Jul-Sep_DA_LMPs.zip": (4, 5),
    "20240704_rf_al.xls": (7, 4),
    "2024_sr_hist_is.csv": (3, 4),
    "20240702_sr_nd_is.xls": (6, 3),
    "20240704_mom.xlsx": (4, 2),
    "20240703_bids_cb.zip": (3, None),
    "20240704_rt_bc.xls": (5, None),
    "2024_rt_bc_HIST.csv": (4, None),
}


def with_row_again(name, change=None):
    rows, (row, column) = invented.REPORTS[name](), PLACES[name]
    rows.insert(row, list(rows[row - 1]))
    if change:
        rows[row][column] = change
    return rows


def test_a_repeated_row_counts_once_in_every_report(tmp_path):
    names = [name for name in PLACES if name != "20240704_rt_bc.xls"]
    clean = read(save(tmp_path / "clean", files={name: invented.REPORTS[name]() for name in names}))
    again = read(save(tmp_path / "again", files={name: with_row_again(name) for name in names}))
    for table, rows in clean.tables.items():
        pd.testing.assert_frame_equal(again.tables[table], rows)
    assert again.counts["repeated rows"] == len(names)


@pytest.mark.parametrize("name", [name for name, (_, column) in PLACES.items() if column])
def test_rows_that_conflict_are_both_named(tmp_path, name):
    row, energy = PLACES[name][0], ("rt_co", "da_co") if "asm" in name else ()
    with pytest.raises(InputError, match=rf"{name}.*, row {row + 1}: it conflicts with row {row}:"):
        read(save(tmp_path, *energy, files={name: with_row_again(name, 77)}))


def test_a_constraint_s_repeat_counts_once_and_other_prices_under_its_name_add_up(tmp_path):
    rows = invented.rt_bc()
    rows[6:6] = [rows[4], [*rows[5][:3], -2], ["Late", None, "24:00", -1], ["Unpriced", None, "10:00", None]]
    found = read(save(tmp_path, files={"20240704_rt_bc.xls": rows}))
    prices = found.tables["published_constraints"].dropna().set_index("time")["shadow_price"]
    assert prices.to_dict() == {utc(0, -5): 5.5, utc(13): 1012.25, utc(23, 55): 1}
    assert "row 8 differs from row 6" in found.messages["shadow prices added up"]


def test_a_repeated_mw_point_is_a_vertical_step_and_padding_is_not(tmp_path):
    fleet = [offer("X", curve=((20, 50), (30, 50), (40, 100), (40, 100)), slope=1)]
    found = read(save(tmp_path, files={"20240703_rt_co.zip": invented.rt_co(fleet=fleet)}))
    assert set(first(found.tables["offer_blocks"], "mw", "price")) == {(50, 20), (50, 30), (100, 40)}
    assert len(found.tables["offer_blocks"]) == 3 * 24


@pytest.mark.parametrize(
    ("name", "title", "message"),
    [
        (
            "20240703_rt_lmp_final.csv",
            "Day Ahead Market ExPost LMPs",
            "real-time report, but its title says day",
        ),
        ("20240703_da_expost_lmp.csv", "Realtime Market LMPs", "day-ahead report, but its title says real"),
        ("miso_lmp_rt_hr_hubs_2024.csv", "Hourly Day-Ahead prices", "its title says day-ahead"),
        ("20240715_5MIN_LMP.zip", "All times are UTC", "times are in UTC, but this report is in EST"),
    ],
)
def test_a_title_that_contradicts_the_report_is_named(tmp_path, name, title, message):
    with pytest.raises(InputError, match=message):
        read(save(tmp_path, files={name: [[title], *invented.REPORTS[name]()[1:]]}))


def test_a_row_of_totals_is_called_one(tmp_path):
    rows = [*invented.rt_co(), ["Total", None, None, 9]]
    with pytest.raises(InputError, match="row 74: the last row starts with 'Total'"):
        read(save(tmp_path, files={"20240703_rt_co.zip": rows}))


def test_prices_and_constraints_need_no_offers_and_keep_their_own_periods(tmp_path):
    rows = invented.five_minute_lmp()
    save(tmp_path / "miso", "rt_bc", files={"20240715_5MIN_LMP.zip": [*rows[:6], *rows[5:]]})
    (tmp_path / "own").mkdir()
    tables = {"units": "unit,bus\nG,North", "offers": "unit,min_mw,max_mw\nG,0,9", "loads": "bus,mw\nSOUTH,5"}
    for name, text in tables.items():
        (tmp_path / "own" / f"{name}.csv").write_text(text)
    config = config_of(tmp_path, {"kind": "miso", "path": "miso"}, {"kind": "tables", "path": "own"})
    store = ingest(config, tmp_path / "run")
    assert (len(store.read("published_prices")), len(store.read("published_constraints"))) == (288, 2)
    assert store.period("published_constraints") == pd.Timedelta(minutes=5)
