"""Write a table's day again, with each name as it is known and each exact repeat once."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from replay.files.repeats import REPEATS, repeat_message
from replay.store.day_checks import beside, groups
from replay.store.layout import FILE, ROW
from replay.store.parts import PartWriter
from replay.store.spellings import Spellings, names_elements
from replay.store.store import Store
from replay.tables import TABLES


def tidy(store: Store, table: str, day: str, spellings: Spellings, writer: PartWriter) -> None:
    names = TABLES[table].names
    rows = store.day(table, day, [*names, FILE, ROW])
    for column, meant in spellings.items():
        rows = _respelt(rows, table, column, meant, writer)
    twins = pd.factorize(groups(rows, names))[0]
    first = np.unique(twins, return_index=True)[1][twins]
    if len(repeats := np.flatnonzero(first != np.arange(len(rows)))):
        original, repeat = rows.take([first[repeats[0]], repeats[0]]).to_pylist()
        message = repeat_message(f"{repeat[FILE]}, row {repeat[ROW]}", beside(original, repeat))
        writer.remarks.add(REPEATS, message, len(repeats))
    writer.keep(table, rows.filter(first == np.arange(len(rows))))


def _respelt(rows: pa.Table, table: str, what: str, meant: dict[str, str], writer: PartWriter) -> pa.Table:
    of_element = names_elements(table) and what not in TABLES[table].names
    column = "name" if of_element else what
    names = pa.array(meant.values()).take(pc.index_in(rows[column], pa.array(meant)))
    if of_element:
        names = pc.if_else(pc.equal(rows["element"], what), names, None)
    if count := len(names) - names.null_count:
        row = rows.filter(names.is_valid()).slice(0, 1).to_pylist()[0]
        writer.remarks.add(
            "names in another letter case",
            f"{row[FILE]}, row {row[ROW]}: {what} {row[column]!r} was read as {meant[row[column]]!r}, "
            "which differs from it only in letter case.",
            count,
        )
    return rows.set_column(rows.column_names.index(column), column, pc.coalesce(names, rows[column]))
