"""What the replay itself did: its prices, constraints, generation and violations."""

import numpy as np
import pandas as pd

from replay.results.schema import VIOLATION_KINDS
from reports.scoring.feed import MICROSECONDS, Feed
from reports.scoring.tally import Record, first_record
from reports.study import HOUR, Study, between

NO_FUEL = "not given"


def system_totals(study: Study) -> Record:
    hours = study.interval / HOUR
    return first_record(
        study.frame(
            f"""SELECT count(*) AS intervals, sum(load_mw) * {hours} AS load_mwh,
                max(load_mw) AS peak_load_mw, sum(generation_mw) * {hours} AS generation_mwh,
                sum(interchange_mw) * {hours} AS interchange_mwh, sum(losses_mw) * {hours} AS losses_mwh,
                sum(cost) * {hours} AS cost, avg(energy_price) AS mean_energy_price,
                min(energy_price) AS min_energy_price, max(energy_price) AS max_energy_price
            FROM system"""
        )
    )


def system_series(study: Study) -> pd.DataFrame:
    return study.on_clock(study.frame("SELECT time, load_mw, energy_price FROM system ORDER BY time"))


def constraints(study: Study) -> pd.DataFrame:
    """Rent is the shadow price times the flow, which is the limit and whatever passed it."""
    hours = study.interval / HOUR
    return study.frame(
        f"""SELECT "constraint", contingency, count(*) * {hours} AS hours,
            avg(shadow_price) AS mean_shadow_price, max(shadow_price) AS max_shadow_price,
            sum(shadow_price * (limit_mw + step1_mw + step2_mw)) * {hours} AS rent,
            count(*) FILTER (step1_mw > 1e-6 AND step2_mw <= 1e-6) * {hours} AS step1_hours,
            count(*) FILTER (step2_mw > 1e-6) * {hours} AS step2_hours,
            max(step1_mw + step2_mw) AS max_overload_mw
        FROM constraints GROUP BY ALL ORDER BY rent DESC, 1, 2"""
    )


def generation(study: Study, which: str | None = None) -> pd.DataFrame:
    """Mean MW by clock hour (rows) and fuel (columns, largest first). `which` is SQL that chooses units."""
    units = study.frame(f"SELECT unit, coalesce(fuel, '{NO_FUEL}') AS fuel FROM units WHERE {which or True}")
    codes, fuels = pd.factorize(pd.Index([*units["fuel"], NO_FUEL]), sort=True)  # the last for any other unit
    hours = study.frame(f"SELECT {study.hour_start} AS hour, count(*) AS n FROM system GROUP BY 1 ORDER BY 1")
    backtest = study.backtest
    origin = int(backtest.midnight(backtest.days[0]).timestamp())
    sums = np.zeros(((int(backtest.ends.timestamp()) - origin) // HOUR + 1, len(fuels)))
    dispatched = np.zeros(len(fuels), bool)
    feed = Feed(study, "dispatch", study.interval, "unit")
    for rows in feed.rows(units["unit"].tolist(), ["mw"], backtest.begins, backtest.ends, others=not which):
        hour, fuel = (rows.times - origin * MICROSECONDS) // (HOUR * MICROSECONDS), codes[rows.keys]
        np.add.at(sums.ravel(), hour * len(fuels) + fuel, rows.values["mw"])
        dispatched[fuel] = True
    starts = hours["hour"].to_numpy(np.int64)
    means = sums[(starts - origin) // HOUR] / hours[["n"]].to_numpy()
    table = pd.DataFrame(means[:, dispatched], study.local(starts), fuels[dispatched])
    return table[table.sum().sort_values(ascending=False, kind="stable").index]


def fuels(study: Study, hourly: pd.DataFrame) -> pd.DataFrame:
    """Energy by fuel. Beside it, mean MW simulated and actual over the hours for which both are known."""
    intervals = study.frame(f"SELECT {study.hour_start} AS hour, count(*) AS n FROM system GROUP BY 1")
    hours = pd.Series(intervals["n"].to_numpy() * study.interval / HOUR, study.local(intervals["hour"]))
    energy = hourly.mul(hours.reindex(hourly.index), axis=0).sum()
    table = pd.DataFrame({"mwh": energy, "share": energy / (energy.clip(lower=0).sum() or float("nan"))})
    source, actual = _actual_generation(study)
    if source == "actual_output":
        metered = "unit IN (SELECT DISTINCT unit FROM actual_output)"
        if study.has(f"units WHERE NOT {metered}"):
            hourly = generation(study, metered)
    if source:
        actual = actual.reindex(hourly.index)
        by_folded = {str(fuel).casefold(): fuel for fuel in hourly.columns}
        actual = actual.rename(columns=lambda fuel: by_folded.get(fuel.casefold(), fuel))
        actual = actual.T.groupby(level=0).sum(min_count=1).T
        simulated = hourly.reindex(columns=actual.columns).where(actual.notna())
        both = pd.DataFrame({"simulated_mw": simulated.mean(), "actual_mw": actual.mean()})
        table = pd.concat([table, both], axis=1)
    return table.rename_axis("fuel").reset_index()


def _actual_generation(study: Study) -> tuple[str | None, pd.DataFrame]:
    """The table that tells of actual generation, and its mean MW by clock hour and fuel."""
    period = between(study.backtest.begins, study.backtest.ends)
    for table, rows in (("fuel_mix", "fuel_mix"), ("actual_output", "actual_output JOIN units USING (unit)")):
        if not study.has(f"{table} WHERE {period}"):
            continue
        frame = study.frame(
            f"""SELECT {study.hour_start} AS hour, fuel, avg(mw) AS mw FROM (
                SELECT time, coalesce(fuel, '{NO_FUEL}') AS fuel, sum(mw) AS mw
                FROM {rows} WHERE {period} GROUP BY ALL
            ) GROUP BY ALL"""
        ).pivot(index="hour", columns="fuel", values="mw")
        return table, frame.set_axis(study.local(frame.index.to_numpy()), axis=0)
    return None, pd.DataFrame()


def reserves(study: Study) -> pd.DataFrame:
    return study.frame(
        """SELECT zone, product, avg(price) AS mean_price, max(price) AS max_price
        FROM reserve_prices GROUP BY zone, product ORDER BY zone <> 'market', zone, product"""
    )


def violations(study: Study) -> pd.DataFrame:
    hours = study.interval / HOUR
    table = study.frame(
        f"""SELECT kind, name, count(*) * {hours} AS hours, sum(abs(mw)) * {hours} AS mwh,
            max(abs(mw)) AS max_mw, min(time) AS first, max(time) AS last
        FROM violations GROUP BY ALL ORDER BY mwh DESC, 1, 2"""
    )
    table.insert(1, "meaning", [VIOLATION_KINDS.get(kind, kind) for kind in table["kind"]])
    return study.on_clock(table)
