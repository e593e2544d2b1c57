"""Read a month of masked generator bids."""

import re
from dataclasses import dataclass
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from connectors.curves import Curves, Numbers
from connectors.interface import Note
from replay.errors import InputError
from replay.files import DataFile, Sheet, Style, read_chunks
from replay.files.header import squashed
from replay.files.repeats import firsts

ISO_FLEXIBLE, SELF_FLEXIBLE, SELF_FIXED, ISO_FIXED = 3, 4, 5, 6
_MARKETS = {"HAM": "real-time", "DAM": "day-ahead"}
_UNIT, _TIME, _MODE = "Masked Gen ID", "Date Time", "Bid SCHD Type Id"
_NUMBERS = {
    "emergency_max_mw": "Emer Oper Limit",
    "min_mw": "Fixed Min Gen MW",
    "min_cost": "Fixed Min Gen Cost",
    "reg_mw": "Regulation MW",
    "reg_price": "Regulation Cost",
    "spin_price": "10 Min Spin Cost",
    "start_10_price": "10 Min Non-Synch Cost",
    "start_30_price": "30 Min Non-Synch Cost",
}
_POINTS = range(1, 13)
_SAS_STAMP = re.compile(r"\d\d[A-Za-z]{3}\d{4}:\d\d:\d\d:\d\d")


@dataclass(frozen=True)
class Bids:
    file: str
    rows: pd.DataFrame  # one for each unit and hour
    curves: Curves


def read(file: DataFile, style: Style) -> tuple[dict[str, Bids], list[Note]]:
    """The bids of each market that the file has."""
    pieces: dict[str, list[tuple[pd.DataFrame, Curves]]] = {}
    for sheet in read_chunks(file, (_UNIT, _TIME, "Market", _MODE), style=style):
        markets = sheet.text("Market", required=True).str.upper()
        _refuse(sheet, ~markets.isin(_MARKETS), "Market", "is neither DAM nor HAM")
        for code in markets.unique():
            pieces.setdefault(_MARKETS[code], []).append(_parsed(sheet.where(markets == code)))
    if not pieces:
        raise InputError(f"{file.label}: it has no bids. Fetch it again, or remove it.")
    joined, notes = {}, []
    for market, found in pieces.items():
        rows = pd.concat([rows for rows, _ in found])
        mw, price = np.vstack([each.mw for _, each in found]), np.vstack([each.price for _, each in found])
        whole = rows.join(pd.DataFrame(np.hstack([mw, price]), rows.index))
        kept = firsts(whole, ["time", "unit"], "unit, market and hour", file.label, sheet.conventions.remarks)
        curves, repairs = Curves(mw[kept], price[kept]).repaired(
            "" if market == "real-time" else "day-ahead: "
        )
        joined[market] = Bids(file.label, rows[kept], curves)
        notes += repairs
    return joined, [*notes, *(Note(*remark) for remark in sheet.remarks)]


def quick_units(markets: dict[str, Bids]) -> set[str]:
    """Units that start within half an hour: they offer reserve while off line, or are pumped storage."""
    quick: set[str] = set()
    for rows in (market.rows for market in markets.values()):
        offers_start = rows["start_10_price"].notna() | rows["start_30_price"].notna()
        quick.update(rows["unit"][offers_start | (rows["min_mw"] < 0)])
    return quick


def _parsed(sheet: Sheet) -> tuple[pd.DataFrame, Curves]:
    mode = sheet.numbers(_MODE, required=True)
    _refuse(sheet, ~mode.between(ISO_FLEXIBLE, ISO_FIXED), _MODE, "is not a bid mode from 3 to 6")
    _refuse(sheet, sheet.numbers("Duration").fillna(1) != 1, "Duration", "is not one hour")
    quarters = pd.concat([sheet.numbers(f"Self Commit MW{quarter}") for quarter in range(1, 5)], axis=1)
    rows = pd.DataFrame(
        {
            "time": _times(sheet),
            "unit": sheet.text(_UNIT, required=True),
            "mode": mode,
            "max_mw": sheet.numbers("Upper Oper Limit", required=True),
            "self_mw": quarters.mean(axis=1),
            **{name: sheet.numbers(column) for name, column in _NUMBERS.items()},
        }
    ).fillna({"min_mw": 0, "min_cost": 0})
    return rows, Curves(_points(sheet, "Dispatch MW"), _points(sheet, "Dispatch $/MW"))


def _points(sheet: Sheet, prefix: str) -> Numbers:
    """The two sets of headings differ only by "$/", which the reader's own matching passes over."""
    by_heading = {(squashed(heading), "$" in heading): name for name, heading in sheet.headings.items()}
    columns = []
    for heading in (f"{prefix}{point}" for point in _POINTS):
        if (name := by_heading.get((squashed(heading), "$" in heading))) is None:
            raise sheet.error(sheet.header_row, f"there is no column '{heading}'. Add it, or rename one.")
        columns.append(sheet.numbers(name))
    return np.column_stack(columns)


def _times(sheet: Sheet) -> pd.Series:
    texts = sheet.text(_TIME, required=True)
    if all(map(_SAS_STAMP.fullmatch, texts.unique())):
        times = pd.to_datetime(texts, format="%d%b%Y:%H:%M:%S", utc=True, errors="coerce")
        _refuse(sheet, times.isna(), _TIME, "is not a date and time")
        return times
    return sheet.times(_TIME, ZoneInfo("UTC"), required=True)


def _refuse(sheet: Sheet, bad: pd.Series, column: str, cause: str) -> None:
    if bad.any():
        row = int(bad.index[bad][0])
        raise sheet.error(row, f"{column} '{sheet.text(column)[row]}' {cause}. Correct it.")
