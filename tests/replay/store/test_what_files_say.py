"""What a file says of its zone, its periods, its market and its units is believed, or the conflict named."""

import pandas as pd
import pytest

from replay import InputError
from tests.replay.store.samples import case, load, stored

NOON = pd.Timestamp("2024-07-01 12:00Z")


def prices(header, *rows, title=""):
    return {"published_prices": "\n".join([f"{title}{header},node,lmp", *(f"{row},A,5" for row in rows)])}


@pytest.mark.parametrize(
    ("header", "row", "keys"),
    [
        ("interval_start_utc", "2024-07-01 12:00", ""),
        ("Time (UTC)", "2024-07-01 12:00", ""),
        ("GMTIntervalStart", "2024-07-01 12:00", ""),
        ("timestamp_edt", "2024-07-01 08:00", ""),
        ("Time (CPT)", "2024-07-01 07:00", ""),
        ("time UTC+02:00", "2024-07-01 14:00", ""),
        ("Time (America/Los_Angeles)", "2024-07-01 05:00", ""),
        ("interval_start_local", "2024-07-01 07:00", ""),
        ("interval_start_utc", "2024-07-01 08:00-04:00", ""),
        ("time,Time Zone", "2024-07-01 08:00,EDT", ""),
        ("time,utc_offset", "2024-07-01 13:00,+01:00", ""),
        ("Date (UTC),Hour Ending", "2024-07-01,13", ""),
        ("Date,Time (UTC)", "2024-07-01,12:00", ""),
        ("time,Hour Ending", "2024-07-01 07:00,8", ""),
        ("Zeit UTC", "2024-07-01 12:00", 'columns = { "Zeit UTC" = "time" }'),
        ("Interval End", "2024-07-01 07:05", "period_minutes = 5"),
        ("interval_end_utc,Market", "2024-07-01 12:15,REAL_TIME_15_MIN", ""),
        ("Hour Ending", "2024-07-01 08:00", 'columns = { "Hour Ending" = "time" }'),
    ],
)
def test_a_row_starts_when_its_file_says(tmp_path, header, row, keys):
    store = stored(tmp_path, prices(header, row), extra=keys)
    assert store.read("published_prices")["time"].tolist() == [NOON]


@pytest.mark.parametrize(("title", "hours"), [("All times are in UTC", 0), ("Exported at 09:00 UTC", 5)])
def test_a_title_may_name_the_zone(tmp_path, title, hours):
    store = stored(tmp_path, prices("time", "2024-07-01 12:00", title=f"{title}\n"))
    assert store.read("published_prices")["time"].item() == NOON + pd.Timedelta(hours=hours)


def test_utc_headings_of_parquet_stamps_and_of_outages(tmp_path):
    outages = "element,name,start_utc,End (UTC)\nunit,G1,2024-07-01 12:00,2024-07-01 12:00"
    config = case(tmp_path, {"loads": None, "outages": outages})
    frame = pd.DataFrame({"interval_start_utc": [NOON.tz_localize(None)], "load": 5})
    frame.to_parquet(tmp_path / "tables" / "loads.parquet")
    store = load(config)
    assert [store.read("loads")["time"].item(), *store.read("outages").loc[0, ["start", "end"]]] == [NOON] * 3


@pytest.mark.parametrize(
    ("header", "row", "minutes"),
    [
        ("Interval End", "2024-07-01 00:05", 5),
        ("Interval End", "2024-07-01 00:59", 60),
        ("Market", "REAL_TIME_15_MIN", 15),
        ("interval_minutes", "30", 30),
        ("Resolution", "PT5M", 5),
    ],
)
def test_a_stated_length_is_the_table_s_period(tmp_path, header, row, minutes):
    store = stored(tmp_path, prices(f"time,{header}", f"2024-07-01 00:00,{row}"))
    assert store.period("published_prices") == pd.Timedelta(minutes=minutes)


def test_ends_without_an_offset_may_cross_a_change_of_the_clocks(tmp_path):
    rows = ["2024-03-10 01:00,2024-03-10 03:00", "2024-03-10 03:00,2024-03-10 04:00"]
    both = stored(tmp_path, prices("time,Interval End", *rows), timezone="America/New_York")
    ends = prices("Interval End", *(row[17:] for row in rows))
    alone = stored(tmp_path / "ends", ends, timezone="America/New_York", extra="period_minutes = 60")
    for store in (both, alone):
        assert store.read("published_prices")["time"].dt.hour.tolist() == [6, 7]


T = "2024-07-01 00:00"
CONFLICTS = [
    (prices("time,Market", f"{T},DAY_AHEAD_HOURLY"), "row 2: Market is .* as published_day_ahead_prices"),
    ({"published_day_ahead_prices": f"time,market,node,lmp\n{T},RTM,A,1"}, "is of the day-ahead market"),
    ({"offers": "market,unit,min_mw,max_mw\nDA,G1,0,1"}, "Give the file as day_ahead_offers"),
    (prices("time,Market", f"{T},REAL_TIME_HOURLY", "2024-07-01 00:05,REAL_TIME_HOURLY"), "5 minutes apart"),
    (prices("time,Interval End", f"{T},2024-07-02 00:00"), "1440 minutes, but a row covers at most an hour"),
    (prices("time,Interval End", f"{T},{T}"), "row 2: 'Interval End' is not after 'time'"),
    (prices("time,Interval End,Market", f"{T},2024-07-01 01:00,RT_5_MIN"), "covers 60 minutes, but .* 5"),
    (prices("time,HE", "2024-07-01 01:00,1"), "01:00 is not in the hour that HE 1 names"),
    (prices("time,tz", f"{T},Mars"), "row 2: tz 'Mars' is not a time zone"),
    (prices("Date (UTC),HE (EST)", "2024-07-01,1"), "name two time zones"),
]


@pytest.mark.parametrize(("tables", "message"), CONFLICTS, ids=[message[-30:] for _, message in CONFLICTS])
def test_a_conflict_is_named(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        stored(tmp_path, tables)


def test_calling_an_end_time_does_not_make_it_a_start(tmp_path):
    with pytest.raises(InputError, match=r"it has 'Period Ending', .* period_minutes"):
        stored(tmp_path, prices("Period Ending", T), extra='columns = { "Period Ending" = "time" }')


@pytest.mark.parametrize(("heading", "mw"), [("Load (kW)", 0.05), ("GW", 50_000), ("MWh", 200), ("Peak", 50)])
def test_a_unit_in_a_heading_is_believed(tmp_path, heading, mw):
    loads = {"loads": f"time,minutes,bus,{heading}\n{T},15,A,50"}
    assert (
        stored(tmp_path, loads, extra=f'columns = {{ "{heading}" = "mw" }}').read("loads")["mw"].item() == mw
    )
