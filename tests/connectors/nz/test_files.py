"""Files of many cases, results and settled prices, the clock, and files that cannot be read."""

import zipfile
from datetime import UTC, datetime

import pandas as pd
import pytest

from connectors import Batch, Source
from connectors.nz import connect
from replay import InputError
from replay.config.backtest import Backtest
from tests.connectors.nz.gdx_writer import EPS, write_gdx
from tests.connectors.nz.invented import GAS, HYDRO, at_noon, case, energy_only, replay, write

NOON = "2024-07-01T12:00:00"
RESULTS = """C,a comment
I,SOLUTION,PNODE,1.0,INTERVAL,PNODENAME,PNODETYPE,PRICE
D,SOLUTION,PNODE,1.0,01-JUL-2024 12:00,CITY2201  ,X,   77.5000
I,SOLUTION,ISLAND,1.0,INTERVAL,ISLANDNAME,RESERVEPRICESIXSEC,RESERVEPRICESIXTYSEC
D,SOLUTION,ISLAND,1.0,01-JUL-2024 12:00,NI,1.5,2.5
I,SOLUTION,TRADERPERIOD,1.0,INTERVAL,TRADETYPE,PNODENAME,MWCLEARED
D,SOLUTION,TRADERPERIOD,1.0,01-JUL-2024 12:00,ENOF,CITY2201 GAS0,123
D,SOLUTION,TRADERPERIOD,1.0,01-JUL-2024 12:00,PLRO,CITY2201 GAS0,0
"""
SETTLED = "TradingDate,TradingPeriod,PointOfConnection,DollarsPerMegawattHour\n"


def hydro_at(price):
    return energy_only().offer(HYDRO, 600, price)


def read(folder, *tables, start=NOON, end=None, minutes=5, **keys):
    """Some tables of the source, and the messages of its notes."""
    backtest = Backtest(start=start, end=end or start, timezone="Pacific/Auckland", interval_minutes=minutes)
    _, *timed = connect(Source(folder, folder, backtest, keys))
    given = [each for part in timed for each in part.read()]
    frames = [
        pd.concat(each.frame for each in given if getattr(each, "table", "") == name) for name in tables
    ]
    return *frames, " ".join(each.message for each in given if not isinstance(each, Batch))


def hydro_prices(blocks):
    return blocks[blocks["unit"] == HYDRO].sort_values("time")["price"].tolist()


def test_a_day_file_is_settled_by_the_seconds_that_each_price_stood(tmp_path):
    cases = [at_noon(hydro_at(10), "1", 0, seconds=500), at_noon(hydro_at(19), "2", 10, seconds=1000)]
    write(tmp_path / "data/Pricing_20240701.gdx", *cases, at_noon(hydro_at(40), "3", 25, seconds=300))
    settled = (10 * 500 + 19 * 1000 + 40 * 300) / 1800 + 0.0005
    (tmp_path / "data/20240701_FinalEnergyPrices.csv").write_text(
        f"{SETTLED}2024-07-01,25,{HYDRO},{settled}\n"
    )
    result = replay(tmp_path, end="2024-07-01T12:25:00", report=True)
    assert result.prices.query("node == @HYDRO")["lmp"].round(2).tolist() == [10, 10, 19, 19, 19, 40]
    assert result.table("settled_prices").query("node == @HYDRO")["lmp"].tolist() == pytest.approx([settled])
    assert (result.metrics["lmp"]["n"], result.metrics["lmp"]["mae"]) == (1, pytest.approx(0, abs=1e-4))


def test_results_are_scored_and_change_no_price(tmp_path):
    write(tmp_path / "data/case.gdx", at_noon(energy_only()), compressed=False)
    alone = replay(tmp_path).prices
    with zipfile.ZipFile(tmp_path / "data/results.zip", "w") as archive:
        archive.writestr("MSS_1_0X.SPDSOLVED", RESULTS)
        archive.writestr("MSS_9_0X.SPDSOLVED", RESULTS.replace("77.5", "1"))
    result = replay(tmp_path)
    assert result.days["reused"].all()
    assert result.prices.equals(alone)
    assert result.table("published_prices")[["node", "lmp"]].to_numpy().tolist() == [["CITY2201", 77.5]]
    assert result.table("published_reserve_prices")["price"].tolist() == [1.5, 2.5]
    assert result.table("actual_output")[["unit", "mw"]].to_numpy().tolist() == [[GAS, 123]]


def test_of_two_dispatches_the_longer_standing_is_used_unless_one_is_chosen(tmp_path):
    write(
        tmp_path / "a.gdx", at_noon(hydro_at(11), "1", seconds=200), at_noon(hydro_at(12), "2", seconds=100)
    )
    blocks, weights, notes = read(tmp_path, "offer_blocks", "price_weights")
    assert (hydro_prices(blocks), weights["seconds"].tolist()) == ([11], [300])
    assert "is in cases 1, 2. Case 1 of a.gdx is used" in notes
    assert hydro_prices(read(tmp_path, "offer_blocks", cases=2)[0]) == [12]


def schedule(number, price, first, *, mode=130, run="01-JUL-2024 11:00:00"):
    periods = {
        (f"01-JUL-2024 {(p - 1) // 2}:{(p - 1) % 2 * 30:02}", p): hydro_at(price) for p in (first, first + 1)
    }
    return case(number, periods, mode=mode, run=run)


def test_the_later_schedule_takes_over_and_kinds_are_never_mixed(tmp_path):
    write(tmp_path / "a.gdx", schedule("1", 11, 25), schedule("2", 12, 26, run="01-JUL-2024 12:03:00"))
    period = {"end": "2024-07-01T13:00:00", "minutes": 30}
    blocks, offers, _ = read(tmp_path, "offer_blocks", "offers", **period)
    assert hydro_prices(blocks) == [11, 12, 12]
    assert offers.query("unit == @HYDRO")["initial_mw"].isna().tolist() == [False, False, True]
    write(tmp_path / "b.gdx", schedule("3", 13, 25, mode=132))
    with pytest.raises(InputError, match=r"PRSS 1 in a.gdx, NRSS 3 in b.gdx. Choose a kind"):
        read(tmp_path, **period)
    assert hydro_prices(read(tmp_path, "offer_blocks", cases=["nrss"], **period)[0]) == [13, 13]


@pytest.mark.parametrize(
    ("day", "label", "period", "hour"),
    [
        ("2024-04-07", "07-APR-2024 02:05", 5, 13),  # the clock shows 02:05 twice
        ("2024-04-07", "07-APR-2024 02:05", 7, 14),
        ("2024-04-07", "07-APR-2024 03:05", 9, 15),
        ("2024-09-29", "29-SEP-2024 03:05", 5, 14),  # and skips it
    ],
)
def test_trading_periods_count_through_a_change_of_the_clocks(tmp_path, day, label, period, hour):
    write(tmp_path / "a.gdx", case("1", {(label, period): energy_only()}))
    (tmp_path / "FinalEnergyPrices.csv").write_text(
        f"{SETTLED}{day},{period},CITY2201,5\n2020-01-01,1,CITY2201,5\n"
    )
    loads, published, _ = read(tmp_path, "loads", "published_prices", start=day)
    start = (datetime.fromisoformat(day) - pd.Timedelta(days=1)).replace(hour=hour, tzinfo=UTC)
    assert (set(loads["time"]), published["time"].tolist()) == ({start.replace(minute=5)}, [start])


def test_a_period_that_the_day_lacks_is_refused(tmp_path):
    write(tmp_path / "a.gdx", at_noon(energy_only()))
    (tmp_path / "202407_FinalEnergyPrices.csv").write_text(f"{SETTLED}2024-07-01,49,CITY2201,5\n")
    with pytest.raises(InputError, match="row 2: 2024-07-01 has periods 1 to 48, and no 49"):
        read(tmp_path)


def test_a_node_s_own_scarcity_takes_the_place_of_the_national_block(tmp_path):
    one = energy_only().put("ScarcityNationalFactor", "t2", factor=0.5, price=20_000)
    one.put("ScarcityNodeLimit", "CITY2201", "t1", limitMW=7, price=900).put(
        "NodeParameter", "NORTH2201", demand=EPS
    )
    write(tmp_path / "a.gdx", at_noon(one))
    blocks, notes = read(tmp_path, "scarcity_blocks")
    own = blocks[blocks["bus"] == "CITY2201"][["price", "share", "mw"]].fillna(0)
    assert (own.to_numpy().tolist(), notes) == ([[900, 0, 7], [20_000, 0.5, 0]], "")


def test_features_that_are_not_modelled_are_named(tmp_path):
    one = energy_only().put("PrimarySecondaryOffer", GAS, HYDRO).put("IslandParameter", "NI", HVDCsecRisk=1)
    write(tmp_path / "a.gdx", at_noon(one.put("BatteryPair", GAS, HYDRO)))
    (notes,) = read(tmp_path)
    for feature in ("primary and secondary offers", "hvdcsecrisk of", "i_dateTimeBatteryPair"):
        assert f": it uses {feature}" in notes


def flipped(content):
    middle = len(content) // 2
    return (
        content[:middle] + bytes(255 - byte for byte in content[middle : middle + 4]) + content[middle + 4 :]
    )


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda content: content[: len(content) // 2], "damaged or cut short"),
        (lambda content: content[:-2], "damaged or cut short"),
        (flipped, "damaged or cut short"),
        (lambda content: b"<html>Not found</html>", "not a GDX file"),
        (lambda content: b"", "not a GDX file"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, spoil, message):
    path = write(tmp_path / "a.gdx", at_noon(energy_only()))
    path.write_bytes(spoil(path.read_bytes()))
    with pytest.raises(InputError, match=f"a.gdx: it is {message}"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("symbols", "message"),
    [
        ({"i_tradePeriodNodeDemand": {("TP1", "CITY2201"): 5}}, "older layout"),
        (
            {name: {keys[1:] or keys: 1 for keys in rows} for name, rows in at_noon(energy_only()).items()},
            "older layout",
        ),
        ({"distance": {("here", "there"): 5}}, "holds no case"),
    ],
)
def test_another_layout_is_named(tmp_path, symbols, message):
    write_gdx(tmp_path / "a.gdx", symbols)
    with pytest.raises(InputError, match=f"a.gdx: .*{message}"):
        read(tmp_path)


def test_cut_results_are_named_by_row(tmp_path):
    write(tmp_path / "a.gdx", at_noon(energy_only()))
    (tmp_path / "MSS_1_0X.SPDSOLVED").write_text(RESULTS[:-20])
    with pytest.raises(InputError, match="SPDSOLVED, row 8: the row is damaged"):
        read(tmp_path)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"minutes": 30}, "Add --set backtest.interval_minutes=5"),
        ({"start": "2024-07-02"}, f"--set backtest.start={NOON} --set backtest.end={NOON}"),
        ({"cases": "PRSS"}, "no file has a case or kind PRSS. There are RTD 1"),
    ],
)
def test_a_period_without_cases_says_what_to_set(tmp_path, keys, message):
    write(tmp_path / "a.gdx", at_noon(energy_only()))
    with pytest.raises(InputError, match=message):
        read(tmp_path, **keys)
