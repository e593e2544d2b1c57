"""Intervals of a case, in the plain form that every peer is given, with our own answer to them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.grid import Floats

_CENT = 0.01
_COST_TOLERANCE = 1e-6


@dataclass(frozen=True)
class Solution:
    output: Floats  # intervals x units
    lmp: Floats  # intervals x buses


@dataclass(frozen=True)
class Sample:
    """Ramps from our own dispatch are folded into the limits, so a peer may solve intervals in any order."""

    buses: list[str]
    branches: pd.DataFrame  # branch, from_bus, to_bus, x_pu (times the tap), rate_a_mw (0 for no limit)
    units: pd.DataFrame  # unit, bus
    block_mw: Floats  # units x blocks, cumulative
    block_price: Floats
    load: Floats  # intervals x buses
    min_mw: Floats  # intervals x units
    max_mw: Floats

    def by_block(self, output: Floats) -> Floats:
        """How much of each unit's output (... x units) lies in each of its blocks."""
        return np.diff(np.minimum(self.block_mw, output[..., None]), prepend=0)

    def cost(self, output: Floats) -> Floats:
        """$/h in each interval."""
        return np.asarray((self.by_block(output) * self.block_price).sum(axis=(-2, -1)))

    def agreement(self, ours: Solution, theirs: Solution) -> dict[str, float | bool]:
        """An optimum has one cost in each interval, but may have several prices where it is degenerate."""
        cost = float(np.abs(self.cost(theirs.output) / self.cost(ours.output) - 1).max())
        within = float((np.abs(theirs.lmp - ours.lmp) <= _CENT).mean())
        return {
            "cost_difference": cost,
            "prices_within_a_cent": within,
            "congested_intervals": int((np.ptp(ours.lmp, axis=1) > _CENT).sum()),
            "agrees": cost <= _COST_TOLERANCE or within == 1,
        }


def take_sample(config_file: Path, out: Path, count: int) -> tuple[Sample, Solution]:
    """Replay the case's first day, and take `count` intervals spread over it."""
    import flows
    from replay.config.loading import load_config
    from replay.inputs.loading import DayLoader
    from replay.store import Store

    day = load_config(config_file).settings.backtest.days[0]
    overrides = [f"backtest.end={day}"]
    flows.run(config_file, out=out, overrides=overrides, report=False, prefect=False)
    settings, store = load_config(config_file, None, overrides).settings, Store.open(out)
    if any(map(store.has, ("reserve_requirements", "contingencies", "outages"))):
        raise SystemExit("Peers take a case without reserves, contingencies or outages.")
    loader = DayLoader(store, settings, config_file.parent)
    inputs, buses = loader.load(day), loader.network.buses
    taken = np.linspace(1, len(inputs.times) - 1, count).round().astype(int)

    units = store.read("units")

    def wide(rows: pd.DataFrame, key: str, value: str, names: list[str]) -> pd.DataFrame:
        return rows.pivot(index="time", columns=key, values=value)[names]

    names = list(units["unit"])
    output = wide(pd.read_parquet(out / "dispatch"), "unit", "mw", names).to_numpy()
    lmp = wide(pd.read_parquet(out / "prices"), "node", "lmp", buses).to_numpy()
    offers, hours = store.read("offers"), inputs.times[taken].floor("h")
    low, high = (wide(offers, "unit", limit, names).loc[hours].to_numpy() for limit in ("min_mw", "max_mw"))
    step = units["ramp_mw_per_min"].to_numpy() * settings.backtest.interval_minutes
    blocks = store.read("offer_blocks").sort_values("mw").set_index("unit").loc[names]
    branches = store.read("branches")
    if branches["shift_deg"].any() or blocks["time"].notna().any():
        raise SystemExit("Peers take a case without phase shifts or hourly offer prices.")
    sample = Sample(
        buses,
        branches.assign(x_pu=branches["x_pu"] * branches["tap"]).fillna({"rate_a_mw": 0}),
        units,
        blocks["mw"].to_numpy().reshape(len(names), -1),
        blocks["price"].to_numpy().reshape(len(names), -1),
        inputs.load[taken],
        np.clip(output[taken - 1] - step, low, high),
        np.clip(output[taken - 1] + step, low, high),
    )
    return sample, Solution(output[taken], lmp[taken])
