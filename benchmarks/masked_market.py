"""A synthetic market on an ACTIVSg network, published as MISO would publish it.

The engine clears the market with its network: that run is the hidden truth. What is published has masked
units with only a region, regional load, offers, output, nodes' prices and constraints' shadow prices.
"""

import shutil
from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter

import flows
from benchmarks.grid import Floats, Grid, Positions, read_grid
from benchmarks.week import HOURS, Week, make_week

FIRST_DAY = date(2024, 6, 1)
_TIGHT_BRANCHES = 18
_STRAY_SHARE = 0.05


@dataclass(frozen=True)
class Market:
    seed: int = 0
    network: str = "2000"
    learning_days: int = 30
    replayed_days: int = 10
    minutes: int = 60  # of dispatch, output and shadow prices. Prices and load are always hourly
    losses: bool = False
    strays: bool = False  # some units go their own way, and the market clears around them
    misreported: bool = False  # some units' output is not what the market cleared
    outages: int = 0  # loaded branches that are out from the first replayed day

    @property
    def days(self) -> int:
        return self.learning_days + self.replayed_days

    @property
    def first_replayed(self) -> date:
        return FIRST_DAY + timedelta(self.learning_days)


def publish(market: Market, folder: Path) -> Path:
    """Write `folder`/public and `folder`/backtest.toml, and return the config's path."""
    random = np.random.default_rng(market.seed)
    season = _season(read_grid(market.network), 24 * market.days, random)
    hidden = _hidden_tables(market, season, random)
    offered = hidden["offers"]
    strays = random.choice(len(season.min_mw), round(_STRAY_SHARE * len(season.min_mw)), replace=False)
    if market.strays:
        hidden["offers"] = _held(offered, season, strays, random)
    _write(folder / "hidden", hidden)
    config = folder / "hidden.toml"
    losses = "marginal" if market.losses else "none"
    config.write_text(_config(market, FIRST_DAY, "hidden") + f'\n[market]\nlosses = "{losses}"\n')
    flows.run(config, out=folder / "truth", report=False)

    public = _public_tables(hidden | {"offers": offered}, folder / "truth")
    if market.misreported:
        public["actual_output"] = _misreported(public["actual_output"], season, strays, random)
    codes = dict(zip(season.grid.units["unit"], random.permutation(len(season.min_mw)) + 1000, strict=True))
    for table in public.values():
        if "unit" in table:
            table["unit"] = table["unit"].map(codes).astype(str)
    _write(folder / "public", public)
    shutil.rmtree(folder / "truth")
    config = folder / "backtest.toml"
    learn = f"\n[learn]\nstart = {FIRST_DAY}\nend = {market.first_replayed - timedelta(1)}\n"
    config.write_text(_config(market, market.first_replayed, "public") + learn)
    return config


def _config(market: Market, start: date, tables: str) -> str:
    return f"""\
[backtest]
start = {start}
end = {FIRST_DAY + timedelta(market.days - 1)}
timezone = "UTC"
interval_minutes = {market.minutes}

[[source]]
kind = "tables"
path = "{tables}"
synthetic = true

[output]
nodes = "{"pricing" if tables == "hidden" else "published"}"
"""


def _write(folder: Path, tables: dict[str, pd.DataFrame]) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in tables.items():
        table.to_parquet(folder / f"{name}.parquet", index=False)


def drift(hours: int, count: int, memory_hours: float, random: np.random.Generator) -> Floats:
    """Hours x count: smooth noise of unit variance."""
    kept = np.exp(-1 / memory_hours)
    noise = random.normal(size=(hours + 500, count))
    return np.asarray(lfilter([np.sqrt(1 - kept**2)], [1, -kept], noise, axis=0)[500:])


def _season(grid: Grid, hours: int, random: np.random.Generator) -> Week:
    """No two days are alike: weather moves each area's load and wind, and each bus and farm a little."""
    week = make_week(grid, random)
    areas, area = np.unique(grid.buses["area"], return_inverse=True)
    hour, units = np.arange(hours), grid.units
    weather = 0.04 * drift(hours, 1, 60, random) + 0.025 * drift(hours, len(areas), 30, random)[:, area]
    load = week.load[hour % HOURS] * (0.97 + weather + 0.02 * drift(hours, len(area), 12, random))
    fronts = drift(hours, len(areas), 20, random)[:, area[units["at"]]]
    gusts = drift(hours, 1, 30, random) + 0.7 * fronts + 0.45 * drift(hours, len(units), 6, random)
    wind = units["max_mw"].to_numpy() / (1 + np.exp(-gusts - 0.3 * np.cos((hour[:, None] - 2) * np.pi / 12)))
    max_mw = np.where(units["fuel"] == "wind", wind, week.max_mw[hour % HOURS])
    derated = (drift(hours, len(units), 100, random) > 1.9) & (week.min_mw > 0)
    return replace(week, load=load, max_mw=np.where(derated, week.min_mw, max_mw).round(2))


def _hidden_tables(market: Market, season: Week, random: np.random.Generator) -> dict[str, pd.DataFrame]:
    grid, hours = season.grid, len(season.load)
    stamps = pd.date_range(FIRST_DAY, periods=hours, freq="h", tz="UTC")

    def hourly(rows: pd.DataFrame, **changing: Floats) -> pd.DataFrame:
        frame = rows.iloc[np.tile(np.arange(len(rows)), hours)].reset_index(drop=True)
        return frame.assign(time=stamps.repeat(len(rows)), **{k: v.ravel() for k, v in changing.items()})

    buses = grid.buses.assign(bus=grid.buses["bus"].astype(str), area="R" + grid.buses["area"].astype(str))
    branches = grid.branches.drop(columns=["start", "end"]).astype({"from_bus": str, "to_bus": str})
    rate_a, rate_b, lost, out = _ratings(season, random)
    gas = 1 + 0.06 * drift(market.days, 1, 6, random) * (grid.units["fuel"] == "ng").to_numpy()
    fuel = (gas + 0.015 * drift(market.days, len(grid.units), 4, random)).repeat(24, axis=0)
    blocks = {"unit": grid.units["unit"].repeat(season.block_mw.shape[1]), "mw": season.block_mw.ravel()}
    loaded = (buses["load_mw"] > 0).to_numpy()
    names = branches["branch"].to_numpy()
    tables = {
        "buses": buses,
        "branches": branches.assign(rate_a_mw=rate_a, rate_b_mw=rate_b),
        "contingencies": pd.DataFrame({"contingency": "loss of " + names[lost], "branch": names[lost]}),
        "units": grid.units[["unit", "bus"]].astype(str).assign(ramp_mw_per_min=season.ramp),
        "offers": hourly(grid.units[["unit"]].assign(min_mw=season.min_mw), max_mw=season.max_mw),
        "offer_blocks": hourly(pd.DataFrame(blocks), price=(fuel[:, :, None] * season.block_price).round(3)),
        "loads": hourly(buses.loc[loaded, ["bus"]], mw=season.load[:, loaded].round(3)),
        "nodes": _nodes(buses, grid, random),
    }
    if market.outages:
        start = pd.Timestamp(market.first_replayed, tz="UTC")
        tables["outages"] = pd.DataFrame(
            {"element": "branch", "name": names[out[: market.outages]], "start": start}
        )
    return tables


def _ratings(season: Week, random: np.random.Generator) -> tuple[Floats, Floats, Positions, Positions]:
    """Rates A and B, the contingencies, and branches whose outages shift flow on those that bind.

    Branches with unlike flows, which a redispatch can relieve, are rated so that the merit order overloads
    them in 5% to 35% of the hours. No other branch is monitored.
    """
    cheapest, even = season.flows(season.merit_order()), season.flows(season.pro_rata())
    way = np.sign(cheapest.mean(axis=1, keepdims=True))
    cheapest, even = way * cheapest, way * even
    usual = np.quantile(cheapest, [0.65, 0.8, 0.95], axis=1)[
        random.integers(3, size=len(cheapest)), np.arange(len(cheapest))
    ]
    rating = np.maximum(usual, (0.3 * cheapest + 0.7 * even).max(axis=1))
    relief = np.clip(cheapest - rating[:, None], 0, None).mean(axis=1) * (rating > -cheapest.min(axis=1))
    tight: list[int] = []
    for branch in np.argsort(-relief * random.uniform(0.5, 1, len(relief))):
        if all(abs(np.corrcoef(cheapest[branch], cheapest[other])[0, 1]) < 0.9 for other in tight):
            tight.append(branch)
        if len(tight) == _TIGHT_BRANCHES:
            break
    rate_a = np.where(np.isin(np.arange(len(rating)), tight), rating, 0)
    flow = (way * cheapest).mean(axis=1)
    heavy = np.setdiff1d(np.argsort(-abs(flow))[:200], tight)
    shifts = {
        branch: (way[:, 0] * factors * flow[branch])[tight] / rating[tight]
        for branch, factors in season.grid.outage_factors(heavy)
    }
    ranked = sorted(shifts, key=lambda branch: abs(shifts[branch].max() - 0.15))
    harshest = sorted(ranked[4:], key=lambda branch: -abs(shifts[branch]).sum())
    lost, rate_b = np.array(ranked[1:4]), rate_a.copy()
    rate_b[tight] *= 1 + np.maximum(0.8 * np.max([shifts[branch] for branch in lost], axis=0), 0.04)
    return rate_a.round(1), rate_b.round(1), lost, np.array([ranked[0], *harshest])


def _nodes(buses: pd.DataFrame, grid: Grid, random: np.random.Generator) -> pd.DataFrame:
    """Nine in ten of the units' buses, one in twenty of the others, and a hub for each area."""
    has_unit = np.isin(np.arange(len(buses)), grid.units["at"])
    own = buses[random.random(len(buses)) < np.where(has_unit, 0.9, 0.05)]
    loaded = buses[buses["load_mw"] > 0]
    return pd.concat(
        [
            pd.DataFrame({"node": "N" + own["bus"], "bus": own["bus"], "weight": 1.0}),
            pd.DataFrame(
                {"node": loaded["area"] + ".HUB", "bus": loaded["bus"], "weight": loaded["load_mw"]}
            ),
        ]
    )


def _held(offers: pd.DataFrame, season: Week, units: Positions, random: np.random.Generator) -> pd.DataFrame:
    low, high = np.tile(season.min_mw, (len(season.load), 1)), season.max_mw.copy()
    share = 1 / (1 + np.exp(-drift(len(high), len(units), 8, random)))
    low[:, units] = high[:, units] = low[:, units] + share * (high - low)[:, units]
    return offers.assign(min_mw=low.ravel(), max_mw=high.ravel())


def _misreported(
    output: pd.DataFrame, season: Week, units: Positions, random: np.random.Generator
) -> pd.DataFrame:
    wide = output.pivot(index="time", columns="unit", values="mw")
    chosen = season.grid.units.iloc[units]
    error = 0.2 * chosen["max_mw"].to_numpy() * drift(len(wide), len(units), 8, random)
    wide[chosen["unit"]] = (wide[chosen["unit"]] + error).clip(lower=0)
    return wide.melt(value_name="mw", ignore_index=False).reset_index()


def _public_tables(hidden: dict[str, pd.DataFrame], truth: Path) -> dict[str, pd.DataFrame]:
    region = hidden["buses"].set_index("bus")["area"]
    loads = hidden["loads"].assign(bus=hidden["loads"]["bus"].map(region))
    prices = pd.read_parquet(truth / "prices", columns=["time", "node", "lmp", "congestion", "loss"])
    prices = prices.assign(time=prices["time"].dt.floor("h"), node=prices["node"].astype(str))
    binding = pd.read_parquet(truth / "constraints")[["time", "constraint", "contingency", "shadow_price"]]
    output = pd.read_parquet(truth / "dispatch", columns=["time", "unit", "mw"]).astype({"unit": str})
    return {
        "units": hidden["units"].assign(bus=hidden["units"]["bus"].map(region)),
        "offers": hidden["offers"].copy(),
        "offer_blocks": hidden["offer_blocks"].copy(),
        "loads": loads.groupby(["time", "bus"], as_index=False)["mw"].sum().round({"mw": 1}),
        "published_prices": prices.groupby(["time", "node"]).mean().round(2).reset_index(),
        "published_constraints": binding.round({"shadow_price": 2}).query("shadow_price > 0"),
        "actual_output": output.round({"mw": 1}),
    }
