"""What the bids leave out and the operator's hourly totals show: wind output and pumping load."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from zoneinfo import ZoneInfo

import pandas as pd

from connectors.interface import Note
from connectors.nyiso.options import Options
from connectors.tables.timing import TIMES, Timing, find
from replay.errors import InputError
from replay.files import read_sheet
from replay.files.repeats import once
from replay.files.style import Remarks

_NAMES = ("bus", "area", "fuel")


@dataclass(frozen=True)
class Measured:
    """MW for each UTC hour, or None where it was not asked for."""

    wind: pd.Series | None = None
    pumping: pd.Series | None = None
    notes: Sequence[Note] = ()


def read(files: dict[str, Path], zone: ZoneInfo, options: Options) -> Measured:
    remarks = Remarks()
    rows = {name: _rows(file, zone, options, remarks) for name, file in files.items()}
    wind = pumping = None
    if options.wind == "measured":
        wind = _hourly(rows["fuel_mix"].query("fuel == 'wind'"), files["fuel_mix"], " of wind")
    if options.pumping == "measured":
        made, load, imported = (
            _hourly(rows[name], files[name]) for name in ("fuel_mix", "loads", "interchange")
        )
        # NYISO's load leaves out pumping, so it is what generation and imports have to spare.
        pumping = (made + imported - load).clip(lower=0)
    return Measured(wind, pumping, [Note(*remark) for remark in remarks.listed()])


def _rows(file: Path, zone: ZoneInfo, options: Options, remarks: Remarks) -> pd.DataFrame:
    sheet = read_sheet(file, (*TIMES, "mw", "fuel", "kind"), style=options)
    if sheet.has("kind"):
        sheet = sheet.where(sheet.text("kind").str.lower().isin(["", "actual"]))
    if not (times := find(sheet, TIMES, sheet.columns)):
        sheet.require("time")
    starts = Timing(sheet, sheet.columns, zone).starts(sheet, times[0], None, required=True)
    names = {name: sheet.text(name).str.lower() for name in _NAMES if sheet.has(name)}
    keys = pd.DataFrame({"time": sheet.in_utc(starts, zone) if starts.dt.tz is None else starts, **names})
    # With no known column of names, rows that differ may be of different places.
    sheet = once(sheet, keys, "time and name" if names else None)
    for topic, message, count in sheet.remarks:
        remarks.add(topic, message, count)
    return (
        keys.loc[sheet.index].reindex(columns=["time", "fuel"]).assign(mw=sheet.numbers("mw", required=True))
    )


def _hourly(rows: pd.DataFrame, file: Path, of: str = "") -> pd.Series:
    if not len(rows):
        raise InputError(f"{file}: it has no rows{of}. Add them, or name another file.")
    totals = rows.groupby("time")["mw"].sum()
    return totals.groupby(pd.DatetimeIndex(totals.index).floor("h")).mean()
