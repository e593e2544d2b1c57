"""The market's units, sorted by name, with what does not change through time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from replay.arrays import Flags, Floats, Ints
from replay.errors import InputError, some
from replay.network.grid import Buses
from replay.store import Store


@dataclass(frozen=True)
class Fleet:
    table: pd.DataFrame  # the units table, indexed by unit
    bus: Ints

    def __len__(self) -> int:
        return len(self.bus)

    @property
    def names(self) -> list[str]:
        return list(self.table.index)

    def number(self, column: str) -> Floats:
        return self.table[column].to_numpy(float)

    def having(self, column: str, *values: object) -> Flags:
        return self.table[column].isin(values).to_numpy()

    @property
    def stores(self) -> Ints:
        """The units with a state of charge or a daily allowance of energy."""
        return np.flatnonzero(
            np.isfinite(np.fmax(self.number("storage_max_mwh"), self.number("daily_energy_mwh")))
        )


def read_fleet(store: Store, buses: Buses, notes: list[str]) -> Fleet:
    table = store.read("units").set_index("unit").sort_index()
    bus = table["bus"].map(buses.own())
    if bus.isna().all():
        raise InputError("No unit is in the market. Check market.areas against the units' buses.")
    if bus.isna().any():
        notes.append(f"Units outside the market's areas are left out: {some(table.index[bus.isna()])}.")
    table = table[bus.notna()]
    size, least = table["storage_max_mwh"], table["storage_min_mwh"]
    levels = table[["storage_initial_mwh", "storage_final_mwh"]]
    for faulty, cause in (
        (
            size.isna() & ((table["kind"] == "storage") | levels.notna().any(axis=1)),
            "stores energy, but has no storage_max_mwh. Give its size",
        ),
        (
            size.isna() & (table["turnaround_minutes"] > 0),
            "has a turnaround_minutes, but no storage_max_mwh. Give its size",
        ),
        (
            size.notna() & table["daily_energy_mwh"].notna(),
            "has both storage_max_mwh and daily_energy_mwh. Keep one",
        ),
        (
            (least > size) | levels.gt(size, axis=0).any(axis=1) | levels.lt(least, axis=0).any(axis=1),
            "has a level outside storage_min_mwh to storage_max_mwh. Correct it",
        ),
    ):
        for name in table.index[faulty]:
            raise InputError(f"{store.origin('units', unit=name)}: unit '{name}' {cause}.")
    return Fleet(table, bus.dropna().to_numpy(int))
