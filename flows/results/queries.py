"""SQL over a run's inputs and results."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import duckdb
import pandas as pd

from replay.config.loading import Location
from replay.errors import InputError
from replay.results.run import Run

MOST_ROWS_SHOWN = 1_000


@contextmanager
def answer(folder: Location, query: str) -> Iterator[duckdb.DuckDBPyConnection]:
    """A connection from which the query's rows can be fetched."""
    if not query.strip(" ;\n\t"):
        raise InputError("The query is empty. Try: SELECT * FROM prices LIMIT 10")
    try:
        try:
            connection = Run.open(folder).connect().execute(query)
        except duckdb.IOException:  # a run that is starting may just have moved a stale day's files
            time.sleep(0.5)
            connection = Run.open(folder).connect().execute(query)
        with connection:
            yield connection
    except duckdb.Error as error:
        raise InputError(f"The query failed. {error}\nSHOW TABLES lists the tables.") from None


def print_answer(folder: Location, query: str, *, csv: bool) -> None:
    """Print rows as they come, since a month of prices may not fit in memory."""
    with answer(folder, query) as rows:
        if csv:
            rows.fetch_df_chunk().to_csv(sys.stdout, index=False, lineterminator="\n")
            while len(chunk := rows.fetch_df_chunk(64)):
                chunk.to_csv(sys.stdout, index=False, header=False, lineterminator="\n")
            return
        chunks = [rows.fetch_df_chunk()]
        while len(chunks[-1]) and sum(map(len, chunks)) <= MOST_ROWS_SHOWN:
            chunks.append(rows.fetch_df_chunk())
    frame = pd.concat([chunk for chunk in chunks if len(chunk)] or chunks)
    if frame.empty:
        print("  ".join(frame.columns), "(no rows)", sep="\n")
    else:
        print(frame.head(MOST_ROWS_SHOWN).to_string(index=False))
    if len(frame) > MOST_ROWS_SHOWN:
        print(f"These are the first {MOST_ROWS_SHOWN:,} rows. --csv prints them all.", file=sys.stderr)
