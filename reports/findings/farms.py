"""Gathers the output, schedules and prices of wind and solar farms, a day at a time."""

from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from replay.balancing import farms
from replay.balancing.clock import period_starts
from replay.errors import some
from reports.findings.outcome import NO_FUEL
from reports.study import Study, between

_HOUR = timedelta(hours=1)
_AWARDS = ("day_ahead_dispatch", "published_day_ahead_awards")


class Farms:
    """A farm's output is its `actual_output` if the table names it, and else its dispatch."""

    def __init__(self, study: Study, notes: list[str]) -> None:
        self._study, self._notes, self._minutes = study, notes, study.interval // 60
        self.costs, self.slope, self.schedule = pd.DataFrame(), np.nan, ""
        self.output_by_fuel: dict[str, tuple[pd.Series[float], int]] = {}
        self._units = self._chosen()
        if self._units.empty:
            notes.append(
                "A farm's cost needs a real-time dispatch, and units of the kind intermittent or named in "
                "balancing.farms."
            )
            return
        self._names = list(self._units.index)
        self._metered = self._units.index.isin(study.run.store.distinct("actual_output", "unit"))
        self._awards = next((table for table in _AWARDS if study.has(table)), None)
        self.schedule = self._kind_of_schedule()
        self._energy_price, self.slope = self._system()
        self._unpriced: set[str] = set()
        self.output_by_fuel = self._by_fuel()
        days = [day for day, record in study.run.days.items() if record.status == "solved"]
        sums = pd.concat([self._day(day) for day in days]).groupby(level=0).sum(min_count=1)
        self.costs = self._units[["fuel"]].join(sums).dropna(subset="hours").reset_index()
        self.costs = self.costs.sort_values(["mwh", "unit"], ascending=[False, True], ignore_index=True)
        self._take_notes()

    def _chosen(self) -> pd.DataFrame:
        named = self._study.settings.balancing.farms
        chosen = "kind = 'intermittent' OR regexp_matches(lower(fuel), 'wind|solar|^pv$')"
        return self._study.frame(
            f"""SELECT unit, bus, coalesce(fuel, '{NO_FUEL}') AS fuel FROM units
            WHERE ({chosen if named is None else "unit IN (SELECT unnest(?::VARCHAR[]))"})
                AND unit IN (SELECT DISTINCT unit FROM dispatch) ORDER BY unit""",
            *([] if named is None else [named]),
        ).set_index("unit")

    def _kind_of_schedule(self) -> str:
        kind = self._study.settings.balancing.schedule
        if kind == "awards" and not self._awards:
            self._notes.append("The run has no day-ahead awards, so each farm's last hour is its schedule.")
        return kind if kind in ("last-hour", "true") else "awards" if self._awards else "last-hour"

    def _system(self) -> tuple["pd.Series[float]", float]:
        rows = self._study.frame(
            """SELECT time, energy_price, generation_mw - mw AS others_mw FROM system
            JOIN (SELECT time, sum(mw) AS mw FROM dispatch WHERE unit IN (SELECT unnest(?::VARCHAR[]))
                GROUP BY time) USING (time) ORDER BY time""",
            self._names,
        )
        rows, slope = self._study.on_clock(rows).set_index("time"), self._study.settings.balancing.price_slope
        if slope is None:
            slope = farms.price_slope(rows["energy_price"], rows["others_mw"], self._minutes)
        return rows["energy_price"], slope

    def _wide(self, table: str, names: list[str], start: datetime, end: datetime) -> pd.DataFrame:
        """Times x names, of MW by unit or prices by node."""
        key, column = ("node", "lmp") if table.endswith("prices") else ("unit", "mw")
        rows = self._study.frame(
            f"""SELECT time, {key} AS name, {column} AS value FROM {table}
            WHERE {between(start, end)} AND {key} IN (SELECT unnest(?::VARCHAR[]))""",
            names,
        )
        wide = self._study.on_clock(rows).pivot(index="time", columns="name", values="value")
        return wide.reindex(columns=names).astype(float)

    def _by_fuel(self) -> dict[str, tuple["pd.Series[float]", int]]:
        """Totals at the period of the meters, if all the fuel's farms have one. A missing row is a gap."""
        study, found = self._study, {}
        for fuel, units in self._units.assign(metered=self._metered).groupby("fuel"):
            table = "actual_output" if units["metered"].all() else "dispatch"
            rows = study.frame(
                f"""SELECT time, sum(mw) AS mw FROM {table}
                WHERE {between(study.backtest.begins, study.backtest.ends)}
                    AND unit IN (SELECT unnest(?::VARCHAR[]))
                GROUP BY time HAVING count(*) = {len(units)} ORDER BY time""",
                list(units.index),
            )
            seconds = study.interval if table == "dispatch" else study.period(table)
            name = "Farms" if fuel == NO_FUEL else f"Farms: {fuel}"
            found[name] = study.on_clock(rows).set_index("time")["mw"], seconds // 60
        return found

    def _output(self, dispatch: pd.DataFrame, start: datetime, end: datetime) -> pd.DataFrame:
        if not self._metered.any():
            return dispatch
        minutes = max(self._study.period("actual_output") // 60, self._minutes)
        meters = self._wide("actual_output", list(self._units.index[self._metered]), start - _HOUR, end)
        means = meters.groupby(period_starts(meters.index, minutes)).mean()
        times = pd.date_range(start, end, freq=f"{self._minutes}min", inclusive="left").tz_convert(
            self._study.backtest.zone
        )
        metered = means.reindex(period_starts(times, minutes)).set_axis(times)
        return dispatch.loc[:, ~self._metered].reindex(times).join(metered)[self._names]

    def _day(self, day: date) -> pd.DataFrame:
        start, end = self._study.backtest.span(day)
        buses, before = list(self._units["bus"]), start - _HOUR
        dispatch = self._wide("dispatch", self._names, before, end)
        output = self._output(dispatch, before, end)
        price = self._wide("prices", buses, start, end).set_axis(self._names, axis=1)
        price = price.reindex(dispatch.index[dispatch.index >= start])
        for name in price.columns[price.isna().all()]:
            price[name] = self._energy_price.reindex(price.index)
            self._unpriced.add(name)

        means, hourly_price = farms.hourly_means(output), farms.hourly_means(price)
        schedule = means.shift(freq=_HOUR) if self.schedule == "last-hour" else means
        priced_in = hourly_price * 0
        if self.schedule == "awards" and self._awards:
            schedule = farms.hourly_means(self._wide(self._awards, self._names, before, end))
            if self._awards == "day_ahead_dispatch":
                ahead = self._wide("day_ahead_prices", buses, before, end).set_axis(self._names, axis=1)
                ahead = ahead.reindex(hourly_price.index)
                priced_in = (farms.hourly_means(dispatch) - schedule).where(ahead.notna(), 0)
                hourly_price = ahead.fillna(hourly_price)
        return farms.balancing_costs(
            output.reindex(price.index), price, schedule, hourly_price, priced_in, self.slope, self._minutes
        )

    def _take_notes(self) -> None:
        coarse = self._metered.any() and self._study.period("actual_output") > self._study.interval
        lacking = sorted(set(self._names) - set(self.costs["unit"]))
        remarks = (
            (np.isnan(self.slope), "The run shows no slope of its price. Give balancing.price_slope."),
            (coarse, "The meters are coarser than the intervals, and hide some of the farms' swings."),
            (lacking, f"Farms that never have both an output and a schedule are left out: {some(lacking)}."),
            (
                self._unpriced,
                f"The energy price stands in where a farm's bus has none: {some(sorted(self._unpriced))}.",
            ),
        )
        self._notes += [note for applies, note in remarks if applies]
