"""The input tables: their columns, keys and defaults."""

from replay.tables import cooptimised, day_ahead, grid_states, network, observed, real_time
from replay.tables.schema import Column, Table

TABLES: dict[str, Table] = {
    table.name: table
    for module in (network, grid_states, real_time, cooptimised, day_ahead, observed)
    for table in module.TABLES
}

__all__ = ["TABLES", "Column", "Table"]
