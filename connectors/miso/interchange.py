"""Interchange: from sr_hist_is or sr_nd_is, or else from load minus cleared MW."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import pandas as pd

from connectors.interface import Batch, Note
from connectors.miso.geography import CENTRAL, NORTH, REGIONS, SOUTH, Geography
from connectors.miso.offers import ClearedOffers
from connectors.miso.options import Options
from connectors.miso.sheets import HOUR, HOURS_ENDING, Report, hour_ending, midnight, numbers, remarks, spread
from replay.errors import InputError
from replay.files import Sheet
from replay.files.repeats import firsts

_YEARLY = ("MKTDAY", "INTERFACE", *HOURS_ENDING)
_NEXT_DAY = ("PJM", "SWPP", "TVA", "SOCO", "MHEB", "IESO", "AECI", "LGEE", "Total")
_TOTALS = ("TOTAL", "MISO")
SIGN_EVIDENCE_SHARE = 0.01  # of load, by which the other sign must fit better


@dataclass(frozen=True)
class Borders:
    """Every region and neighbour at which a folder's interchange may enter."""

    geography: Geography
    names: tuple[str, ...]

    def placed(self, rows: pd.DataFrame, file: str) -> Iterator[Batch | Note]:
        """Where one kind has no row, a dispatch takes the other. Zeros keep it from adding the two."""
        hours = rows[["time", "kind"]].drop_duplicates()
        zeros = [hours.assign(name=name, mw=0.0) for name in self.names]
        return self.geography.placed("interchange", pd.concat([rows, *zeros]), file)


def days(report: Report) -> tuple[set[date], set[date]]:
    """The days that have actual interchange, and those that have a schedule."""
    found = set(_rows(report)[1]["time"].dt.date)
    return (found, set()) if report.kind == "sr_hist_is" else (set(), found)


def read(report: Report, options: Options) -> tuple[Sheet, pd.DataFrame]:
    """Rows of time, name, kind and mw, positive into MISO."""
    sheet, rows = _rows(report)
    return sheet, report.own(rows.assign(mw=rows["mw"] * (1 if options.interchange_sign == "import" else -1)))


def batches(report: Report, borders: Borders) -> Iterator[Batch | Note]:
    sheet, rows = read(report, borders.geography.options)
    yield from borders.placed(rows, report.label)
    yield from remarks(sheet)


def shortfall(demand: pd.DataFrame, cleared: ClearedOffers) -> tuple[pd.DataFrame, pd.DataFrame]:
    """From rows of time, name and mw: demand, and demand minus cleared MW, as hours x regions."""
    regions = cleared.rows["region"].replace("", CENTRAL)
    made = pd.Series(cleared.mean_mw, regions.index).groupby([cleared.rows["time"], regions]).sum().unstack()
    made = made.reindex(columns=list(REGIONS)).fillna(0)
    wide = demand.groupby(["time", "name"])["mw"].sum().unstack().reindex(columns=list(REGIONS))
    wide = wide.reindex(index=made.index).dropna(how="all").fillna(0)
    return wide, wide - made.loc[wide.index]


def derived(
    day: date, kind: str, demand: pd.DataFrame, short: pd.DataFrame, borders: Borders, file: str
) -> Iterator[Batch | Note]:
    """South's own surplus or lack crosses the transfer up to its limit. The rest is interchange."""
    south = short[SOUTH] + (-short[SOUTH]).clip(*borders.geography.options.transfer_on(day).range_mw)
    midwest = short.sum(axis=1) - south
    north = (demand[NORTH] / (demand[NORTH] + demand[CENTRAL])).clip(0, 1).fillna(0).loc[short.index]
    wide = pd.DataFrame({NORTH: midwest * north, CENTRAL: midwest * (1 - north), SOUTH: south})
    rows = wide.rename_axis("time").reset_index().melt("time", var_name="name", value_name="mw")
    yield from borders.placed(rows.assign(kind=kind), file)
    market, rule = (
        ("", "Interchange is load minus cleared MW")
        if kind == "actual"
        else ("day-ahead: ", "Scheduled interchange is cleared bids minus awards")
    )
    yield Note(
        f"{market}days with interchange from the balance",
        f"{rule}, in the hours that no report gives: on {day}, a net import of "
        f"{short.sum(axis=1).mean():,.0f} MW on average.",
    )


def checked(
    day: date, reported: pd.Series, demand: pd.DataFrame, short: pd.DataFrame, file: str, options: Options
) -> Iterator[Note]:
    """Hold a report's hourly net import against load minus cleared MW."""
    both = pd.DataFrame({"reported": reported, "needed": short.sum(axis=1)}).dropna()
    as_read, flipped = ((both["needed"] - sign * both["reported"]).abs().mean() for sign in (1, -1))
    if flipped < as_read / 2 and as_read - flipped > SIGN_EVIDENCE_SHARE * demand.sum(axis=1).mean():
        other = "export" if options.interchange_sign == "import" else "import"
        raise InputError(
            f"{file}: on {day} it gives a net import of {both['reported'].mean():,.0f} MW, but load minus "
            f"cleared MW is {both['needed'].mean():,.0f} MW, so its sign seems to be the other way. In the "
            f'[[source]], set interchange_sign = "{other}", or interchange = "balance" to do without it.'
        )
    apart = f" On {day} it is {as_read:,.0f} MW from load minus cleared MW, on average." if len(both) else ""
    yield Note("days with interchange from a report", f"Interchange comes from {file}.{apart}")


def _rows(report: Report) -> tuple[Sheet, pd.DataFrame]:
    sheet, rows = _yearly(report) if report.kind == "sr_hist_is" else _next_day(report)
    rows = rows[~rows["name"].isin(_TOTALS)].dropna()
    return sheet, rows[
        firsts(rows, ["time", "name"], "neighbour and hour", sheet.file, sheet.conventions.remarks)
    ]


def _yearly(report: Report) -> tuple[Sheet, pd.DataFrame]:
    sheet = report.sheet(_YEARLY)
    rows = pd.DataFrame(
        {"time": report.times(sheet, "MKTDAY"), "name": sheet.text("INTERFACE", required=True).str.upper()}
    )
    return sheet, spread(rows.assign(kind="actual"), HOUR, mw=numbers(sheet, HOURS_ENDING))


def _next_day(report: Report) -> tuple[Sheet, pd.DataFrame]:
    sheet = report.sheet(_NEXT_DAY)
    sheet.require("Total")
    hours = next(column for column in sheet.columns if (sheet.text(column) != "").any())
    is_hour = sheet.text(hours).str.fullmatch(r"(?i)(?:hour|he)?\D{0,10}\d+(?:[.,:]0+)?").to_numpy(dtype=bool)
    if not is_hour.all():
        message = f"{sheet.file}, row {sheet.index[~is_hour][0]} is not an hour, and was passed over."
        sheet.conventions.remarks.add("lines of text", message, int((~is_hour).sum()))
    sheet = report.not_empty(sheet.where(is_hour))
    time = midnight(report.title_day(sheet, -1 if _has_publish_date(sheet) else None)) + hour_ending(
        sheet, hours
    )
    neighbours = [column for column, heading in sheet.headings.items() if heading and column != hours]
    frames = [
        time.to_frame("time").assign(name=column.upper(), kind="scheduled", mw=sheet.numbers(column))
        for column in neighbours
    ]
    return sheet, pd.concat(frames)


def _has_publish_date(sheet: Sheet) -> bool:
    """It is not confirmed which day this report's name carries, so only a date inside will do."""
    return any("publish" in cell.casefold() for row in sheet.title for cell in row)
