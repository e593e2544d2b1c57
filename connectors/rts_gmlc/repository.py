"""The files of the RTS-GMLC repository, found in any letter case."""

import os
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path

import pandas as pd

from connectors.interface import Note
from replay.errors import InputError, some
from replay.files import Sheet, Style, read_sheet
from replay.files.repeats import once

_HEADERS = {
    "bus": ("Bus ID", "BaseKV", "MW Load", "Area"),
    "branch": ("UID", "From Bus", "To Bus", "X"),
    "dc_branch": ("UID", "From Bus", "To Bus", "MW Load"),
    "gen": ("GEN UID", "Bus ID", "Unit Type", "PMax MW"),
    "timeseries_pointers": ("Simulation", "Category", "Object", "Parameter", "Data File"),
}
_STAMP = ("Year", "Month", "Day", "Period")
_KEYS = {header: header[:-1] if "Object" in header else header[:1] for header in _HEADERS.values()}
_PERIOD_MINUTES = {"DAY_AHEAD": 60, "REAL_TIME": 5}
_SOLUTIONS = "FormattedData/PLEXOS/PLEXOS_Solution/DAY_AHEAD Solution Files"


def find(folder: Path, relative: str) -> Path | None:
    """The repository's pointers spell some paths in another case than its files have."""
    path = folder
    for step in Path(os.path.normpath(relative.replace("\\", "/"))).parts:
        if step == "..":
            path = path.parent
        elif (path / step).exists():
            path /= step
        else:
            inside = sorted(path.iterdir()) if path.is_dir() else []
            if not (alike := [each for each in inside if each.name.casefold() == step.casefold()]):
                return None
            path = alike[0]
    return path


class Repository:
    """Times are on the market's clock, without a zone."""

    def __init__(self, path: Path, style: Style, label: str) -> None:
        tried = (find(path, inside) for inside in ("RTS_Data/SourceData", "SourceData", "../SourceData"))
        if (found := next(filter(None, tried), None)) is None:
            raise InputError(
                f"{label}: {path} holds no RTS_Data/SourceData. Point --data, or the source's `path`, "
                "at a copy of the RTS-GMLC repository."
            )
        self.source_data = found
        self._style = style
        self._sheets: dict[Path, Sheet] = {}

    def table_file(self, name: str) -> Path:
        return self._existing(f"{name}.csv")

    def solution_file(self, solution: str, what: str) -> Path:
        return self._existing(self.solution_place(solution, what))

    def solution_place(self, solution: str, what: str) -> str:
        return f"../{_SOLUTIONS}/{solution}/PLEXOS_DA_solution_{what}.csv"

    def files(self, simulation: str, *parameters: str) -> list[Path]:
        """The source tables, and the series of some parameters."""
        series = {path for name in parameters for path in self.pointed(simulation, name).values()}
        return [*map(self.table_file, _HEADERS), *sorted(series)]

    def table(self, name: str) -> Sheet:
        return self.sheet(self.table_file(name), _HEADERS[name])

    def sheet(self, path: Path, header: tuple[str, ...]) -> Sheet:
        if path not in self._sheets:
            sheet = read_sheet(path, header, style=self._style)
            keys = [name for name in dict.fromkeys(_KEYS.get(header, (*header, "Period"))) if sheet.has(name)]
            rows = pd.DataFrame({name: sheet.text(name) for name in keys})
            self._sheets[path] = once(sheet, rows, ", ".join(keys)) if keys else sheet
        return self._sheets[path]

    def series(self, simulation: str, parameter: str, times: pd.DatetimeIndex) -> pd.DataFrame:
        """MW at `times` (rows) of each object with such a series. The pointers' scaling does not apply."""
        pointed, columns = self.pointed(simulation, parameter), {}
        for path in dict.fromkeys(pointed.values()):
            sheet = self.sheet(path, _STAMP)
            stamps = _stamps(sheet, _PERIOD_MINUTES[simulation])
            if len(missing := times.difference(stamps)):
                raise InputError(
                    f"{sheet.file} has no row for {some(missing, 3)}. Fetch the whole file again."
                )
            kept = stamps.isin(times)
            wanted = sheet.where(kept)
            for name in (name for name, file in pointed.items() if file == path):
                columns[name] = wanted.numbers(name, required=True).set_axis(stamps[kept])
        return pd.DataFrame(columns, index=times)

    def stamps(self, simulation: str, parameter: str) -> pd.DatetimeIndex:
        """The times that any file of a parameter has."""
        found = pd.DatetimeIndex([])
        for path in set(self.pointed(simulation, parameter).values()):
            found = found.union(_stamps(self.sheet(path, _STAMP), _PERIOD_MINUTES[simulation]))
        return found

    def notes(self) -> Iterator[Note]:
        """What the reader assumed in the files read so far."""
        return (Note(*remark) for sheet in self._sheets.values() for remark in sheet.remarks)

    @cached_property
    def _pointers(self) -> list[list[str]]:
        sheet = self.table("timeseries_pointers")
        columns = (
            sheet.text(name, required=True) for name in ("Simulation", "Parameter", "Object", "Data File")
        )
        return [list(row) for row in zip(*columns, strict=True)]

    def pointed(self, simulation: str, parameter: str) -> dict[str, Path]:
        """Each object's file. The real-time ones are large, and a copy may lack them."""
        key = [simulation.casefold(), parameter.casefold()]
        rows = [row for row in self._pointers if [text.casefold() for text in row[:2]] == key]
        if simulation == "REAL_TIME":
            rows = [row for row in rows if find(self.source_data, row[3])]
        paths = {file: self._existing(file) for file in {row[3] for row in rows}}
        return {name: paths[file] for _, _, name, file in rows}

    def _existing(self, relative: str) -> Path:
        if (path := find(self.source_data, relative)) is None:
            raise InputError(
                f"{os.path.normpath(self.source_data / relative)} is missing. "
                "Fetch it from the RTS-GMLC repository, and keep the repository's layout."
            )
        return path


def _stamps(sheet: Sheet, minutes: int) -> pd.DatetimeIndex:
    parts = pd.DataFrame({name: sheet.numbers(name, required=True) for name in _STAMP})
    period = parts.pop("Period")
    stamps = pd.to_datetime(parts, errors="coerce") + pd.to_timedelta((period - 1) * minutes, unit="min")
    for faulty, cause in (
        (stamps.isna() | ~period.isin(range(1, 1440 // minutes + 1)), "are not a time. Correct them."),
        (stamps.duplicated(), "repeat an earlier row's. Remove one."),
    ):
        if faulty.any():
            raise sheet.error(sheet.index[faulty][0], f"Year, Month, Day and Period {cause}")
    return pd.DatetimeIndex(stamps)
