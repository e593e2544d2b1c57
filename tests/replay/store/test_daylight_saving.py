import pandas as pd
import pytest

from replay.config.loading import load_config
from replay.errors import InputError
from replay.files import delimited
from replay.store.coverage import coverage
from tests.replay.store.samples import case, load, stored

ZONE = "America/New_York"
AUTUMN = {"start": "2024-11-03", "end": "2024-11-03", "timezone": ZONE}


def loads_of(day, step="h"):
    end = pd.Timestamp(day) + pd.Timedelta(days=1)
    times = pd.date_range(day, end, freq=step, tz=ZONE, inclusive="left")
    return pd.DataFrame(
        [(time, bus, float(n)) for n, time in enumerate(times) for bus in "AB"], columns=["time", "bus", "mw"]
    )


def as_the_clock_shows(frame):
    return frame.assign(time=frame["time"].dt.tz_localize(None))


def in_order(frame):
    return sorted(frame[["time", "bus", "mw"]].itertuples(index=False))


@pytest.mark.parametrize(("day", "hours"), [("2024-03-10", 23), ("2024-11-03", 25)])
def test_days_of_23_and_25_hours(tmp_path, day, hours):
    loads = loads_of(day)
    config = case(tmp_path, {"loads": as_the_clock_shows(loads)}, start=day, end=day, timezone=ZONE)
    store = load(config)
    assert in_order(store.read("loads")) == in_order(loads)
    assert list(store.pieces("loads")) == [day]
    row = coverage(store, load_config(config).settings).set_index("table").loc["loads"]
    assert (row["periods"], row["expected"], row["gap"]) == (hours, hours, False)


@pytest.mark.parametrize(
    "arranged",
    [
        lambda frame: frame,
        lambda frame: frame[::-1],
        lambda frame: frame.sort_values("bus", kind="stable"),
        lambda frame: frame.sort_values("time", kind="stable"),
    ],
    ids=["by time", "newest first", "by bus", "by the clock"],
)
def test_the_repeated_hour_in_any_usual_order_and_across_chunks(tmp_path, monkeypatch, arranged):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 300)
    loads = loads_of("2024-11-03", "15min")
    store = stored(tmp_path, {"loads": arranged(as_the_clock_shows(loads))}, **AUTUMN)
    assert in_order(store.read("loads")) == in_order(loads)


def test_offer_curves_that_differ_in_the_two_hours(tmp_path):
    blocks = "time,unit,mw,price\n" + "\n".join(
        f"2024-11-03 01:00,G1,{row}" for row in ("50,1", "90,2", "60,3")
    )
    rows = stored(tmp_path, {"offer_blocks": blocks}, **AUTUMN).read("offer_blocks")
    assert rows["time"].dt.hour.tolist() == [5, 5, 6]


@pytest.mark.parametrize(
    ("stamp", "message"),
    [
        ("2024-11-03 01:00", "row 2: .* comes twice.*01:00-04:00 or 2024-11-03 01:00-05:00"),
        ("2024-03-10 02:00", "row 2: 2024-03-10 02:00 does not exist in America/New_York"),
    ],
)
def test_a_stamp_that_the_clock_does_not_settle(tmp_path, stamp, message):
    with pytest.raises(InputError, match=message):
        stored(tmp_path, {"loads": f"time,bus,mw\n{stamp},A,5"}, **AUTUMN)
