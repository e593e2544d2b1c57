"""Write a synthetic case on an ACTIVSg network as CSV input tables and a config."""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv

from benchmarks.grid import NETWORKS, read_grid
from benchmarks.ratings import Ratings, rate
from benchmarks.week import HOURS, Week, make_week

FIRST_DAY = date(2024, 7, 1)
_BRANCHES_OUT_A_DAY = 10
_UNITS_OUT_A_DAY = 3
_FAST_START_MW = 100
_RESERVE_SHARE_OF_LOAD = {"reg": 0.005, "reg_spin": 0.015, "operating": 0.03}


@dataclass(frozen=True)
class Case:
    network: str = "2000"
    days: int = 1
    reserves: bool = False
    contingencies: int | Literal["all"] = 0
    outages: bool = False
    workers: int = 1
    bus_loads: bool = False  # a load row for each bus, not each area
    hourly_blocks: bool = False  # offer prices that change every hour
    sloped: bool = False  # every second unit's offer
    losses: str = "none"
    elmp: bool = False  # with small gas and oil units fast-start


def write_case(case: Case, folder: Path) -> Path:
    """Write `folder`/tables and `folder`/case.toml, and return the config's path."""
    random = np.random.default_rng(0)
    week = make_week(read_grid(case.network), random)
    ratings = rate(week, case.contingencies, case.outages * case.days * _BRANCHES_OUT_A_DAY, random)
    (folder / "tables").mkdir(parents=True, exist_ok=True)
    for name, frame in _tables(case, week, ratings):
        path = folder / "tables" / f"{name}.csv"
        if frame.empty:
            path.unlink(missing_ok=True)
        else:
            table = pa.Table.from_pandas(frame, preserve_index=False)
            csv.write_csv(table, path, csv.WriteOptions(quoting_style="none"))
    config = folder / "case.toml"
    config.write_text(_config(case), encoding="utf-8")
    return config


def _config(case: Case) -> str:
    return f"""\
[backtest]
start = {FIRST_DAY}
end = {FIRST_DAY + timedelta(days=case.days - 1)}
interval_minutes = 5
start_of_day = "{"warmup" if case.workers > 1 else "chained"}"
workers = {case.workers}

[[source]]
kind = "tables"
path = "tables"
synthetic = true

[market]
contingencies = "{"all" if case.contingencies == "all" else "listed"}"
losses = "{case.losses}"
pricing = "{"elmp" if case.elmp else "lmp"}"
"""


def _tables(case: Case, week: Week, ratings: Ratings) -> Iterator[tuple[str, pd.DataFrame]]:
    grid = week.grid
    hours = np.arange(24 * case.days) % HOURS
    stamps = pd.date_range(FIRST_DAY, periods=len(hours), freq="h").strftime("%Y-%m-%d %H:%M")

    def hourly(rows: pd.DataFrame, **changing: Any) -> pd.DataFrame:
        """`rows` once for each hour, with the columns that change (hours x rows)."""
        frame = rows.iloc[np.tile(np.arange(len(rows)), len(stamps))].reset_index(drop=True)
        frame.insert(0, "time", stamps.repeat(len(rows)))
        return frame.assign(**{name: np.ravel(values) for name, values in changing.items()})

    yield "buses", grid.buses
    branches = grid.branches.drop(columns=["start", "end"])
    yield "branches", branches.assign(rate_a_mw=ratings.rate_a, rate_b_mw=ratings.rate_b)
    lost = branches["branch"].iloc[ratings.contingencies[: 0 if case.contingencies == "all" else None]]
    yield "contingencies", pd.DataFrame({"contingency": lost, "branch": lost})
    units = grid.units[["unit", "bus", "fuel"]].assign(ramp_mw_per_min=week.ramp)
    yield "units", units.assign(**_fast_starts(week)) if case.elmp else units

    offers = grid.units[["unit"]].assign(
        min_mw=week.min_mw, **(_reserve_offers(week) if case.reserves else {})
    )
    if case.sloped:
        offers["sloped"] = np.arange(len(offers)) % 2
    yield "offers", hourly(offers, max_mw=week.max_mw[hours])
    names = grid.units["unit"].repeat(week.block_mw.shape[1])
    blocks = pd.DataFrame({"unit": names, "mw": week.block_mw.ravel(), "price": week.block_price.ravel()})
    if case.hourly_blocks:
        drift = 1 + 0.03 * np.sin(hours[:, None] / 4 + np.arange(len(grid.units)))
        blocks = hourly(blocks, price=(drift[:, :, None] * week.block_price).round(4))
    yield "offer_blocks", blocks

    place = "bus" if case.bus_loads else "area"
    load = pd.DataFrame(week.load.T).groupby(grid.buses[place]).sum().loc[lambda mw: mw[0] != 0]
    yield "loads", hourly(load.index.to_frame(), mw=load.to_numpy().T[hours].round(3))
    required = np.outer(week.load.sum(axis=1)[hours], list(_RESERVE_SHARE_OF_LOAD.values())).round()
    requirements = hourly(pd.DataFrame({"product": list(_RESERVE_SHARE_OF_LOAD)}), mw=required)
    yield "reserve_requirements", requirements if case.reserves else pd.DataFrame()
    yield "outages", _outages(case, week, ratings) if case.outages else pd.DataFrame()


def _reserve_offers(week: Week) -> dict[str, Any]:
    random = np.random.default_rng(1)
    able = week.grid.units["fuel"].isin(["coal", "ng", "hydro", "dfo"]).to_numpy()
    regulating = able & (random.random(len(able)) < 0.2)
    spin = random.uniform(1, 6, len(able))
    return {
        "regulating": regulating.astype(int),
        "reg_price": np.where(regulating, random.uniform(6, 15, len(able)), np.nan).round(3),
        "spin_price": np.where(able, spin, np.nan).round(3),
        "online_sup_price": np.where(able, 0.4 * spin, np.nan).round(3),
    }


def _fast_starts(week: Week) -> dict[str, Any]:
    units = week.grid.units
    fast = units["fuel"].isin(["ng", "dfo"]) & (units["max_mw"] <= _FAST_START_MW)
    size = units["max_mw"] * fast
    costs = {"startup_cost": (10 * size).round(), "no_load_cost": (2 * size).round()}
    return {"fast_start": fast.astype(int), **costs}


def _outages(case: Case, week: Week, ratings: Ratings) -> pd.DataFrame:
    """Other branches and small gas units each day, from 07:00 to 07:00."""
    gas = week.grid.units.query("fuel == 'ng'")
    small = gas["unit"][gas["max_mw"] <= gas["max_mw"].quantile(0.25)].sample(frac=1, random_state=0)
    frames = []
    for element, names, count in (
        ("branch", week.grid.branches["branch"].iloc[ratings.spare], _BRANCHES_OUT_A_DAY),
        ("unit", small, _UNITS_OUT_A_DAY),
    ):
        mornings = pd.date_range(f"{FIRST_DAY} 07:00", periods=case.days + 1).strftime("%Y-%m-%d %H:%M")
        frame = pd.DataFrame({"start": mornings[:-1].repeat(count), "end": mornings[1:].repeat(count)})
        if len(names):
            frames.append(frame.assign(element=element, name=np.resize(names.to_numpy(), len(frame))))
    return pd.concat(frames).drop_duplicates()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.cases", description=__doc__)
    parser.add_argument("network", choices=NETWORKS)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--days", type=int, default=1)
    parser.add_argument("--reserves", action="store_true")
    parser.add_argument(
        "--contingencies",
        type=lambda text: text if text == "all" else int(text),
        default=0,
        help="how many of the most loaded branches, or 'all'",
    )
    parser.add_argument("--outages", action="store_true", help="other branches and units out each day")
    parser.add_argument("--workers", type=int, default=1)
    parser.add_argument("--bus-loads", action="store_true", help="give load by bus, not by area")
    parser.add_argument("--hourly-blocks", action="store_true", help="change offer prices every hour")
    parser.add_argument("--sloped", action="store_true", help="make half the offers sloped")
    parser.add_argument("--losses", default="none", help="as market.losses")
    parser.add_argument("--elmp", action="store_true", help="price by ELMP, with small units fast-start")
    options = vars(parser.parse_args())
    folder = options.pop("folder")
    print(write_case(Case(**options), folder))


if __name__ == "__main__":
    main()
