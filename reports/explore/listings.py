"""What the page lists for a period: constraints, marginal units, scarcity and published constraints.

A shadow price is the mean over the whole period, with 0 where the constraint did not bind.
"""

import numpy as np
import pandas as pd

from replay.arrays import Flags, Ints
from replay.results.schema import VIOLATION_KINDS
from reports.scoring.grid import Grid
from reports.study import Study

MOST_ROWS = 200_000
MOST_PERIODS = 10_000
ROWS_A_PERIOD = 25


def listings(study: Study, grid: Grid, ranked: Ints) -> tuple[dict[str, pd.DataFrame], Flags]:
    """Rows by period, for as many of the `ranked` periods as fit, and which periods those are."""
    wanted = ranked[:MOST_PERIODS]
    study.connection.register("wanted_periods", pd.DataFrame({"period": wanted}))
    tables = {
        name: study.frame(
            f"""SELECT *, count(*) OVER (PARTITION BY period) AS total
            FROM ({query}) SEMI JOIN wanted_periods USING (period)
            QUALIFY row_number() OVER (PARTITION BY period ORDER BY {order}) <= {ROWS_A_PERIOD}
            ORDER BY period, {order}"""
        )
        for name, (query, order) in _queries(study, grid).items()
    }
    tables["scarcity"]["kind"] = [VIOLATION_KINDS.get(kind, kind) for kind in tables["scarcity"]["kind"]]
    rows = np.bincount(np.concatenate([each["period"] for each in tables.values()]), minlength=grid.count)
    listed = np.zeros(grid.count, bool)
    listed[wanted[rows[wanted].cumsum() <= MOST_ROWS]] = True
    return {name: table[listed[table["period"]]] for name, table in tables.items()}, listed


def _queries(study: Study, grid: Grid) -> dict[str, tuple[str, str]]:
    """Each listing's SQL, and the order of its rows in a period."""
    period, share = grid.period_of_time, study.interval / grid.seconds
    # Only what binds is published, so a row is taken to last no longer than a published price.
    lasts = min(study.period(table) for table in ("published_constraints", "published_prices"))
    after = f"ceil((epoch_ms(time) // 1000 - {grid.origin} + {lasts}) / {grid.seconds})::INTEGER"
    return {
        "constraints": (
            f"""SELECT {period} AS period, "constraint" AS name, contingency, avg(limit_mw) AS limit_mw,
                sum(shadow_price) * {share} AS shadow_price, max(step1_mw + step2_mw) AS overload_mw
            FROM constraints GROUP BY ALL""",
            "shadow_price DESC, name, contingency",
        ),
        "published_constraints": (
            f"""SELECT period, "constraint" AS name, contingency,
                sum(shadow_price) * {min(lasts / grid.seconds, 1)} AS shadow_price
            FROM (
                SELECT *, unnest(range({period}, {after})) AS period
                FROM published_constraints WHERE shadow_price > 0
            ) GROUP BY ALL""",
            "shadow_price DESC, name, contingency",
        ),
        "marginal_units": (
            f"""SELECT {period} AS period, unit, bus, fuel, avg(mw) AS mw, avg(price) AS price,
                count(*) AS intervals
            FROM marginal_units LEFT JOIN (SELECT unit, bus, fuel FROM units) USING (unit) GROUP BY ALL""",
            "intervals DESC, price, unit",
        ),
        "scarcity": (
            f"""SELECT {period} AS period, kind, name, max(abs(mw)) AS mw FROM violations GROUP BY ALL""",
            "kind NOT LIKE '%shortage' AND kind <> 'surplus', mw DESC, kind, name",
        ),
    }
