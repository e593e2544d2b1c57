"""Thirty days of synthetic five-minute data at MISO's size, to time `replay learn` on.

No market is cleared. Shadow prices come and go at random, prices follow from them, and each unit follows its
price. So the limits that are learnt mean nothing, and the work is that of a real market of this size.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.masked_market import FIRST_DAY, drift

_BLOCKS, _REGIONS = 5, np.array(["North", "Central", "South"])


@dataclass(frozen=True)
class Size:
    days: int = 30
    nodes: int = 2_500
    constraints: int = 500
    units: int = 1_200
    binding: int = 20  # at once, on average


def write_history(size: Size, folder: Path) -> Path:
    """Write `folder`/public and `folder`/backtest.toml, and return the config's path."""
    for name, part, frame in _tables(size):
        (folder / "public" / name).mkdir(parents=True, exist_ok=True)
        frame.to_parquet(folder / "public" / name / f"{part}.parquet", index=False)
    replayed = FIRST_DAY + timedelta(size.days)
    config = folder / "backtest.toml"
    config.write_text(
        f'[backtest]\nstart = {replayed}\nend = {replayed}\ntimezone = "UTC"\n\n'
        '[[source]]\nkind = "tables"\npath = "public"\nsynthetic = true\n\n'
        f"[learn]\nstart = {FIRST_DAY}\nend = {replayed - timedelta(1)}\n"
    )
    return config


def _tables(size: Size) -> Iterator[tuple[str, int, pd.DataFrame]]:
    random, intervals = np.random.default_rng(0), 288 * (size.days + 1)
    nodes, units, constraints = (
        np.char.add(letter, np.arange(count).astype(str)).astype(object)
        for letter, count in (("N", size.nodes), ("U", size.units), ("C", size.constraints))
    )
    place = random.random((size.nodes, 2))
    ends = random.random((size.constraints, 1, 2)) + random.normal(0, 0.03, (2, size.constraints, 1, 2))
    factors = np.subtract(*(0.03 / (0.05 + np.linalg.norm(place - end, axis=2)) for end in ends))
    losses = 0.06 * (place[:, 0] - 0.5)
    often = random.lognormal(0, 1, size.constraints)
    stress = drift(intervals, size.constraints, 24, random)
    share = np.minimum(often / often.sum() * size.binding, 0.9)
    shadow = 80 * np.maximum(
        stress - np.sort(stress, axis=0)[-1 - (share * intervals).astype(int), range(len(share))], 0
    )
    energy = 30 + 5 * drift(intervals, 1, 100, random)

    at, capacity = random.integers(size.nodes, size=size.units), random.uniform(20, 300, size.units).round()
    region = (3 * place[at, 1]).astype(int)
    block_mw = np.outer(capacity, np.linspace(0.2, 1, _BLOCKS))
    price = (random.uniform(5, 45, (size.units, 1)) * np.linspace(1, 1.4, _BLOCKS)).round(2)
    windy = random.random(size.units) < 0.2
    most = (capacity / np.where(windy, 1 + np.exp(drift(intervals // 12, size.units, 12, random)), 1)).round(
        1
    )
    yield "units", 0, pd.DataFrame({"unit": units, "bus": _REGIONS[region]})
    for day in range(size.days + 1):
        times = pd.date_range(FIRST_DAY + timedelta(day), periods=288, freq="5min", tz="UTC")
        own, hours = slice(288 * day, 288 * (day + 1)), times[::12]
        congestion, loss = -shadow[own] @ factors, -energy[own] * losses
        lmp, ceiling = energy[own] + congestion + loss, most[24 * day : 24 * (day + 1)]
        output = np.minimum((price < lmp[:, at, None]).mean(axis=2) * capacity, ceiling.repeat(12, axis=0))
        load = output @ (region[:, None] == np.arange(3)) * 0.3 + output.sum(axis=1, keepdims=True) * 0.7 / 3
        yield "published_prices", day, _long(times, "node", nodes, lmp=lmp, congestion=congestion, loss=loss)
        binding = _long(times, "constraint", constraints, shadow_price=shadow[own])
        yield "published_constraints", day, binding[binding["shadow_price"] > 0]
        yield "actual_output", day, _long(times, "unit", units, mw=output)
        yield "loads", day, _long(times, "bus", _REGIONS, mw=load)
        yield "offers", day, _long(hours, "unit", units, min_mw=0 * ceiling, max_mw=ceiling)
        blocks = {"mw": np.tile(block_mw.ravel(), 24), "price": np.tile(price.ravel(), 24)}
        yield "offer_blocks", day, _long(hours, "unit", units.repeat(_BLOCKS), **blocks)


def _long(times: pd.DatetimeIndex, key: str, names: np.ndarray, **values: np.ndarray) -> pd.DataFrame:
    columns = {name: each.ravel().round(2) for name, each in values.items()}
    return pd.DataFrame({"time": times.repeat(len(names)), key: np.tile(names, len(times)), **columns})
