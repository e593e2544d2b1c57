"""The market's clock in queries.

The views have three more columns, but only for a query that cannot be answered without them. So `SELECT *`
and `NATURAL JOIN` give just what the tables hold.
"""

import logging
import re
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import duckdb

_COLUMNS = {"market_time": "{}", "market_day": "CAST({} AS DATE)", "hour_ending": "hour({}) + 1"}
_BARE_TIME = re.compile(
    r"""\btime"?\s*(?:[<>=!]+|between|in\s*\()\s*(?:timestamp(?:tz)?|date)?\s*'(\d{4}-\d\d-\d\d[ T\d:.]*)'""",
    re.IGNORECASE,
)


def names_the_clock(query: str) -> bool:
    return not _words(query).isdisjoint(_COLUMNS)


def add_the_clock(connection: duckdb.DuckDBPyConnection, query: str, zone: ZoneInfo) -> None:
    """Put a view with the clock's columns in front of each table that the query names."""
    local = f"timezone('{zone.key}', time)"
    connection.execute("CREATE SCHEMA clock")
    for table in _words(query) & {name for (name,) in connection.execute("SHOW TABLES").fetchall()}:
        if "time" in (own := connection.table(table).columns):
            more = [
                f"{formula.format(local)} AS {name}" for name, formula in _COLUMNS.items() if name not in own
            ]
            connection.execute(
                f'CREATE VIEW clock."{table}" AS SELECT *, {", ".join(more)} FROM main."{table}"'
            )
    connection.execute("SET search_path = 'clock,main'")


def warn_of_utc(query: str, zone: ZoneInfo) -> None:
    """Everywhere else, a time without an offset is on the market's clock."""
    if found := _BARE_TIME.search(query):
        try:
            local = datetime.fromisoformat(found[1].strip()).replace(tzinfo=UTC).astimezone(zone)
        except (ValueError, OverflowError):
            return
        if local.utcoffset():
            logging.getLogger("flows").warning(
                "The column time is in UTC, so '%s' is %s on the market's clock (%s). "
                "Compare market_time in its place, or give the time an offset such as +00.",
                *(found[1], f"{local:%Y-%m-%d %H:%M}", zone.key),
            )


def _words(query: str) -> set[str]:
    return set(re.findall(r"\w+", query.lower()))
