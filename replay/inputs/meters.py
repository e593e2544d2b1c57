"""Metered output, for a settlement that asks for it."""

from dataclasses import dataclass

import numpy as np

from replay.arrays import Floats, Ints
from replay.errors import InputError, some
from replay.inputs.day import DayInputs
from replay.inputs.series import Stamped, places
from replay.store import Store


@dataclass(frozen=True)
class Meters:
    mw: Floats  # the day's own intervals x units; NaN where there is no reading
    reading: Ints  # by interval: those that share a reading have one number


def read_meters(store: Store, inputs: DayInputs, notes: list[str]) -> Meters | None:
    if inputs.settings.settlement.output != "metered":
        return None
    if not store.has("actual_output"):
        raise InputError('settlement.output = "metered" needs the actual_output table. Add it.')
    intervals, fleet = inputs.intervals[inputs.kept], inputs.fleet
    rows = Stamped.read(store, "actual_output", intervals)
    numbers = rows.row_numbers(places(rows.rows["unit"], fleet.names), len(fleet))
    mw = rows.means(rows.pick("mw", numbers), intervals)
    gaps = np.isnan(mw).any(axis=0) & fleet.table.index.isin(store.distinct("actual_output", "unit"))
    if gaps.any():
        notes.append(f"Dispatch is settled where actual_output has gaps: {some(fleet.table.index[gaps])}.")
    stamp = rows.at(intervals.starts)
    return Meters(mw, np.cumsum((np.diff(stamp, prepend=-1) != 0) | (stamp < 0)) - 1)
