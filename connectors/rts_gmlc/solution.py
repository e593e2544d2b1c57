"""The solution that NREL published from PLEXOS: a file for each quantity, with a column for each object."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from connectors.interface import Batch
from connectors.rts_gmlc.repository import Repository
from replay.files import Sheet

QUANTITIES = ("commitment", "generation", "price")


@dataclass(frozen=True)
class Published:
    sheet: Sheet
    times: pd.DatetimeIndex

    @classmethod
    def read(cls, repository: Repository, path: Path, zone: ZoneInfo) -> "Published":
        sheet = repository.sheet(path, ("time",))
        stamps = sheet.stamps("time", zone, required=True)
        if stamps.dt.tz is not None:
            stamps = stamps.dt.tz_convert(zone).dt.tz_localize(None)
        if stamps.duplicated().any():
            raise sheet.error(
                sheet.index[stamps.duplicated()][0], "its time repeats an earlier row's. Remove one."
            )
        return cls(sheet, pd.DatetimeIndex(stamps))

    def wide(self, names: Iterable[str], *, prices: bool = False) -> pd.DataFrame:
        """A row for each time and a column for each name, all of which the file must have."""
        read = self.sheet.prices if prices else partial(self.sheet.numbers, required=True)
        return pd.DataFrame({name: read(name).to_numpy() for name in names}, self.times)

    def present(self, names: Iterable[str]) -> pd.DataFrame:
        return self.wide(filter(self.sheet.has, names))

    def batch(self, table: str, key: str, value: str, names: Iterable[str]) -> Batch:
        rows = stacked(self.wide(filter(self.sheet.has, names), prices=value == "lmp"), key, value)
        return Batch(table, rows.set_axis(np.resize(self.sheet.index, len(rows))), self.sheet.file)


def stacked(wide: pd.DataFrame, key: str, value: str) -> pd.DataFrame:
    """One column after another, as rows of time, key and value."""
    return wide.rename_axis("time").reset_index().melt("time", var_name=key, value_name=value)
