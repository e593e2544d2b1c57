"""Write a case briefly, run it as a user would, and read its results."""

import tempfile
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import flows
from replay.tables import TABLES
from tests.support import write_case

START = pd.Timestamp("2024-07-01")
PYOMO = 'solver.name = "highs"'
_OF_UNITS = set(TABLES["units"].names) - {"ramp_mw_per_min"}


def near(expected, tolerance=1e-3):
    return pytest.approx(expected, abs=tolerance)


def stamps(count, minutes=60, start=START):
    return pd.date_range(start, periods=count, freq=f"{minutes}min")


def unit(price, max_mw, bus="N", **columns):
    """`price` is one price, or {mw: price}. A list is a column of the offers with a value for each period."""
    return {"price": price, "max_mw": max_mw, "bus": bus, "min_mw": 0, **columns}


def by_place(values, minutes=60, start=START, place="bus", column="mw", **columns):
    """A table from {bus: a value for each period}."""
    rows = [
        {"time": time, place: name, column: value, **columns}
        for name, series in values.items()
        for time, value in zip(stamps(len(series), minutes, start), series, strict=True)
        if value is not None
    ]
    return pd.DataFrame(rows)


def fleet(units, minutes=60, start=START):
    """The units, offers and offer_blocks tables. `ramp` is the unit's standing rate."""
    standing, offers, blocks = [], [], []
    periods = max(
        (len(v) for each in units.values() for v in each.values() if isinstance(v, list)), default=0
    )
    for name, given in units.items():
        offer = {key: value for key, value in given.items() if key not in {*_OF_UNITS, "price", "ramp"}}
        own = {key: value for key, value in given.items() if key in _OF_UNITS}
        standing.append({"unit": name, "ramp_mw_per_min": given.get("ramp"), **own})
        curve = given["price"] if isinstance(given["price"], dict) else {1000: given["price"]}
        blocks += [{"unit": name, "mw": mw, "price": price} for mw, price in curve.items()]
        for at, time in enumerate(stamps(periods, minutes, start) if periods else [None]):
            now = {key: value[at] if isinstance(value, list) else value for key, value in offer.items()}
            offers.append({"unit": name, **now, **({"time": time} if periods else {})})
    tables = {"units": standing, "offers": offers, "offer_blocks": blocks}
    return {name: pd.DataFrame(rows, dtype=object) for name, rows in tables.items()}


def case(units, load, minutes=60, **tables):
    """`load` is a list, at the one bus N, or {bus: list}. Branches bring their buses with them."""
    load = load if isinstance(load, dict) else {"N": load}
    if "branches" in tables and "buses" not in tables:
        header, *rows = (line.strip().split(",") for line in tables["branches"].strip().splitlines())
        ends = {row[header.index(end)] for row in rows for end in ("from_bus", "to_bus")}
        tables["buses"] = pd.DataFrame({"bus": sorted(ends | set(load))})
    return {**fleet(units, minutes), "loads": by_place(load, minutes), **tables}


class Cleared:
    """A run's results, mostly as lists by interval."""

    def __init__(self, result):
        self.result = result
        self.table = cache(lambda name: pd.read_parquet(result.folder / name))

    def column(self, table, column, **keys):
        rows = self.table(table)
        for key, value in keys.items():
            rows = rows[rows[key] == value]
        return rows.sort_values("time")[column].tolist()

    def wide(self, table, column, *keys):
        rows = self.table(table).astype(dict.fromkeys(keys, str))
        return rows.pivot(index="time", columns=keys[0] if len(keys) == 1 else list(keys), values=column)

    def lmp(self, node="N", part="lmp"):
        return self.column("prices", part, node=node)

    def lmps(self, part="lmp"):
        """Of the first interval, by node."""
        return self.wide("prices", part, "node").iloc[0].to_dict()

    def mw(self, name, product="mw"):
        return self.column("dispatch", product, unit=name)

    def outputs(self, product="mw"):
        """Of the first interval, by unit."""
        return self.wide("dispatch", product, "unit").iloc[0].to_dict()

    def reserve_prices(self, zone="market"):
        """Of the first interval: reg, spin and sup."""
        products = ("reg", "spin", "sup")
        return [self.column("reserve_prices", "price", zone=zone, product=each)[0] for each in products]

    def violations(self, kind, **keys):
        return self.column("violations", "mw", kind=kind, **keys)

    def binding(self, column="shadow_price"):
        """Of a single interval, by constraint and contingency."""
        rows = self.table("constraints")
        return dict(zip(rows["constraint"] + "/" + rows["contingency"], rows[column], strict=True))

    def system(self, column):
        return self.column("system", column)

    @property
    def notes(self):
        return " ".join(note for notes in self.result.days["notes"] for note in notes)


def attempt(folder, tables, *settings, files=None, **backtest):
    """Run in a new folder, with `settings` as for --set. By default the period is that of the loads."""
    folder = Path(tempfile.mkdtemp(dir=folder))
    loads = tables["loads"]
    if isinstance(loads, pd.DataFrame) and "time" in loads and "end" not in backtest:
        times = loads["time"].dropna().drop_duplicates().sort_values()
        step = int(times.diff().min().total_seconds() // 60) if len(times) > 1 else 60
        minutes = backtest.setdefault("interval_minutes", step)
        last = times.iloc[-1] + pd.Timedelta(minutes=step - minutes if len(times) > 1 else 0)
        backtest = {"start": times.iloc[0].isoformat(), "end": last.isoformat(), **backtest}
    for name, text in (files or {}).items():
        (folder / name).write_text(text, encoding="utf-8")
    config = write_case(folder, tables, **backtest)
    overrides = [setting.replace(" = ", "=", 1) for setting in settings]
    return Cleared(flows.run(config, out=folder / "run", overrides=overrides, report=False))


def solve(folder, tables, *settings, **backtest):
    cleared = attempt(folder, tables, *settings, **backtest)
    assert cleared.result.failures == []
    return cleared
