"""Gathers a run's series for `replay.balancing`, and holds what that makes of them."""

from datetime import date

import numpy as np
import pandas as pd

from replay.balancing import statistics, swings
from replay.balancing.clock import period_starts
from replay.balancing.control import Control, control_of
from replay.config.balancing import Balancing as Rules
from replay.inputs.series import Intervals
from replay.results.run import Run
from reports.findings import settlement
from reports.findings.farms import Farms
from reports.findings.portfolio import SIDES, hourly_means
from reports.study import HOUR, Study, between, opened
from reports.study.options import check_nodes

LOAD = "Load"
FRAMES = (
    "area_control_error",
    "ten_minute_errors",
    "control_by_day",
    "control_by_month",
    "swings",
    "swing_sizes",
    "farm_costs",
    "price_statistics",
    "load_forecast",
    "load_forecast_errors",
)
_MOST_NODES = 12


def is_wanted(run: Run) -> bool:
    rules = run.settings.balancing
    return (rules != Rules() or run.store.has("area_control")) if rules.enabled is None else rules.enabled


def balancing_frames(run: Run) -> dict[str, pd.DataFrame]:
    check_nodes(run.config, run.store)
    with opened(run, as_stored=True) as study:
        found = Balancing(study)
        paid = {
            "uplift_by_cause": settlement.uplift_by_cause(study),
            "deviations": settlement.deviations(study),
        }
    return {**found.frames, **paid, "notes": pd.DataFrame({"note": found.notes})}


class Balancing:
    """A frame is empty where the run lacks what it needs, and a note says what that is."""

    def __init__(self, study: Study) -> None:
        self.study, self.rules = study, study.settings.balancing
        self.notes: list[str] = []
        self.control = self._control()
        self.farms = Farms(study, self.notes)
        load, minutes = self._load("actual")
        self.splits = self._split({LOAD: (load, minutes), **self.farms.output_by_fuel})
        self.prices = self._hourly_prices()
        self.forecast = self._forecast(load)
        self.frames = {name: pd.DataFrame() for name in FRAMES} | self._frames()

    def _control(self) -> Control | None:
        study, backtest = self.study, self.study.backtest
        rows = study.run.store.read("area_control", backtest.begins, backtest.ends)
        if rows.empty:
            self.notes.append("Area control error needs rows of area_control in the backtest's period.")
            return None
        rows = study.on_clock(rows).set_index("time").sort_index()
        control = control_of(rows, study.period("area_control") // 60, self.rules)
        self.notes += control.notes
        return control if len(control.readings) else None

    def _load(self, kind: str) -> tuple["pd.Series[float]", int]:
        """The market's load at the period of its own rows, so that nothing is interpolated."""
        study = self.study
        if kind not in study.run.store.distinct("loads", "kind"):
            return pd.Series(index=study.local([]), dtype=float), 60
        demand = study.loader.demand

        def clock(day: date, seconds: int) -> Intervals:
            start, end = (int(moment.timestamp()) for moment in study.backtest.span(day))
            return Intervals(np.arange(start - (start - midnight) % seconds, end, seconds), seconds)

        midnight = int(study.backtest.midnight(study.backtest.days[0]).timestamp())
        days, periods = [], []
        for day in study.backtest.days:
            rows = demand.load_rows(clock(day, HOUR), kind)
            periods.append(rows.period if len(rows.stamps) > 1 and not HOUR % rows.period else HOUR)
            intervals = clock(day, periods[-1])
            load = demand.load(rows, intervals, [])
            total = pd.Series(load.values @ load.shares.sum(axis=1), study.local(intervals.starts))
            days.append(total[rows.covers(intervals)])
        series, minutes = pd.concat(days), max(periods) // 60
        return series.groupby(period_starts(series.index, minutes)).mean(), minutes

    def _split(self, series: dict[str, tuple["pd.Series[float]", int]]) -> dict[str, pd.DataFrame]:
        window, splits, coarse = self.rules.regulation_minutes, {}, []
        for name, (mw, minutes) in series.items():
            if not swings.can_split(minutes, window):
                coarse.append(name)
            elif mw.count():
                splits[name] = swings.split(mw, minutes, window).rename_axis("time")
        if coarse:
            self.notes.append(
                f"Not split into regulation and load following, for lack of rows that span at most "
                f"{min(window // 2, 30)} minutes: {', '.join(coarse)}."
            )
        return splits

    def _hourly_prices(self) -> dict[tuple[str, str], pd.DataFrame]:
        """By node and side: a column for each market. The hubs, or else the nodes with the most load."""
        study, backtest = self.study, self.study.backtest
        nodes = study.options.hubs or study.pricing_nodes
        nodes = nodes or study.column(
            """SELECT node FROM (FROM hourly_prices UNION ALL FROM day_ahead_prices) GROUP BY node
            ORDER BY node IN (SELECT node FROM published_prices) DESC, max(load_mw) DESC, node LIMIT 4"""
        )
        nodes = list(dict.fromkeys(nodes))[:_MOST_NODES]
        where = f"{between(backtest.begins, backtest.ends)} AND node IN (SELECT unnest(?::VARCHAR[]))"
        found = {}
        for side, tables in SIDES.items():
            markets = [study.frame(hourly_means(study, table, where), nodes) for table in tables]
            for node in nodes:
                ahead, now = (each[each["node"] == node].set_index("hour")["lmp"] for each in markets)
                prices = pd.DataFrame({"day-ahead": ahead, "real-time": now}).sort_index()
                found[node, side] = prices.set_axis(study.local(prices.index.to_numpy()))
        return {(node, side): found[node, side] for node in nodes for side in SIDES if len(found[node, side])}

    def _forecast(self, load: "pd.Series[float]") -> pd.DataFrame:
        sides = {"actual_mw": load, "forecast_mw": self._load("forecast")[0]}
        hours = pd.DataFrame({name: mw.groupby(period_starts(mw.index)).mean() for name, mw in sides.items()})
        hours = hours.dropna()
        if hours.empty:
            self.notes.append("The load forecast's error needs both actual and forecast rows of loads.")
            return pd.DataFrame()
        prices = settlement.energy_prices(self.study).reindex(hours.index)
        error, spread = hours["forecast_mw"] - hours["actual_mw"], prices["day_ahead"] - prices["real_time"]
        return hours.assign(error_mw=error, spread=spread).rename_axis("time")

    def _frames(self) -> dict[str, pd.DataFrame]:
        frames = {"farm_costs": self.farms.costs}
        if control := self.control:
            frames |= {
                "area_control_error": control.readings.reset_index(),
                "ten_minute_errors": control.periods.reset_index(),
                "control_by_day": control.scores("%Y-%m-%d").rename(columns={"span": "day"}),
                "control_by_month": control.scores("%Y-%m").rename(columns={"span": "month"}),
            }
        if self.splits:
            sizes = [{"series": name, **swings.sizes(parts)} for name, parts in self.splits.items()]
            frames["swings"] = pd.concat(self.splits, names=["series"]).reset_index()
            frames["swing_sizes"] = pd.DataFrame(sizes)
        if self.prices:
            rows = {key: statistics.hourly_statistics(prices) for key, prices in self.prices.items()}
            frames["price_statistics"] = pd.concat(rows, names=["node", "side"]).reset_index()
        if len(self.forecast):
            frames["load_forecast"] = self.forecast.reset_index()
            frames["load_forecast_errors"] = pd.DataFrame([statistics.forecast_errors(self.forecast)])
        return frames
