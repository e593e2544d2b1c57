"""MISO's own files. The figures here are those of docs/accuracy.md."""

import csv

import pandas as pd
import pytest

import flows
from tests.support import DATA, ROOT, needs_data

pytestmark = needs_data
CONFIG, FOLDER = ROOT / "configs" / "miso.toml", DATA / "miso"
DAILY = {
    "20130515_rt_lmp_final.csv": "published_prices",
    "20130516_rt_lmp_final.csv": "published_prices",
    "20130517_rt_lmp_prelim.csv": "published_prices",
    "20130515_da_lmp.csv": "published_day_ahead_prices",
}


@pytest.fixture(scope="module")
def day(tmp_path_factory):
    return flows.run(CONFIG, data=FOLDER, out=tmp_path_factory.mktemp("miso"))


@pytest.fixture(scope="module")
def cleared():
    """Each unit's mean MW in each hour, read without the connector."""
    rows = pd.read_csv(FOLDER / "20251010_rt_co.csv")
    time = pd.to_datetime(rows["Mkthour Begin (EST)"]).dt.tz_localize("EST").dt.tz_convert("UTC")
    mw = rows.filter(like="Cleared MW").fillna(0).mean(axis=1)
    return mw.set_axis(pd.MultiIndex.from_arrays([time, rows["Unit Code"]], names=["time", "unit"]))


def hourly_error(result, cleared):
    dispatch = result.dispatch
    hourly = dispatch.groupby([dispatch["time"].dt.floor("h"), "unit"])["mw"].sum() / 12
    return hourly.sub(cleared, fill_value=0).abs().sum() / cleared.sum()


def test_the_day_is_within_three_percent_of_cleared_mw(day, cleared):
    assert day.ok
    assert day.prices["time"].nunique() == 288
    assert 0.02 < hourly_error(day, cleared) < 0.03
    assert day.metrics["dispatch"]["hourly_error_share"] == pytest.approx(
        hourly_error(day, cleared), abs=5e-4
    )


def test_the_dispatch_is_solved_and_not_copied(day, cleared):
    offers = day.table("offers").set_index(["time", "unit"])
    room = offers["max_mw"] - offers[["min_mw", "self_schedule_mw"]].max(axis=1)
    # Free to move: it has room above its floor, and its ramp rate crosses a tenth of that in an hour.
    free = (room > 0) & (offers["ramp_mw_per_min"].fillna(1e9) * 60 >= room / 10)
    assert cleared[free.reindex(cleared.index)].sum() / cleared.sum() >= 0.70


def test_prices_are_plausible(day):
    hubs = day.prices[day.prices["node"].str.endswith(".HUB")].groupby("node")["lmp"]
    assert len(hubs) == 8
    assert hubs.mean().between(24, 27).all()
    assert 15 < hubs.min().min() < hubs.max().max() < 60
    assert set(day.table("violations")["kind"]) == {"ramp"}


def test_the_report_says_what_was_assumed(day):
    page = day.report.read_text(encoding="utf-8")
    assert "4,808 MW on average" in page
    assert "load minus cleared MW" in page
    assert "net import of 1,482 MW" in page
    assert "files not recognised" not in page


def test_ramping_from_its_own_dispatch(tmp_path, cleared):
    keys = {"backtest.ramp_from": "simulated", "source.1.skip": list(set(DAILY.values()))}
    result = flows.run(CONFIG, data=FOLDER, out=tmp_path, overrides=keys, report=False)
    assert hourly_error(result, cleared) == pytest.approx(0.060, abs=0.002)


@pytest.mark.parametrize(("name", "table"), DAILY.items())
def test_a_daily_price_file_loads_whole(day, name, table):
    start = pd.Timestamp(f"{name[:8]} 05:00Z")  # hour-ending 1, in May too
    with (FOLDER / name).open() as file:
        rows = list(csv.reader(file))[5:]
    expected = {
        (
            start + pd.Timedelta(hours=hour),
            node,
            {"LMP": "lmp", "MCC": "congestion", "MLC": "loss"}[part],
        ): float(cell)
        for node, _, part, *cells in rows
        for hour, cell in enumerate(cells)
    }
    prices = day.table(table)
    prices = prices[prices["time"].between(start, start + pd.Timedelta(hours=23))]
    assert len(prices) == 1757 * 24
    assert prices.set_index(["time", "node"]).stack().to_dict() == expected


def test_eia_s_table_loads_whole(day):
    table = pd.read_csv(FOLDER / "miso_lmp_rt_hr_hubs_2024.csv", skiprows=3)
    prices = day.table("published_prices").query("time.dt.year > 2013")
    assert len(prices) == 8 * len(table) < 8 * 366 * 24
    hub = prices[prices["node"] == "MS.HUB"].sort_values("time")
    starts = pd.to_datetime(table["Local Timestamp Eastern Standard Time (Interval Beginning)"])
    assert list(hub["time"]) == list(starts.dt.tz_localize("EST"))
    assert (
        hub[["lmp", "congestion", "loss"]].to_numpy().tolist()
        == table.filter(like="Mississippi").to_numpy().tolist()
    )


@pytest.mark.parametrize(
    ("table", "time", "node", "lmp"),
    [
        ("published_prices", "2013-05-15 05:00Z", "AEC", 17.63),
        ("published_prices", "2013-05-17 04:00Z", "AEC", 29.31),
        ("published_prices", "2013-05-17 05:00Z", "AECI", 21.22),
        ("published_day_ahead_prices", "2013-05-15 05:00Z", "AEC", 19.86),
        ("published_prices", "2024-01-01 05:00Z", "MINN.HUB", 24.14),
    ],
)
def test_spot_prices(day, table, time, node, lmp):
    assert day.sql(f"SELECT lmp FROM {table} WHERE time = '{time}' AND node = '{node}'")["lmp"].tolist() == [
        lmp
    ]
