"""What is added to modelled flows: loop flows as given, and measurements to work the rest out from."""

from dataclasses import dataclass, field, replace

import numpy as np

from replay.arrays import Floats, Ints, known
from replay.inputs.day import DayInputs
from replay.inputs.grid_states import with_layouts
from replay.inputs.series import ByBus, Intervals, Stamped, places, utc
from replay.network.outages import epoch_seconds
from replay.network.topology import Outages
from replay.store import Store

_LOOK_BACK_SECONDS = 86_400


@dataclass(frozen=True)
class Offsets:
    branches: Ints
    mw: Floats  # intervals x those branches


@dataclass(frozen=True)
class Measurements:
    """A row for each interval with a measurement, and the grid as it then was, with no what-if."""

    branches: Ints
    interval: Ints  # negative before the first
    mva: Floats  # rows x those branches: signed as the MW, and NaN where not measured
    loads: ByBus
    interchange: ByBus
    output_mw: Floats  # rows x units, NaN where not known
    outages: list[Outages]
    # The offsets that hold after each row. They depend on the dispatch, and so are filled in as it goes.
    worked_out: list[Floats] = field(default_factory=list, compare=False)


def read_offsets(store: Store, inputs: DayInputs, notes: list[str]) -> Offsets | None:
    if not store.has("flow_offsets"):
        return None
    rows = Stamped.read(store, "flow_offsets", inputs.intervals)
    branches, place = np.unique(
        np.append(places(rows.rows["branch"], inputs.network.branches), -1), return_inverse=True
    )
    stamped = rows.pick("mw", rows.row_numbers(place[:-1] - 1, len(branches) - 1))
    return Offsets(branches[1:], known(rows.means(stamped, inputs.intervals), 0))


def read_measurements(store: Store, inputs: DayInputs, notes: list[str]) -> Measurements | None:
    if not store.has("measured_flows") or inputs.beforehand:
        return None
    (first, last), seconds, network = (
        inputs.intervals.starts[[0, -1]],
        inputs.intervals.seconds,
        inputs.network,
    )
    table = store.arrow("measured_flows", utc(first - _LOOK_BACK_SECONDS), utc(last))
    rows = table.drop_columns("branch").to_pandas().assign(branch=places(table["branch"], network.branches))
    rows["interval"] = ((epoch_seconds(rows["time"], 0) - first) // seconds).astype(int)
    rows = rows[rows["branch"] >= 0].sort_values("time", kind="stable")
    rows = rows[
        ~rows.assign(interval=rows["interval"].clip(lower=-1)).duplicated(["branch", "interval"], keep="last")
    ]
    if rows.empty:
        notes.append("There are no measured flows on this day, or in the 24 hours before it.")
        return None
    (interval, row), (branches, column) = (
        np.unique(rows[key], return_inverse=True) for key in ("interval", "branch")
    )
    mva = np.full((len(interval), len(branches)), np.nan)
    mva[row, column] = np.copysign(np.hypot(rows["mw"], rows["mvar"]), rows["mw"])

    span = Intervals(first + seconds * np.arange(min(interval[0], 0), len(inputs.intervals)), seconds)
    at = interval - min(interval[0], 0)
    loads, interchange, covered = inputs.demand.as_measured(span)
    nearest = (
        np.flatnonzero(covered)[np.searchsorted(np.flatnonzero(covered), at).clip(max=covered.sum() - 1)]
        if covered.any()
        else at
    )
    actual = Stamped.read(store, "actual_output", span)
    numbers = actual.row_numbers(places(actual.rows["unit"], inputs.fleet.names), len(inputs.fleet))
    outages = [network.scheduled(moment, what_ifs=False) for moment in span.starts.tolist()]
    if network.grid.changing:
        outages = with_layouts(store, network.grid, span, outages)
    return Measurements(
        branches,
        interval,
        mva,
        replace(loads, values=loads.values[nearest]),
        replace(interchange, values=interchange.values[nearest]),
        actual.means(actual.pick("mw", numbers), span)[at],
        [outages[each] for each in at],
    )
