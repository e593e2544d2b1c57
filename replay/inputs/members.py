"""A table's rows by what they are about, with each number as intervals x members."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from replay.arrays import Flags, Floats, Ints, known
from replay.inputs.series import Intervals, Stamped
from replay.store import Store
from replay.tables import TABLES


@dataclass(frozen=True)
class Members:
    """Rows that agree in their texts are one member. Only those in force in some interval are here."""

    texts: dict[str, list[Any]]  # by column, with "" for a blank
    given: Flags  # intervals x members: whether a row is in force
    numbers: dict[str, Floats]  # by column, NaN where blank or not given. Flags are 0 or 1

    def __len__(self) -> int:
        return int(self.given.shape[1])

    def names(self, *columns: str) -> list[tuple[str, ...]]:
        return list(zip(*(self.texts[column] for column in columns), strict=True))

    def number(self, column: str, otherwise: float = 0) -> Floats:
        return known(self.numbers[column], otherwise)

    def only(self, kept: Flags | Sequence[bool]) -> "Members":
        at = np.flatnonzero(kept)
        return Members(
            {column: [texts[member] for member in at.tolist()] for column, texts in self.texts.items()},
            self.given[:, at],
            {column: values[:, at] for column, values in self.numbers.items()},
        )


def read_members(store: Store, table: str, intervals: Intervals) -> Members:
    """A row with no time holds wherever its key has no row of its own."""
    declared = TABLES[table]
    texts = [column.name for column in declared.columns if column.type == "text"]
    numbers = [column.name for column in declared.columns if column.type in ("number", "flag")]
    if not store.has(table):
        nothing = np.zeros((len(intervals), 0))
        return Members({name: [] for name in texts}, nothing > 0, dict.fromkeys(numbers, nothing))
    stamped, key = Stamped.read(store, table, intervals), [name for name in declared.key if name != "time"]
    frame = stamped.rows.select(list(dict.fromkeys([*key, *texts]))).to_pandas()
    frame[texts] = frame[texts].astype(object).fillna("")
    by_key = frame.groupby(key).ngroup().to_numpy()
    in_force = stamped.row_numbers(by_key, by_key.max(initial=-1) + 1)[stamped.at(intervals.starts)]
    interval, _ = where = np.nonzero(in_force >= 0)
    member_of_row = frame.groupby(list(frame)).ngroup().to_numpy()
    _, first, member = np.unique(member_of_row[in_force[where]], return_index=True, return_inverse=True)
    rows: Ints = np.full((len(intervals), len(first)), -1)
    rows[interval, member] = in_force[where]
    named = frame.iloc[in_force[where][first]]
    return Members(
        {name: named[name].tolist() for name in texts},
        rows >= 0,
        {name: stamped.pick(name, rows) for name in numbers},
    )
