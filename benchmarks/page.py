"""Weigh the report of a month on 25,000 buses and time its opening, against targets of 15 MB and 3 s.

Nothing is solved. The results are made up, with a price for every bus and five-minute interval, and are as
restless as they can be: every shadow price, marginal unit and published price has noise of its own, which
no packing removes. The default case takes 5 GB of disk.
"""

import argparse
import json
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from playwright.sync_api import Browser, sync_playwright

from benchmarks.cases import FIRST_DAY
from benchmarks.grid import NETWORKS, Floats, read_grid
from benchmarks.report import measure
from connectors.ingest import ingest
from replay.config.loading import load_config
from replay.results.claim import claim
from replay.results.day_result import DayResult, DayState
from replay.results.ledger import Ledger
from replay.results.records import DayRecord
from replay.results.schema import RESULTS
from replay.results.writer import write_day

TARGET_SECONDS, TARGET_MB = 3, 15
_INTERVALS, _CONSTRAINTS, _MARGINAL = 288, 40, 40
_OPENINGS = 5


class MadeUp:
    """A network whose prices follow from random shadow prices, through its true shift factors."""

    def __init__(self, network: str) -> None:
        self.grid, random = read_grid(network), np.random.default_rng(0)
        branches, buses = self.grid.branches, self.grid.buses
        self.nodes = pa.array(buses["bus"].astype(str), pa.string())
        self.bound = branches.loc[branches["rate_a_mw"].nlargest(10 * _CONSTRAINTS).index[::10]]
        ends = np.zeros((len(buses), _CONSTRAINTS))
        ends[self.bound["start"], range(_CONSTRAINTS)] = 1
        ends[self.bound["end"], range(_CONSTRAINTS)] = -1
        factors = self.grid.angles(ends).T / (self.bound["x_pu"] * self.bound["tap"]).to_numpy()[:, None]
        self.factors = factors - (factors @ buses["load_mw"].to_numpy())[:, None] / buses["load_mw"].sum()
        self.loss_factors = random.normal(0, 0.02, len(buses))

    def inputs(self) -> dict[str, pd.DataFrame]:
        units = self.grid.units
        return {
            "buses": self.grid.buses,
            "branches": self.grid.branches.drop(columns=["start", "end"]),
            "units": units[["unit", "bus", "fuel"]],
            "offers": units[["unit", "min_mw", "max_mw"]],
            "offer_blocks": units[["unit"]].assign(mw=units["max_mw"], price=units["linear"]),
            "loads": self.grid.buses.groupby("area", as_index=False).agg(mw=("load_mw", "sum")),
        }

    def day(self, day: date) -> tuple[pd.DatetimeIndex, Floats, Floats, np.random.Generator]:
        """Times, energy prices and shadow prices, which are the same each time that they are asked for."""
        random = np.random.default_rng(day.toordinal())
        times = pd.date_range(f"{day} 05:00", periods=_INTERVALS, freq="5min", tz="UTC", unit="us")
        energy = 30 - 10 * np.cos(np.linspace(0, 2 * np.pi, _INTERVALS)) + random.normal(0, 2, _INTERVALS)
        return times, energy, random.exponential(20, (_INTERVALS, _CONSTRAINTS)), random

    def published(self, day: date, every: int) -> pa.Table:
        times, energy, shadow, random = self.day(day)
        shadow[:, day.day] += 100  # which the replay then underprices
        congestion = -shadow @ self.factors[:, ::every]
        congestion += random.normal(0, 0.5, congestion.shape)
        loss = energy[:, None] * self.loss_factors[::every]
        prices = {"lmp": energy[:, None] + congestion + loss, "congestion": congestion, "loss": loss}
        return _table(
            times, "node", self.nodes[::every], {name: each.round(2) for name, each in prices.items()}
        )

    def results(self, day: date) -> DayResult:
        times, energy, shadow, random = self.day(day)

        def prices(times: pd.DatetimeIndex, energy: Floats, shadow: Floats) -> Iterator[pa.Table]:
            for rows in np.array_split(np.arange(len(times)), 8):
                congestion, loss = -shadow[rows] @ self.factors, energy[rows, None] * self.loss_factors
                parts = {"energy": energy[rows, None], "congestion": congestion, "loss": loss}
                parts = {
                    "lmp": sum(parts.values()),
                    **parts,
                    "load_mw": self.grid.buses["load_mw"].to_numpy(),
                }
                yield _table(times[rows], "node", self.nodes, parts)

        hours = times[::12], energy.reshape(24, 12).mean(axis=1), shadow.reshape(24, 12, -1).mean(axis=1)
        limits = self.bound["rate_a_mw"].to_numpy()
        bound = {"flow_mw": limits, "limit_mw": limits, "shadow_price": shadow, "direction": 1}
        constraints = _table(times, "constraint", pa.array(self.bound["branch"], pa.string()), bound)
        units = pa.array(random.choice(self.grid.units["unit"], _MARGINAL, replace=False), pa.string())
        shape = (_INTERVALS, _MARGINAL)
        offers = {"mw": random.uniform(0, 500, shape), "price": random.uniform(10, 90, shape)}
        system = {"time": times, "energy_price": energy, "load_mw": np.full(_INTERVALS, 2e5)}
        pieces = {
            "prices": prices(times, energy, shadow),
            "hourly_prices": prices(*hours),
            "constraints": [constraints.append_column("contingency", pa.repeat("base", len(constraints)))],
            "marginal_units": [_table(times, "unit", units, offers)],
            "dispatch": [_table(times, "unit", units, offers)],
            "system": [pa.table(system)],
        }
        return DayResult(
            {name: lambda name=name: (_in_full(name, each) for each in pieces[name]) for name in pieces},
            DayState(),
        )


def _table(times: pd.DatetimeIndex, key: str, names: pa.Array, values: dict[str, Floats]) -> pa.Table:
    shape = (len(times), len(names))
    columns = {name: np.broadcast_to(each, shape).astype(float).ravel() for name, each in values.items()}
    places = np.tile(np.arange(len(names)), len(times))
    return pa.table({"time": times.repeat(len(names)), key: names.take(places), **columns})


def _in_full(name: str, table: pa.Table) -> pa.Table:
    columns = [
        table[each] if each in table.column_names else np.zeros(len(table)) for each in RESULTS[name].names
    ]
    return pa.table(columns, schema=RESULTS[name])


def prepare(folder: Path, network: str, days: int, every: int) -> None:
    made_up, period = MadeUp(network), [FIRST_DAY + timedelta(days=day) for day in range(days)]
    (published := folder / "tables" / "published_prices").mkdir(parents=True, exist_ok=True)
    for name, frame in made_up.inputs().items():
        frame.to_csv(folder / "tables" / f"{name}.csv", index=False)
    for day in period:
        pq.write_table(made_up.published(day, every), published / f"{day}.parquet")
    (folder / "case.toml").write_text(
        f'[backtest]\nstart = {period[0]}\nend = {period[-1]}\ninterval_minutes = 5\ntimezone = "EST"\n'
        '[[source]]\nkind = "tables"\npath = "tables"\nsynthetic = true\n[market]\nlosses = "marginal"\n',
        encoding="utf-8",
    )
    config, ledger = load_config(folder / "case.toml"), Ledger(folder / "run")
    with claim(folder / "run", config):
        ingest(config, folder / "run")
        for day in period:
            draft = ledger.new_draft()
            sizes = write_day(draft, made_up.results(day))[0]
            ledger.accept(DayRecord(day=day, status="solved", tables=sizes), draft.name)


def opening(page: Path, times: int) -> dict[str, float]:
    """Medians over new browsers, until every chart is drawn. CPU time is of all a browser's processes."""
    chromium = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    found = []
    with sync_playwright() as playwright:
        for _ in range(times):
            with playwright.chromium.launch(executable_path=chromium) as browser:
                tab = browser.new_page(offline=True)
                tab.evaluate("new Promise(done => setTimeout(done, 3000))")  # until the browser has started
                began = _clocks(browser)
                tab.goto(page.resolve().as_uri(), wait_until="commit")
                tab.wait_for_function("document.querySelector('body[data-drawn]')", polling=50, timeout=0)
                found.append(_clocks(browser) - began)
    return dict(zip(("seconds", "cpu_seconds"), np.median(found, axis=0).round(2).tolist(), strict=True))


def _clocks(browser: Browser) -> Floats:
    processes = browser.new_browser_cdp_session().send("SystemInfo.getProcessInfo")["processInfo"]
    return np.array([time.perf_counter(), sum(process["cpuTime"] for process in processes)])


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.page", description=__doc__)
    parser.add_argument("--network", choices=NETWORKS[2:], default="25k")
    parser.add_argument("--days", type=int, default=31)
    parser.add_argument("--published-every", type=int, default=10, help="one bus in so many is published")
    parser.add_argument("--keep", type=Path, help="a folder that keeps the made-up run for another timing")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = (
            options.keep or Path(scratch)
        ) / f"{options.network}-{options.days}-{options.published_every}"
        if not (folder / "prepared").exists():
            prepare(folder, options.network, options.days, options.published_every)
            (folder / "prepared").touch()
        built, opened = measure(folder / "run"), opening(folder / "run" / "report.html", _OPENINGS)
    met = built["page_mb"] <= TARGET_MB and opened["seconds"] <= TARGET_SECONDS
    print(json.dumps({**built, "opening": opened, "met": met}))
    sys.exit(0 if met else 1)


if __name__ == "__main__":
    main()
