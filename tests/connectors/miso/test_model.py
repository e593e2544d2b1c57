"""Replays of the invented market, whose prices can be worked by hand."""

from datetime import date

import pytest

import flows
from replay import InputError
from tests.connectors.miso import invented
from tests.connectors.miso.invented import DAY, ONE_DAY, first, offer, read, save, utc
from tests.support import ROOT

CONFIG = ROOT / "configs" / "miso.toml"
HOURLY = {
    "backtest.start": DAY,
    "backtest.end": DAY,
    "backtest.interval_minutes": 60,
}
NETWORK = {
    "grid/buses.csv": b"bus,area,load_mw\n1,North,1\n2,Central,1\n3,South,1\n",
    "grid/branches.csv": b"branch,from_bus,to_bus,x_pu,rate_a_mw\nA,1,2,0.1,0\nB,3,2,0.1,400\n",
    "grid/nodes.csv": b"node,bus\nINDIANA.HUB,2\n",
    "map.csv": b"Unit,Bus,Fuel,Owner\nWIND,1,wind,x\nCOAL,2,coal,y\nGAS,3,gas,z\n",
    "places.csv": b"name,bus\nPJM,2\nSWPP,1\n",
}


def run(folder, **keys):
    keys = keys if "source" in keys else {"source__1__ramp_rates": "none", **keys}
    overrides = HOURLY | {key.replace("__", "."): value for key, value in keys.items()}
    return flows.run(CONFIG, data=folder, out=folder / "run", overrides=overrides, report=False)


def nodal(folder, **files):
    save(folder, "rt_co", "rf_al", "sr_hist_is", "bids_cb", files=NETWORK | files)
    miso = {"kind": "miso", "path": ".", "unit_buses": "map.csv", "places": "places.csv"}
    return run(folder, source=[miso | {"ramp_rates": "none"}, {"kind": "tables", "path": "grid"}])


def lmps(result, *nodes, day=DAY):
    prices = result.prices.set_index(["time", "node"])["lmp"]
    return [round(prices[utc(12, day=day), node], 2) for node in nodes]


def net_import(found, kind="actual", hour=0):
    rows = found.tables["interchange"]
    return dict(first(rows[rows["kind"] == kind], "bus", "mw", hour=hour))


def test_a_folder_with_every_report_replays_and_is_scored(tmp_path):
    save(tmp_path, files={name: rows() for name, rows in invented.REPORTS.items()})
    day = {"backtest.start": DAY, "backtest.end": DAY}
    result = flows.run(CONFIG, data=tmp_path, out=tmp_path / "run", overrides=day)
    assert lmps(result, "MINN.HUB", "INDIANA.HUB", "TEXAS.HUB") == [25, 25, 25]
    # $25 against $27.50 less a loss component of $0.50.
    assert (result.metrics["lmp"]["n"], result.metrics["lmp"]["mae"]) == (24, pytest.approx(2))
    assert result.metrics["dispatch"]["hourly_error_share"] == pytest.approx(0, abs=1e-6)
    assert result.table("violations").empty
    assert "Interchange comes from" in result.report.read_text(encoding="utf-8")


def test_the_transfer_limit_has_two_steps_and_changes_by_date(tmp_path):
    """COAL's spare 500 MW cost $5 more than GAS. South would send 600 MW north."""
    days = [DAY + n * ONE_DAY for n in range(4)]
    files = {f"{day:%Y%m%d}_rt_co.csv": invented.rt_co(day) for day in days}
    files |= {f"{day + ONE_DAY:%Y%m%d}_rf_al.csv": invented.rf_al(day) for day in days}
    files |= {f"{n}/2024_sr_hist_is.csv": invented.sr_hist_is(days[n]) for n in (0, 2)}
    terms = {"northward_mw": 500, "derate_pct": 80, "step1_pct": 110}
    transfer = [
        terms,
        {**terms, "from": days[1], "step1_price": 2},
        {**terms, "from": days[2], "step1_price": 2, "step2_price": 3},
        {"from": days[3]},
    ]
    result = run(save(tmp_path, files=files), backtest__end=days[3], source__1__transfer=transfer)
    prices = [lmps(result, "MINN.HUB", "MICHIGAN.HUB", "MS.HUB", day=day) for day in days]
    assert prices == [[30, 30, 25], [30, 30, 25], [28, 28, 25], [25, 25, 25]]
    noon = result.table("constraints").query("time.dt.hour == 17").sort_values("time")
    flows_mw = noon[["flow_mw", "step1_mw", "step2_mw"]].round(2).to_numpy().tolist()
    assert flows_mw == [[400, 0, 0], [440, 40, 0], [600, 40, 160]]


def test_the_value_of_lost_load_changes_by_date(tmp_path):
    days = date(2025, 9, 29), date(2025, 9, 30)
    files = {f"{day:%Y%m%d}_rt_co.csv": invented.rt_co(day) for day in days}
    files |= {f"{day + ONE_DAY:%Y%m%d}_rf_al.csv": invented.rf_al(day) for day in days}
    period = {"backtest__start": days[0], "backtest__end": days[1]}
    result = run(save(tmp_path, files=files), scenario__scale_load=[{"factor": 1.5}], **period)
    assert [lmps(result, "INDIANA.HUB", day=day) for day in days] == [[3500], [10000]]


def test_without_a_report_interchange_is_load_minus_cleared_mw(tmp_path):
    found = read(save(tmp_path, "rt_co", "rf_al"))
    assert net_import(found) == {"North": 25, "Central": 75, "South": 0}
    assert "net import of 100 MW" in found.messages["days with interchange from the balance"]
    # What South makes beyond its load and the transfer limit must have left MISO.
    narrow = read(tmp_path, transfer=[{"northward_mw": 400, "derate_pct": 100}])
    assert net_import(narrow) == {"North": 75, "Central": 225, "South": -200}


def test_a_report_s_interchange_enters_where_each_neighbour_is(tmp_path):
    found = read(save(tmp_path, "rt_co", "rf_al", "sr_hist_is", "sr_nd_is"))
    assert net_import(found) == {"North": -1050, "Central": 1150, "South": 0}
    assert net_import(found, "scheduled") == {"North": 1020, "Central": -960, "South": 40}
    assert "2024_sr_hist_is.csv" in found.messages["days with interchange from a report"]
    assert "OTHER" in found.messages["unknown neighbour"]
    assert "days with interchange from the balance" not in found.counts
    ignored = read(tmp_path, interchange="balance")
    assert (net_import(ignored)["North"], ignored.counts["interchange reports not used"]) == (25, 2)


def test_the_balance_fills_the_hours_that_a_report_lacks(tmp_path):
    half = invented.sr_hist_is(imports=[("PJM", [100] * 12 + [None] * 12)])
    found = read(save(tmp_path, "rt_co", "rf_al", files={"2024_sr_hist_is.csv": half}))
    assert [net_import(found, hour=hour)["Central"] for hour in (11, 12)] == [100, 75]


def test_a_report_with_the_other_sign_stops_the_run(tmp_path):
    save(
        tmp_path,
        "rt_co",
        "rf_al",
        files={"2024_sr_hist_is.csv": invented.sr_hist_is(imports=[("PJM", -100)])},
    )
    with pytest.raises(InputError, match=r'2024_sr_hist_is\.csv: .*interchange_sign = "export"'):
        read(tmp_path)
    assert net_import(read(tmp_path, interchange_sign="export"))["Central"] == 100


def test_day_ahead_interchange_is_cleared_bids_minus_awards(tmp_path):
    found = read(save(tmp_path, "da_co", "bids_cb"))
    assert net_import(found, "scheduled") == {"North": 25, "Central": 75, "South": 0}


def rates(found, *hours, day=DAY):
    offers = found.tables["offers"].set_index("time")["ramp_mw_per_min"]
    return [round(offers[utc(hour, day=day)], 2) for hour in hours]


def test_a_ramp_rate_is_the_largest_step_of_other_hours_and_ignores_starts(tmp_path):
    fleet = [
        offer("A", low=40, mw=[None] * 6 + [5] + [50] * 5, hours=[0]),
        offer("A", low=40, mw=[50] * 5 + [60] + [50] * 6, hours=[1]),
        offer("A", low=40, mw=[50] * 5 + [80] + [50] * 6, hours=[2]),
    ]
    still = invented.rt_co(DAY + ONE_DAY, [offer("A")])
    save(tmp_path, files={"20240703_rt_co.csv": invented.rt_co(fleet=fleet), "20240704_rt_co.csv": still})
    assert rates(read(tmp_path), 0, 1, 2) == [6, 6, 2]
    assert rates(read(tmp_path), 0, day=DAY + ONE_DAY) == [0.02]
    longer = read(tmp_path, ramp_history_days=7)
    assert (rates(longer, 2), rates(longer, 0, day=DAY + ONE_DAY)) == ([2], [6])


def test_a_unit_ramps_fast_enough_for_the_reserve_that_it_cleared(tmp_path):
    offers = read(save(tmp_path, "rt_co", "asm_rt_co")).tables["offers"]
    assert ("GAS", 30 / 5) in first(offers, "unit", "ramp_mw_per_min")


def test_the_same_files_give_a_nodal_replay_on_the_user_s_network(tmp_path):
    result = nodal(tmp_path)
    assert lmps(result, "1", "INDIANA.HUB", "3") == [30, 30, 25]
    assert set(result.table("constraints")["constraint"]) == {"B"}
    assert set(result.table("units")["fuel"]) == {"wind", "coal", "gas"}


def test_a_schedule_at_other_places_is_not_added_to_actual_interchange(tmp_path):
    places = NETWORK["places.csv"] + b"IESO,1\nMHEB,1\nSOCO,3\nOther,3\n"
    result = nodal(tmp_path, **{"places.csv": places, "20240702_sr_nd_is.xls": invented.sr_nd_is()})
    assert set(result.table("system")["interchange_mw"].round(3)) == {100}


def test_a_unit_that_the_map_lacks_is_named(tmp_path):
    with pytest.raises(InputError, match=r"rt_co\.csv, row 26: .*map\.csv gives no bus for COAL, GAS"):
        nodal(tmp_path, **{"map.csv": b"unit,bus\nWIND,1\n"})


def test_the_map_s_ramp_rates_win_and_what_is_left_out_is_said(tmp_path):
    units = b"unit,bus,ramp_mw_per_min,owner\nWIND,1,,x\nCOAL,2,9,y\nGAS,3,,z\n"
    found = read(save(tmp_path, "rt_co", "bids_cb", files={"map.csv": units}), unit_buses="map.csv")
    assert first(found.tables["offers"], "unit", "ramp_mw_per_min")[:2] == [("COAL", None), ("GAS", 0.02)]
    assert found.tables["units"]["ramp_mw_per_min"].max() == 9
    assert "owner" in found.messages["columns not read"]
    assert ("bids" in found.tables, found.counts["days whose bids are left out"]) == (False, 1)


def test_places_share_a_region_s_load(tmp_path):
    places = b"name,bus,area,share\nNorth,1,,3\nNorth,,West,1\n"
    save(tmp_path, "rf_al", files={"map.csv": NETWORK["map.csv"], "places.csv": places})
    loads = (
        read(tmp_path, unit_buses="map.csv", places="places.csv").tables["loads"].query("kind == 'actual'")
    )
    assert set(first(loads, "bus", "area", "mw")) == {
        ("1", None, 375),
        (None, "West", 125),
        (None, "Central", 1500),
        (None, "South", 800),
    }


def test_check_counts_repairs_and_shows_a_day_without_offers_as_a_gap(tmp_path):
    save(tmp_path, "rt_co", "rf_al", files={"notes.txt": b"to do"})
    checked = flows.check(CONFIG, data=tmp_path, overrides=HOURLY | {"backtest.end": DAY + ONE_DAY})
    counts = checked.notes.set_index("topic")["count"]
    assert (counts["no curve"], counts["files not recognised"]) == (24, 1)
    assert list(checked.days["status"]) == ["ready", "gap"]
