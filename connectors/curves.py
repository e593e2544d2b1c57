"""Offer curves as markets publish them: a row for each unit and hour, with a column for each point."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import numpy.typing as npt
import pandas as pd

from connectors.interface import Note

Numbers = npt.NDArray[np.float64]
Flags = npt.NDArray[np.bool_]


def counted(topic: str, message: str, rows: Flags | pd.Series) -> Iterator[Note]:
    """A note that counts the rows which a rule applied to, if there are any."""
    if count := int(rows.sum()):
        yield Note(topic, message, count)


@dataclass(frozen=True)
class Curves:
    """Cumulative points, as rows x points. A point that is not there is NaN in both arrays."""

    mw: Numbers
    price: Numbers

    @property
    def given(self) -> Flags:
        return np.asarray((~np.isnan(self.mw)).any(axis=1))

    @property
    def last_mw(self) -> Numbers:
        return np.asarray(np.fmax.reduce(self.mw, axis=1))

    def repaired(self, market: str) -> tuple["Curves", list[Note]]:
        """Make each curve never fall, in MW or in price. Two points at one MW are a vertical step."""
        half = np.isnan(self.mw) != np.isnan(self.price)
        mw = np.where(half, np.nan, self.mw)
        backward = np.zeros_like(half)
        backward[:, 1:] = mw[:, 1:] < np.fmax.accumulate(mw, axis=1)[:, :-1]
        mw[backward] = np.nan
        offered = np.where(np.isnan(mw), np.nan, self.price)
        price = np.where(np.isnan(mw), np.nan, np.fmax.accumulate(offered, axis=1))
        rules = (
            ("half a curve point", "A point with only a price or only MW is left out.", half),
            ("curve MW do not rise", "A point below the MW of an earlier one is left out.", backward),
            ("curve price falls", "A price below an earlier one is raised to it.", price > offered),
        )
        notes = [
            note
            for topic, rule, points in rules
            for note in counted(f"{market}{topic}", rule, np.asarray(points.any(axis=1)))
        ]
        return Curves(mw, price), notes

    def blocks(
        self, offers: pd.DataFrame, priced: Flags, keys: Sequence[str] = ("time", "unit")
    ) -> pd.DataFrame:
        """The block table's rows for the `priced` rows of `offers`, which has a row for each curve."""
        rows, points = np.nonzero(~np.isnan(self.mw) & priced[:, None])
        mw, price = self.mw[rows, points], self.price[rows, points]
        new = np.ones(len(rows), dtype=bool)  # a curve is often padded with its last point
        new[1:] = (np.diff(rows) != 0) | (np.diff(mw) != 0) | (np.diff(price) != 0)
        return offers[list(keys)].iloc[rows[new]].assign(mw=mw[new], price=price[new])
