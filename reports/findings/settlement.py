"""What both markets paid, summed in DuckDB."""

import pandas as pd

from reports.findings.outcome import NO_FUEL
from reports.findings.portfolio import SIDES, hourly_means
from reports.study import Study, between

_EARNINGS = """sum(day_ahead_mwh) AS day_ahead_mwh, sum(real_time_mwh) AS real_time_mwh,
    sum(day_ahead_energy) AS day_ahead_energy, sum(real_time_energy) AS real_time_energy,
    sum(day_ahead_reserve + real_time_reserve) AS reserve, sum(uplift) AS uplift,
    sum(day_ahead_energy + real_time_energy + day_ahead_reserve + real_time_reserve + uplift) AS total"""


def spreads(study: Study) -> pd.DataFrame:
    """Day-ahead less real-time prices by node, over the hours that have both."""
    period = between(study.backtest.begins, study.backtest.ends)
    simulated, published = (
        f"""SELECT node, avg(ahead.lmp) AS day_ahead, avg(now.lmp) AS real_time,
            avg(ahead.lmp - now.lmp) AS spread, avg(abs(ahead.lmp - now.lmp)) AS absolute_spread,
            avg((ahead.lmp > now.lmp + 0.005)::INT) AS share_above
        FROM ({hourly_means(study, day_ahead, period)}) AS ahead
        JOIN ({hourly_means(study, real_time, period)}) AS now USING (hour, node) GROUP BY node"""
        for day_ahead, real_time in SIDES.values()
    )
    return study.frame(
        f"""SELECT ours.*, theirs.spread AS published_spread,
            theirs.absolute_spread AS published_absolute_spread
        FROM ({simulated}) AS ours LEFT JOIN ({published}) AS theirs USING (node)
        ORDER BY round(abs(ours.spread), 6) DESC, node"""
    )


def energy_prices(study: Study) -> pd.DataFrame:
    """Both markets' energy price, by the hour."""
    rows = study.frame(
        f"""SELECT hour, ahead.price AS day_ahead, now.price AS real_time
        FROM (SELECT {study.hour_start} AS hour, energy_price AS price FROM day_ahead_system) AS ahead
        JOIN (SELECT {study.hour_start} AS hour, avg(energy_price) AS price FROM system GROUP BY 1) AS now
        USING (hour) ORDER BY hour"""
    )
    return rows.set_axis(study.local(rows.pop("hour").to_numpy()), axis=0)


def by_unit(study: Study) -> pd.DataFrame:
    return study.frame(
        f"""SELECT unit, coalesce(fuel, '{NO_FUEL}') AS fuel, paid.* EXCLUDE (unit), cost,
            total - cost AS profit, coalesce(starts, (SELECT 0 FROM commitment_runs LIMIT 1)) AS starts
        FROM (SELECT name AS unit, {_EARNINGS} FROM settlement WHERE kind = 'unit' GROUP BY 1) AS paid
        JOIN (SELECT unit, sum(cost) AS cost FROM uplift GROUP BY 1) USING (unit)
        LEFT JOIN (SELECT unit, count(start) AS starts FROM commitment GROUP BY 1) USING (unit)
        JOIN units USING (unit) ORDER BY total DESC, unit"""
    )


def by_fuel(units: pd.DataFrame) -> pd.DataFrame:
    fuels = units.drop(columns="unit").groupby("fuel").sum(min_count=1)
    return fuels.sort_values("total", ascending=False, kind="stable").reset_index()


def by_kind(study: Study) -> pd.DataFrame:
    return study.frame(f"SELECT kind, {_EARNINGS} FROM settlement GROUP BY kind ORDER BY total DESC, kind")


def rents(study: Study) -> pd.DataFrame:
    return study.frame(
        "SELECT market, sum(congestion) AS congestion, sum(loss) AS loss FROM rents GROUP BY 1 ORDER BY 1"
    )


def uplift(study: Study) -> pd.DataFrame:
    return study.frame(
        f"""SELECT unit, coalesce(any_value(fuel), '{NO_FUEL}') AS fuel, count(*) AS days,
            sum(day_ahead_uplift) AS day_ahead, sum(real_time_uplift) AS real_time,
            sum(day_ahead_uplift + real_time_uplift) AS total
        FROM uplift JOIN units USING (unit) WHERE day_ahead_uplift + real_time_uplift >= 0.005
        GROUP BY unit ORDER BY total DESC, unit"""
    )


def uplift_by_cause(study: Study) -> pd.DataFrame:
    return study.frame(
        """SELECT market, cause, count(DISTINCT unit) AS units, sum(uplift) AS uplift FROM uplift_causes
        GROUP BY ALL HAVING sum(uplift) >= 0.005 ORDER BY uplift DESC, market, cause"""
    )


def deviations(study: Study) -> pd.DataFrame:
    return study.frame(
        f"""SELECT unit, coalesce(fuel, '{NO_FUEL}') AS fuel, sums.* EXCLUDE (unit)
        FROM (SELECT unit, sum(COLUMNS(* EXCLUDE (time, unit))) FROM deviations GROUP BY unit) AS sums
        JOIN units USING (unit) ORDER BY abs(gain) DESC, unit"""
    )


def commitment_runs(study: Study) -> pd.DataFrame:
    return study.frame(
        """SELECT stage, count(*) AS runs, max(gap) AS worst_gap, sum(seconds) AS seconds,
            max(seconds) AS longest_seconds, count(*) FILTER (status = 'time limit') AS timed_out,
            sum(shortfall_mwh) AS shortfall_mwh, coalesce(any_value(unit_hours), 0) AS unit_hours
        FROM commitment_runs
        LEFT JOIN (SELECT stage, count(*) AS unit_hours FROM commitment GROUP BY 1) USING (stage)
        GROUP BY stage ORDER BY stage"""
    )
