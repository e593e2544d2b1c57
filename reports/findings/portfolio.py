"""Settles the positions table at simulated and at published prices, a day at a time."""

from datetime import date

import numpy as np
import pandas as pd

from replay.arrays import Floats
from replay.config.report import WEEKDAYS
from replay.settlement.portfolio import HourlyPrices, held, pay_offs
from reports.study import HOUR, Study, between

SIDES = {
    "simulated": ("day_ahead_prices", "hourly_prices"),
    "published": ("published_day_ahead_prices", "published_prices"),
}
_KEYS = ["position", "kind", "node", "sink_node"]


def hourly_means(study: Study, table: str, where: str = "true") -> str:
    """SQL for a price table by node and clock hour, over the hours that it covers whole."""
    rows = HOUR // study.period(table) if table.startswith("published") else 1
    return f"""SELECT {study.hour_start} AS hour, node, avg(lmp) AS lmp,
            avg(lmp - coalesce(loss, 0)) AS lossless
        FROM {table} WHERE {where} GROUP BY ALL HAVING count(*) >= {rows}"""


def settle_portfolio(study: Study) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Totals by position, and by day. `hours` counts those held, and `hours_<side>` those with prices."""
    days = [_day(study, day).assign(day=day) for day in study.backtest.days]
    rows = pd.concat([each for each in days if len(each)] or days[:1], ignore_index=True)
    amounts = rows.columns.difference([*_KEYS, "day"], sort=False)
    by_position, by_day = (
        rows.groupby(keys, dropna=False)[list(amounts)].sum(min_count=1).reset_index()
        for keys in (_KEYS, ["day"])
    )
    return by_position, by_day


def _day(study: Study, day: date) -> pd.DataFrame:
    options, (start, end) = study.options, study.backtest.span(day)
    hours = pd.date_range(study.backtest.midnight(day), end, freq="h")[:-1]
    hours = hours[hours >= pd.Timestamp(start)]
    local = hours.tz_convert(study.backtest.zone)
    on_peak = np.isin(local.weekday, [WEEKDAYS.index(name) for name in options.peak_days])
    on_peak &= (local.hour >= options.peak_start_hour) & (local.hour < options.peak_end_hour)
    rows = held(study.run.store.read("positions", start, end), hours.tz_convert("UTC"), on_peak)
    study.connection.register(
        "held_nodes",
        pd.DataFrame({"node": [*rows["node"], *rows["sink_node"].dropna(), ""]}).drop_duplicates(),
    )
    seconds = hours.as_unit("s").astype(np.int64)

    def wide(table: str) -> list[pd.DataFrame]:
        found = study.frame(
            hourly_means(study, table, f"{between(start, end)} AND node IN (FROM held_nodes)")
        )
        return [
            found.pivot(index="hour", columns="node", values=part).reindex(seconds)
            for part in ("lmp", "lossless")
        ]

    amounts: dict[str, Floats] = {"hours": np.ones(len(rows))}
    for side, (day_ahead, real_time) in SIDES.items():
        rent = None
        if side == "simulated" and study.settings.settlement.rights == "from-rent":
            query = f"SELECT sum(congestion) FROM rents WHERE market = 'day-ahead' AND {between(start, end)}"
            rent = study.column(query)[0]
        # Between two nodes, the prices less their loss parts differ by congestion alone.
        ahead, lossless = wide(day_ahead)
        mwh, pay_off = pay_offs(rows, HourlyPrices(ahead, lossless, wide(real_time)[0]), rent)
        amounts |= {
            f"hours_{side}": np.isfinite(pay_off) * 1.0,
            f"mwh_{side}": mwh,
            f"pay_off_{side}": pay_off,
        }
    return rows[_KEYS].assign(**amounts).groupby(_KEYS, dropna=False).sum(min_count=1).reset_index()
