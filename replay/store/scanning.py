"""Give DuckDB a list of Parquet files, whatever their folders are called."""

import os
from collections.abc import Sequence
from glob import escape
from pathlib import Path

import duckdb


def scan(connection: duckdb.DuckDBPyConnection, files: Sequence[Path]) -> duckdb.DuckDBPyRelation:
    names = [str(file) for file in files]
    # DuckDB takes each name for a pattern and splits it at a backslash, which no escape prevents.
    if os.sep != "\\" and any("\\" in name for name in names):
        from pyarrow.dataset import dataset

        return connection.from_arrow(dataset(names, format="parquet"))
    return connection.read_parquet([escape(name) for name in names], hive_partitioning=False)
