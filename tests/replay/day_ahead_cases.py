"""Write a day-ahead case briefly, and read what both markets made of it."""

import pandas as pd

from tests.replay import harness
from tests.replay.harness import by_place, unit

ALONE, BOTH = "day_ahead.alone = true", 'market.commitment = "day-ahead"'
LONG_OFF, LONG_ON = {"initial_hours": -100}, {"initial_hours": 100}


def backup(price=200, max_mw=1000, **columns):
    """A unit that is always there, and costs nothing to keep."""
    return unit(price, max_mw, **columns)


def case(units, load, forecast=None, minutes=60, **tables):
    """With a forecast, which is hourly, `load` is what then happens."""
    tables = harness.case(units, load, minutes, **tables)
    if forecast is not None:
        expected = by_place(forecast if isinstance(forecast, dict) else {"N": forecast}, kind="forecast")
        tables["loads"] = pd.concat([tables["loads"].assign(kind="actual"), expected])
    return tables


def day_ahead_only(tables):
    """The offers as day-ahead ones, which have more columns."""
    names = {"offers": "day_ahead_offers", "offer_blocks": "day_ahead_offer_blocks"}
    return {names.get(name, name): table for name, table in tables.items()}


def bids(*steps):
    """Each step is bid, kind, bus, mw and price, and perhaps a sink. They hold in every hour."""
    columns = ["bid", "kind", "bus", "mw", "price", "sink_bus"]
    return pd.DataFrame([dict(zip(columns, step, strict=False)) for step in steps], columns=columns)


class Outcome(harness.Cleared):
    def hours(self):
        return self.table("day_ahead_system")["time"].sort_values()

    def on(self, name, stage=None):
        """A character for each hour: 1 if the unit is on line."""
        rows = self.table("commitment").query("unit == @name")
        rows = rows if stage is None else rows[rows["stage"] == stage]
        return "".join(str(int(on)) for on in self.hours().isin(rows["time"]))

    def starts(self, name):
        rows = self.table("commitment").query("unit == @name").dropna(subset="start").sort_values("time")
        return list(zip(rows["start"], rows["startup_cost"], strict=True))

    def award(self, name, product="mw"):
        return self.column("day_ahead_dispatch", product, unit=name)

    def price(self, node="N", part="lmp"):
        return self.column("day_ahead_prices", part, node=node)

    def bid(self, name, column="mw"):
        return self.column("bid_awards", column, bid=name)

    def gave_way(self, kind):
        return self.column("day_ahead_violations", "mw", kind=kind)

    def paid(self, name, column, kind="unit"):
        return sum(self.column("settlement", column, name=name, kind=kind))

    def uplift(self, name):
        return self.table("uplift").set_index("unit").loc[name]

    @property
    def cost(self):
        return self.column("commitment_runs", "cost", stage="day-ahead")[0]


def solve(folder, mode, tables, *settings, **backtest):
    return Outcome(harness.solve(folder, tables, mode, *settings, **backtest).result)
