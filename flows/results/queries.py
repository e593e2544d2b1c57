"""SQL over a run's inputs and results."""

import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

import duckdb
import pandas as pd

from flows.results import clock
from replay.config.loading import Location
from replay.errors import InputError
from replay.results.run import Run
from replay.results.schema import RESULTS
from replay.tables import TABLES

MOST_ROWS_SHOWN = 1_000


@contextmanager
def answer(folder: Location, query: str) -> Iterator[duckdb.DuckDBPyConnection]:
    """A connection from which the query's rows can be fetched."""
    if not query.strip(" ;\n\t"):
        raise InputError("The query is empty. Try: SELECT * FROM prices LIMIT 10")
    try:
        try:
            connection = _execute(Run.open(folder), query)
        except duckdb.IOException:  # a run that is starting may just have moved a stale day's files
            time.sleep(0.5)
            connection = _execute(Run.open(folder), query)
        with connection:
            yield connection
    except duckdb.Error as error:
        raise InputError(f"The query failed. {error}\nSHOW TABLES lists the tables.") from None


def _execute(run: Run, query: str) -> duckdb.DuckDBPyConnection:
    zone = run.settings.backtest.zone
    try:
        connection = run.connect().execute(query)
    except duckdb.BinderException:
        if not clock.names_the_clock(query):
            raise
        clock.add_the_clock(connection := run.connect(), query, zone)
        connection.execute(query)
    clock.warn_of_utc(query, zone)
    return connection


def overview(run: Run) -> pd.DataFrame:
    rows, local = [], f"timezone('{run.settings.backtest.timezone}', {{}}(time))"
    with run.connect() as connection:
        for name in [*filter(run.files, RESULTS), *filter(run.store.has, TABLES)]:
            table = connection.table(name)
            span = [local.format(end) if "time" in table.columns else "NULL" for end in ("min", "max")]
            found = table.aggregate(", ".join(["count(*)", *span])).fetchall()[0]
            if found[0]:
                rows.append(
                    (name, "result" if name in RESULTS else "input", *found, ", ".join(table.columns))
                )
    listed = pd.DataFrame(rows, columns=["table", "kind", "rows", "first", "last", "columns"])
    return listed.astype({"first": "datetime64[us]", "last": "datetime64[us]"})


def print_answer(folder: Location, query: str, *, csv: bool) -> None:
    def pieces() -> Iterator[pd.DataFrame]:
        yield rows.fetch_df_chunk()
        while len(piece := rows.fetch_df_chunk(64 if csv else 1)):
            yield piece

    with answer(folder, query) as rows:
        print_rows(pieces(), csv=csv)


def print_rows(pieces: Iterable[pd.DataFrame], *, csv: bool) -> None:
    """Print rows as they come, since a month of prices may not fit in memory."""
    kept = []
    for place, piece in enumerate(pieces):
        if csv:
            piece.to_csv(sys.stdout, index=False, header=not place, lineterminator="\n")
            continue
        kept.append(piece)
        if sum(map(len, kept)) > MOST_ROWS_SHOWN:
            break
    if csv:
        return
    if (frame := pd.concat(kept)).empty:
        print("  ".join(frame.columns), "(no rows)", sep="\n")
    else:
        print(frame.head(MOST_ROWS_SHOWN).to_string(index=False))
    if len(frame) > MOST_ROWS_SHOWN:
        print(f"These are the first {MOST_ROWS_SHOWN:,} rows. --csv prints them all.", file=sys.stderr)
