"""Hold a file to what it says of its market, its units and what makes its rows differ."""

import re
from collections.abc import Collection

import pandas as pd

from replay.files import Sheet, column_name
from replay.files.markets import DAY_AHEAD, REAL_TIME, market_named

# Each real-time table, and its twin in the day-ahead market if it has one.
_TWINS = {
    "published_prices": "published_day_ahead_prices",
    "offers": "day_ahead_offers",
    "offer_blocks": "day_ahead_offer_blocks",
    "actual_output": "published_day_ahead_awards",
    "published_reserve_prices": None,
    "published_constraints": None,
}
_SCALES = {"k": 0.001, "g": 1000.0}


class Market:
    """Frames are often joined or misfiled, and day-ahead prices would then pass for real-time ones."""

    def __init__(self, table: str, columns: Collection[str]) -> None:
        self._table, self._first = table, dict[str, str]()
        self.columns = columns if table in (*_TWINS, *_TWINS.values()) else ()

    def check(self, sheet: Sheet) -> None:
        for column in self.columns:
            heading, cells = sheet.headings[column], sheet.names(column)
            waving = f'put columns = {{ "{heading}" = "" }} in the [[source]].'
            found = [(row, cell) for row, cell in cells.drop_duplicates().items() if cell]
            for row, cell in found:
                first = self._first.setdefault(column, cell)
                if cell.casefold() != first.casefold() and (
                    "prices" in self._table or market_named(cell) != market_named(first)
                ):
                    raise sheet.error(
                        row,
                        f"the file mixes the markets {first!r} and {cell!r}. Give each its own file. "
                        f"If they are one market, {waving}",
                    )
            own = REAL_TIME if self._table in _TWINS else DAY_AHEAD
            for row, cell in found[:1]:
                if market_named(cell) not in (None, own):
                    twin = (_TWINS | {ahead: real for real, ahead in _TWINS.items() if ahead})[self._table]
                    remedy = f"Give the file as {twin}" if twin else "Leave the file out"
                    raise sheet.error(
                        row,
                        f"{heading} is {cell!r}, but the table {self._table} is of the {own} market. "
                        f"{remedy} or, to use it as it is, {waving}",
                    )


def scale(sheet: Sheet, heading: str, column: str, minutes: int | None) -> float:
    """What turns a column's numbers into MW, or into a price for each MWh, by the unit in its heading."""
    written = sheet.headings[heading]
    found = re.search(r"(?:^|_)([kmg])w(h?)(?:_|$)", column_name(written))
    factor = _SCALES.get(found[1], 1.0) if found else 1.0
    if "mw" not in column:
        factor = 1 / factor if column in ("lmp", "congestion", "loss") or "price" in column else 1
    elif found and found[2] and "mwh" not in column and minutes:
        factor *= 60 / minutes
    if factor != 1:
        message = f"{sheet.file}: '{written}' was multiplied by {factor:g} to give {column}."
        sheet.conventions.remarks.add("units converted", message, len(sheet))
    return factor


def refuse_false_repeats(sheet: Sheet, frame: pd.DataFrame, unread: Collection[str]) -> None:
    """Two customers with the same MW at one bus are no repeat, and counting them once would lose load."""
    if not unread or not (alike := frame.duplicated(keep=False)).any():
        return
    twins = frame[alike].groupby(list(frame), dropna=False, sort=False, observed=True).ngroup()
    firsts = twins.index.to_series().groupby(twins).transform("first")
    for column in unread:
        cells, heading = sheet.where(alike).text(column), sheet.headings[column]
        for row in cells.index[cells.to_numpy() != cells[firsts].to_numpy()][:1]:
            raise sheet.error(
                row,
                f"it differs from row {firsts[row]} only in '{heading}', which is not read. If both count, "
                f'make them one row. If it is a repeat, put columns = {{ "{heading}" = "" }} in the '
                "[[source]].",
            )
