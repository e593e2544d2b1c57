"""Read forecast and actual load: rf_al by region, and df_al by group of zones."""

import re
from collections.abc import Iterator
from datetime import date

import pandas as pd

from connectors.interface import Batch, Note
from connectors.miso.geography import CENTRAL, NORTH, REGIONS, SOUTH, Geography
from connectors.miso.sheets import Report, hour_ending, remarks
from replay.errors import InputError
from replay.files import Sheet
from replay.files.header import squashed
from replay.files.repeats import once

_HEADER = ("Market Day", "HourEnding")
_COLUMN = re.compile(r"(north|central|south|lrz\d+)(mtlf|actualload)(?:mwh?)?")
# By a group's first zone. Zone 5 is in Central, but the report adds it to zone 3.
_ZONES = {"1": NORTH, "3": NORTH, "8": SOUTH, "9": SOUTH}


def days(report: Report) -> tuple[set[date], set[date]]:
    """The days that have actual load, and those that have only a forecast."""
    load = read(report)[1]
    actual = set(load["time"][load["kind"] == "actual"].dt.date)
    return actual, set(load["time"].dt.date) - actual


def read(report: Report) -> tuple[Sheet, pd.DataFrame]:
    """Rows of time, name, kind and mw. An hour that lacks a region has none, and so shows as a gap."""
    sheet = report.sheet(_HEADER)
    time = report.times(sheet, "Market Day") + hour_ending(sheet, "HourEnding")
    sheet = once(sheet, time.to_frame(), "hour")
    columns: dict[str, dict[str, pd.Series]] = {"actual": {}, "forecast": {}}
    for column in sheet.columns:
        if found := _COLUMN.fullmatch(squashed(column)):
            place = found[1]
            region = _ZONES.get(place[3], CENTRAL) if place.startswith("lrz") else place.capitalize()
            kind = columns["forecast" if found[2] == "mtlf" else "actual"]
            kind[region] = kind.get(region, 0) + sheet.numbers(column)
    for region in REGIONS:
        if region not in columns["actual"]:
            raise InputError(
                f"{sheet.file}, row {sheet.header_row}: no column has the actual load of {region}, as "
                f"'{region} ActualLoad (MWh)' does in rf_al. Fetch the report again."
            )
    frames = []
    for name, by_region in columns.items():
        wide = pd.DataFrame(by_region, index=sheet.index, columns=list(REGIONS))
        if (partial := wide.isna().any(axis=1) & wide.notna().any(axis=1)).any():
            message = f"{sheet.file}, row {wide.index[partial][0]} lacks a region, so that hour is left out."
            sheet.conventions.remarks.add("load of a region missing", message, int(partial.sum()))
        wide = wide.dropna()
        frames += [wide[[]].assign(time=time[wide.index], name=at, kind=name, mw=wide[at]) for at in REGIONS]
    return sheet, pd.concat([frame for frame in frames if len(frame)] or frames[:1])


def batches(report: Report, geography: Geography) -> Iterator[Batch | Note]:
    sheet, load = read(report)
    yield from geography.placed("loads", report.own(load), report.label)
    if report.kind == "df_al":
        yield Note("load by zone", f"Zone 5 is counted in {NORTH}, as df_al adds it to zone 3.")
    yield from remarks(sheet)
