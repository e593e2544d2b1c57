"""Time whole day-ahead days on a synthetic case, with reserves, contingencies and virtual bids.

    python -m benchmarks.day_ahead 2000 10k 25k

Each network ends with one line of JSON, for the whole `replay run` process.
"""

import argparse
import json
import os
import shutil
import sys
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.cases import FIRST_DAY, Case, write_case
from benchmarks.grid import NETWORKS
from benchmarks.measure import measure

_CONTINGENCIES = 300
_BUSES_A_BID = 25
_BID_SHARE_OF_LOAD = 0.1
_PEAKER_MW = 100
# Hours up and down, and $ for each MW of size: a start, and an hour on line.
_TERMS = pd.DataFrame(
    {"coal": (12, 8, 90, 3), "ng": (5, 4, 55, 2.5), "peaker": (1, 1, 20, 4)},
    index=["min_up_hours", "min_down_hours", "startup_cost", "no_load_cost"],
).T
_CONFIG = """\
[backtest]
start = {first}
end = {last}

[[source]]
kind = "tables"
path = "tables"
synthetic = true

[market]
contingencies = "listed"
commitment = "day-ahead"

[day_ahead]
alone = {alone}
gap = 0.005
time_limit_seconds = 1800
"""


def write_day_ahead_case(network: str, folder: Path, days: int = 1, real_time: bool = False) -> Path:
    """The real-time case, with a day more for the look-ahead, the thermal units' terms, and bids."""
    config = write_case(Case(network, days + 1, reserves=True, contingencies=_CONTINGENCIES), folder)
    tables, random = folder / "tables", np.random.default_rng(2)
    units, offers, loads, buses = (
        pd.read_csv(tables / f"{name}.csv") for name in ("units", "offers", "loads", "buses")
    )
    size = offers.groupby("unit")["max_mw"].max()[units["unit"]].to_numpy()
    units.join(_terms(units["fuel"], size, random)).to_csv(tables / "units.csv", index=False)
    _bids(buses["bus"], loads, random).to_csv(tables / "bids.csv", index=False)
    last = FIRST_DAY + timedelta(days=days - 1)
    config.write_text(
        _CONFIG.format(first=FIRST_DAY, last=last, alone=json.dumps(not real_time)), encoding="utf-8"
    )
    return config


def _terms(fuel: pd.Series, size: Any, random: np.random.Generator) -> pd.DataFrame:
    """Coal, gas and oil units are to be committed. The rest run whenever they can."""
    peaker = fuel.isin(["ng", "dfo"]) & (size <= _PEAKER_MW)
    terms = _TERMS.reindex(fuel.replace("dfo", "ng").mask(peaker, "peaker")).reset_index(drop=True)
    for cost in ("startup_cost", "no_load_cost"):
        terms[cost] = (terms[cost] * size * random.uniform(0.7, 1.3, len(size))).round(2)
    slow = terms["min_up_hours"] > 1
    return terms.assign(
        cold_startup_cost=(1.6 * terms["startup_cost"]).round(2).where(slow),
        cold_after_hours=(terms["min_down_hours"] + 6).where(slow),
        must_run=terms["min_up_hours"].isna().astype(int),
        fast_start=peaker.astype(int),
    )


def _bids(buses: pd.Series, loads: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Virtual supply and demand of three steps, at other prices in each hour."""
    load = loads.groupby("time")["mw"].sum()
    places = random.choice(buses, len(buses) // _BUSES_A_BID, replace=False)
    rows = pd.MultiIndex.from_product([load.index, range(len(places)), [1, 2, 3]]).to_frame(index=False)
    time, bid, step = (rows[level].to_numpy() for level in rows)
    selling = bid % 2 == 0
    level = 22 * (load[time].to_numpy() / load.mean()) * random.uniform(0.7, 1.3, len(rows) // 3).repeat(3)
    return pd.DataFrame(
        {
            "time": time,
            "bid": [f"virtual {each}" for each in bid],
            "kind": np.where(selling, "virtual_supply", "virtual_demand"),
            "bus": places[bid],
            "mw": (step / 3 * _BID_SHARE_OF_LOAD * load.mean() / len(places)).round(2),
            "price": (level + np.where(selling, 3, -3) * (step - 1)).round(2),
        }
    )


def time_days(config: Path, out: Path) -> dict[str, Any]:
    shutil.rmtree(out, ignore_errors=True)
    replay = str(Path(sys.executable).with_name("replay"))
    before = os.times()
    usage = measure([replay, "run", str(config), "--out", str(out)], out.with_suffix(".log"))
    runs = pd.read_parquet(out / "commitment_runs")
    return {
        "to_commit": int((pd.read_csv(config.parent / "tables" / "units.csv")["must_run"] == 0).sum()),
        "seconds": round(usage.seconds, 1),
        "cpu_seconds": round(sum(os.times()[2:4]) - sum(before[2:4]), 1),
        "peak_gb": round(usage.peak_gb, 2),
        "commitment_seconds": round(runs["seconds"].sum(), 1),
        "gap": round(runs.loc[runs["stage"] == "day-ahead", "gap"].max(), 6),
        "shortfall_mwh": round(runs["shortfall_mwh"].sum(), 3),
    }


def main() -> None:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.day_ahead",
        description=__doc__,
        formatter_class=argparse.RawTextHelpFormatter,
    )
    parser.add_argument("networks", nargs="+", choices=NETWORKS)
    parser.add_argument("--days", type=int, default=1)
    parser.add_argument("--real-time", action="store_true", help="go on to reliability and real time")
    parser.add_argument("--work", type=Path, default=Path("runs/benchmarks"), help="default: %(default)s")
    asked = parser.parse_args()
    for network in asked.networks:
        folder = asked.work / "day-ahead" / network
        config = write_day_ahead_case(network, folder, asked.days, asked.real_time)
        print(json.dumps({"network": network, **time_days(config, folder / "run")}), flush=True)


if __name__ == "__main__":
    main()
