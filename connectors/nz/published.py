"""The operator's results and the regulator's settled prices. Both serve only for scoring."""

import csv
import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from datetime import date, timedelta

import pandas as pd

from connectors.interface import Batch, Note
from connectors.nz.cases import CLOCK, TRADING_PERIOD, Interval, period_start
from connectors.nz.constraints import BRANCH_PENALTY
from connectors.nz.symbols import symbols_of
from replay.errors import InputError, some
from replay.files import DataFile, read_chunks, read_text

_RESULT_NAME = re.compile(r"MSS_(\w+?)_.*\.SPDSOLVED(\.gz)?", re.IGNORECASE)
_SETTLED_NAME = re.compile(r".*(Final|Interim)EnergyPrices.*\.csv(\.gz)?", re.IGNORECASE)
# For each table of results, the columns of text and of numbers that are read.
_RESULTS = {
    "PNODE": (("PNODENAME",), ("PRICE",)),
    "ISLAND": (("ISLANDNAME",), ("RESERVEPRICESIXSEC", "RESERVEPRICESIXTYSEC")),
    "TRADERPERIOD": (("PNODENAME", "TRADETYPE"), ("MWCLEARED",)),
    "CONSTRAINT": (("CONSTRAINTNAME",), ("LOWERMARGINALPRICE", "UPPERMARGINALPRICE")),
}
_SETTLED = ("TradingDate", "TradingPeriod", "PointOfConnection", "DollarsPerMegawattHour")


def case_of(file: DataFile) -> str | None:
    """The case whose results a file holds."""
    found = _RESULT_NAME.fullmatch(file.name)
    return found[1] if found else None


def is_settled(file: DataFile) -> bool:
    return bool(_SETTLED_NAME.fullmatch(file.name))


def results(file: DataFile, intervals: Sequence[Interval]) -> Iterator[Batch | Note]:
    """`intervals` are those for which the file's case was chosen."""
    times = {interval.label.upper(): interval.time for interval in intervals if not interval.held}
    for name, found in _tables(file).items():
        rows = found[found["INTERVAL"].isin(times)]
        rows = rows.assign(time=pd.to_datetime(rows["INTERVAL"].map(times), utc=True))
        for table, frame in _published(name, rows):
            if table == "actual_output" and len(
                strays := frame.loc[~frame["unit"].isin(_offers(intervals)), "unit"]
            ):
                message = f"{file.label} has results for {some(strays.unique())}, and the case no such offer."
                yield Note("results of unknown offers", message, len(strays))
                frame = frame.drop(strays.index)
            yield Batch(table, frame, file.label, intervals[0].minutes)


def _offers(intervals: Sequence[Interval]) -> "pd.Series[str]":
    with symbols_of(intervals) as symbols:
        return symbols.members("OfferNode").merge(symbols.members("NodeBus"))["unit"]


def _published(name: str, rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    time = rows[["time"]]
    if name == "PNODE":
        yield "published_prices", time.assign(node=rows["PNODENAME"], lmp=rows["PRICE"])
    elif name == "ISLAND":
        for product, column in zip(("FIR", "SIR"), _RESULTS[name][1], strict=True):
            yield (
                "published_reserve_prices",
                time.assign(zone=rows["ISLANDNAME"], product=product, price=rows[column]),
            )
    elif name == "TRADERPERIOD":
        yield (
            "actual_output",
            time.assign(unit=rows["PNODENAME"], mw=rows["MWCLEARED"])[rows["TRADETYPE"] == "ENOF"],
        )
    else:
        price = (rows["LOWERMARGINALPRICE"] + rows["UPPERMARGINALPRICE"]).abs()
        # A direction of the link that is shut shows its penalty as a price, and holds nothing back.
        binding = (price > 0) & (price != BRANCH_PENALTY) & ~rows.duplicated(["time", "CONSTRAINTNAME"])
        yield (
            "published_constraints",
            time.assign(constraint=rows["CONSTRAINTNAME"], shadow_price=price)[binding],
        )


def _tables(file: DataFile) -> dict[str, pd.DataFrame]:
    """A row I,SOLUTION,<table>,... heads the rows D,SOLUTION,<table>,..."""
    heads: dict[str, tuple[int, list[int]]] = {}
    found: dict[str, dict[int, list[str | float]]] = defaultdict(dict)
    lines = read_text(file).splitlines()
    if not any(line.startswith("I,") for line in lines):
        raise InputError(f"{file.label}: it holds no table of results. Download it again, or remove it.")
    for number, cells in enumerate(csv.reader(lines), start=1):
        if len(cells) < 3 or cells[1] != "SOLUTION" or (name := cells[2]) not in _RESULTS:
            continue
        texts, numbers = _RESULTS[name]
        place = f"{file.label}, row {number}"
        if cells[0] == "I":
            names = [cell.strip() for cell in cells]
            if missing := [column for column in ("INTERVAL", *texts, *numbers) if column not in names]:
                raise InputError(f"{place}: the table {name} has no column {missing[0]}. Remove the file.")
            heads[name] = len(names), [names.index(column) for column in ("INTERVAL", *texts, *numbers)]
            continue
        try:
            width, places = heads[name]
            if len(cells) < width:
                raise ValueError
            values = [cells[at].strip() for at in places]
            found[name][number] = [
                values[0].upper(),
                *values[1 : -len(numbers)],
                *map(float, values[-len(numbers) :]),
            ]
        except (KeyError, ValueError):
            raise InputError(f"{place}: the row is damaged or cut short. Download the file again.") from None
    return {
        name: pd.DataFrame(
            list(rows.values()), list(rows), ["INTERVAL", *_RESULTS[name][0], *_RESULTS[name][1]]
        )
        for name, rows in found.items()
    }


def settled(file: DataFile, days: Collection[date]) -> Iterator[Batch | Note]:
    remarks: list[tuple[str, str, int]] = []
    for sheet in read_chunks(file, _SETTLED):
        sheet.require(*_SETTLED)
        dates = sheet.stamps("TradingDate", CLOCK, required=True).dt.date
        periods = sheet.numbers("TradingPeriod", required=True)
        starts = {day: period_start(day, 1) for day in dates.unique()}
        counts = dates.map(
            {day: (period_start(day + timedelta(1), 1) - starts[day]) // TRADING_PERIOD for day in starts}
        )
        for row in periods.index[(periods < 1) | (periods > counts) | (periods % 1 != 0)]:
            raise sheet.error(
                row, f"{dates[row]} has periods 1 to {counts[row]}, and no {periods[row]:g}. Correct it."
            )
        frame = pd.DataFrame(
            {
                "time": pd.to_datetime(dates.map(starts), utc=True)
                + (periods - 1) * pd.Timedelta(TRADING_PERIOD),
                "node": sheet.text("PointOfConnection", required=True),
                "lmp": sheet.numbers("DollarsPerMegawattHour", required=True),
            }
        )
        yield Batch("published_prices", frame[dates.isin(days)], file.label, TRADING_PERIOD.seconds // 60)
        remarks = sheet.remarks
    yield from (Note(*remark) for remark in remarks)
