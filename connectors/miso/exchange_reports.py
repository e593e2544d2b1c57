"""Write what the Data Exchange API gives in the layouts of the reports that it replaces."""

import csv
import os
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

from connectors.miso.exchange import Absent, Exchange, Row
from connectors.miso.transfer import Failure, draft_of

_EST = ZoneInfo("EST")
_HOURS = range(24)
_REGIONS = ("North", "Central", "South")
_PARTS = ("lmp", "mcc", "mlc")
_CREDIT = "From MISO's Data Exchange API"
Lines = Iterator[Sequence[object]]


@dataclass(frozen=True)
class Replacement:
    product: str
    lines: Callable[[Exchange, date], Lines]
    named_days_later: int = 0


def save(exchange: Exchange, replacement: Replacement, day: date, path: Path) -> None:
    with draft_of(path) as draft:
        with draft.open("w", encoding="utf-8", newline="") as file:
            try:
                csv.writer(file).writerows(replacement.lines(exchange, day))
            except (KeyError, TypeError, ValueError, AttributeError):
                raise Failure("the API's rows do not have the fields that its description gives") from None
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)


def _prices(exchange: Exchange, day: date, path: str, query: dict[str, str]) -> Iterator[Row]:
    state = query.get("preliminaryFinal")
    for row in exchange.rows("pricing", path.format(day=day), **query):
        if state and (row.get("preliminaryFinal") or state).casefold() != state.casefold():
            raise Absent(f"the API has no {state.lower()} prices")
        yield row


def _hourly_prices(title: str, path: str, query: dict[str, str], exchange: Exchange, day: date) -> Lines:
    nodes: dict[str, dict[int, list[float | None]]] = defaultdict(dict)
    for row in _prices(exchange, day, path, query):
        values = [_number(row["lmp"]), *(_number(row.get(part)) for part in _PARTS[1:])]
        if nodes[_name(row["node"])].setdefault(_start(row, day, 60).hour, values) != values:
            raise Failure("the API gave two prices for one node and hour")
    _check_hours({hour for hours in nodes.values() for hour in hours})
    yield from ([title], [day], [_CREDIT, "All hours are EST"])
    yield ["Node", "Type", "Value", *(f"HE {hour + 1}" for hour in _HOURS)]
    for node, hours in nodes.items():
        for at, part in enumerate(_PARTS):
            yield [node, "", part.upper(), *(hours[hour][at] if hour in hours else None for hour in _HOURS)]


def _five_minute_prices(exchange: Exchange, day: date) -> Lines:
    yield from (["Real-time five-minute LMPs"], [_CREDIT])
    yield ["MKTHOUR_EST", "PNODENAME", "LMP", "CON_LMP", "LOSS_LMP"]
    hours = set()
    for row in _prices(exchange, day, _REAL_TIME, {"timeResolution": "5min", "preliminaryFinal": "Final"}):
        start = _start(row, day, 5)
        hours.add(start.hour)
        yield [
            start,
            _name(row["node"]),
            _number(row["lmp"]),
            *(_number(row.get(part)) for part in _PARTS[1:]),
        ]
    _check_hours(hours)


def _load(exchange: Exchange, day: date) -> Lines:
    query = {"timeResolution": "hourly"}
    rows = exchange.rows("lgi", f"real-time/{day}/demand/actual", geoResolution="region", **query)
    actual, forecast = _by_region(rows, day, "load"), {}
    for region in _REGIONS:
        _check_hours({hour for (name, hour), mw in actual.items() if name == region and mw is not None})
    with suppress(Absent):
        forecast = _by_region(exchange.rows("lgi", f"forecast/{day}/load", **query), day, "loadForecast")
    yield from (["Forecast and actual load"], [_CREDIT])
    yield [
        "Market Day",
        "HourEnding",
        *(f"{at} {kind} (MWh)" for at in _REGIONS for kind in ("MTLF", "ActualLoad")),
    ]
    for hour in _HOURS:
        yield [day, hour + 1, *(mw.get((at, hour)) for at in _REGIONS for mw in (forecast, actual))]


def _by_region(rows: Iterator[Row], day: date, column: str) -> dict[tuple[str, int], float | None]:
    """A forecast comes by zone. A region that lacks one of its zones in an hour has no value then."""
    zones: dict[str, dict[str | None, dict[int, float | None]]] = defaultdict(lambda: defaultdict(dict))
    for row in rows:
        hours, mw = zones[row["region"].capitalize()][row.get("localResourceZone")], _number(row[column])
        if hours.setdefault(_start(row, day, 60).hour, mw) != mw:
            raise Failure("the API gave two loads for one place and hour")
    totals: dict[tuple[str, int], float | None] = {}
    for region, of_region in zones.items():
        for hour in _HOURS:
            given = [mw for hours in of_region.values() if (mw := hours.get(hour)) is not None]
            totals[region, hour] = round(sum(given), 6) if len(given) == len(of_region) else None
    return totals


def _start(row: Row, day: date, minutes: int) -> datetime:
    start, end = (_on_miso_s_clock(row["timeInterval"][side]) for side in ("start", "end"))
    length = timedelta(minutes=minutes)
    if start.date() != day or end - start != length or (start - datetime.combine(day, time())) % length:
        raise Failure(f"the API gave the period from {start} to {end}, not {minutes} minutes of {day}")
    return start


def _on_miso_s_clock(text: str) -> datetime:
    moment = datetime.fromisoformat(text)
    return moment.astimezone(_EST).replace(tzinfo=None) if moment.tzinfo else moment


def _check_hours(hours: set[int]) -> None:
    """A file that is kept is not fetched again, so part of a day must not pass for all of it."""
    if len(hours) < len(_HOURS):
        raise Absent(f"the API has only {len(hours)} of the day's hours")


def _number(value: float | None) -> float | None:
    return None if value is None else float(value)


def _name(node: str) -> str:
    """A spreadsheet would run a name that starts like a formula."""
    if node.lstrip().startswith(("=", "+", "-", "@")):
        raise Failure("the API gave a node whose name starts like a formula")
    return node


def _hourly(title: str, path: str, **query: str) -> Replacement:
    return Replacement("pricing", partial(_hourly_prices, title, path, query))


_REAL_TIME = "real-time/{day}/lmp-expost"
REPLACEMENTS = {
    "rt_lmp_final": _hourly(
        "Realtime Market LMPs", _REAL_TIME, timeResolution="hourly", preliminaryFinal="Final"
    ),
    "rt_lmp_prelim": _hourly(
        "Realtime Market LMPs", _REAL_TIME, timeResolution="hourly", preliminaryFinal="Preliminary"
    ),
    "da_expost_lmp": _hourly("Day Ahead Market ExPost LMPs", "day-ahead/{day}/lmp-expost"),
    "da_exante_lmp": _hourly("Day Ahead Market ExAnte LMPs", "day-ahead/{day}/lmp-exante"),
    "5MIN_LMP": Replacement("pricing", _five_minute_prices),
    "rf_al": Replacement("lgi", _load, 1),
}
