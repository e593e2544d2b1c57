"""Count a repeated row once, and name both of two rows that conflict."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from replay.errors import InputError
from replay.files.numbers import parse_number
from replay.files.sheet import Sheet
from replay.files.style import Remarks

REPEATS = "repeated rows"


def repeat_message(place: str, original: str) -> str:
    return f"{place} repeats {original} exactly, and counts once."


def firsts(
    rows: pd.DataFrame, keys: Sequence[str], what: str | None, file: str, remarks: Remarks
) -> NDArray[np.bool_]:
    """Which rows to keep. `rows` is indexed by row number, and `what` says in words what its keys name.

    With no `what`, rows may share their keys.
    """
    shared = rows.duplicated(keys, keep=False).to_numpy()
    keep = np.ones(len(rows), dtype=bool)
    if not shared.any():
        return keep
    suspects = rows[shared]
    repeated = suspects.duplicated().to_numpy()
    keep[shared] = ~repeated
    if what and (conflicting := suspects.duplicated(keys).to_numpy() & ~repeated).any():
        first, second = _pair(suspects[list(keys)], conflicting)
        raise InputError(
            f"{file}, row {second}: it conflicts with row {first}: both give the same {what}, with other "
            "values. Remove one of the two."
        )
    if repeated.any():
        first, second = _pair(suspects, repeated)
        message = repeat_message(f"{file}, row {second}", f"row {first}")
        remarks.add(REPEATS, message, suspects.index[repeated].nunique())
    return keep


def once(sheet: Sheet, keys: pd.DataFrame, what: str | None) -> Sheet:
    """The sheet without its exact repeats, by `firsts`."""
    keys = keys.add_prefix("key ")
    shared = keys.duplicated(keep=False).to_numpy()
    if not shared.any():
        return sheet
    rows = pd.concat([keys[shared], sheet.where(shared).cells.apply(_by_value)], axis=1)
    keep = ~shared
    keep[shared] = firsts(rows, list(keys.columns), what, sheet.file, sheet.conventions.remarks)
    return sheet.where(keep)


def _by_value(cells: pd.Series) -> pd.Series:
    """So that 20.0 is 20, and NORTH is North. 1.200 may be 1200, and so stays as it is written."""
    meant: dict[str, object] = {}
    for cell in cells.unique():
        readings = {parse_number(cell, mark) for mark in ".,"} - {None}
        meant[cell] = readings.pop() if len(readings) == 1 else cell.casefold()
    return cells.map(meant)


def _pair(rows: pd.DataFrame, marked: NDArray[np.bool_]) -> tuple[int, int]:
    """The number of the first marked row, after that of the first row like it."""
    twins = rows.groupby(list(rows.columns), dropna=False, sort=False, observed=True).ngroup().to_numpy()
    second = int(np.argmax(marked))
    return int(rows.index[twins == twins[second]][0]), int(rows.index[second])
