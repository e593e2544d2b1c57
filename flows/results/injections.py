"""Work out again what went into each bus in a solved interval, from a run's inputs and results."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd
import pyarrow.parquet as pq

from replay.arrays import Floats, Ints
from replay.config.settings import Solver
from replay.errors import DayError, InputError
from replay.inputs.bids import PATH, signs
from replay.inputs.day import DayInputs
from replay.inputs.day_ahead import load_day_ahead
from replay.inputs.loading import DayLoader
from replay.learning.inputs import learnt_inputs
from replay.network.grid import positions
from replay.network.topology import Topology
from replay.results.learned import Learned
from replay.results.run import Run
from replay.results.schema import RESULTS
from replay.store import Store

TOLERANCE_MW = 0.05  # results are rounded, and there may be thousands of units


@dataclass(frozen=True)
class Solved:
    """One interval. Arrays are by bus."""

    inputs: DayInputs
    interval: int
    topology: Topology
    reference: Floats  # each bus's share of the load, where shortages and losses act
    injections: Floats  # before losses
    losses_mw: float
    link_mw: Floats
    shifts_deg: Floats
    binding: pd.DataFrame  # its rows of `constraints`


class Replayed:
    """A run's real-time market, or its day-ahead one."""

    def __init__(self, run: Run, *, day_ahead: bool) -> None:
        if day_ahead and not run.settings.clears_day_ahead:
            raise InputError(f"{run.folder} has no day-ahead market. Ask for real time.")
        self.run, self.day_ahead = run, day_ahead or run.settings.day_ahead.alone
        self.seconds = 3600 if self.day_ahead else 60 * run.settings.backtest.interval_minutes
        settings = run.settings.model_copy(update={"solver": Solver()})  # the user's own code is not run
        self.loader = DayLoader(_inputs(run), settings, run.config.file.parent)

    def intervals(self, day: date, starts: Ints) -> Iterator[Solved]:
        """Those of a solved day that start at these seconds."""
        try:
            ahead = load_day_ahead(self.loader, day) if self.day_ahead else None
            inputs = ahead.market if ahead else self.loader.load(day)
        except DayError as error:
            raise self.changed(day) from error
        grid, buses = inputs.network.grid, inputs.network.buses
        placed = self._placed(day, starts, inputs)
        # Fixed demand bids are among the market's loads, and among its awards too.
        twice = ahead.bids.fixed("demand") if ahead else None
        system, controls, binding, violations = (
            self._by_time(day, starts, table) for table in ("system", "controls", "constraints", "violations")
        )
        shifters = [grid.branches.names[branch] for branch in grid.branches.shifters]
        for at, interval in enumerate(np.searchsorted(inputs.intervals.starts, starts).tolist()):
            topology = inputs.topology(interval)
            priced, links = topology.priced, topology.grid.links
            load = inputs.loads.at(interval) * priced
            reference = load / load.sum() if load.sum() > 0 else priced / priced.sum()
            mw = placed[at] + inputs.interchange.at(interval) - (twice.at(interval) if twice else 0)
            mw = mw * priced - load
            link_mw = _settings(controls[at], "link", links.names)
            np.add.at(mw, links.to_bus, link_mw)
            np.subtract.at(mw, links.from_bus, link_mw)
            for kind, name, amount in violations[at][["kind", "name", "mw"]].to_numpy():
                if kind in ("shortage", "surplus"):
                    where = reference if name == "market" else np.arange(len(buses)) == buses.index(name)
                    mw += where * (amount if kind == "shortage" else -amount)
            losses = float(system[at]["losses_mw"].sum())
            if not abs(mw.sum() - losses) <= TOLERANCE_MW:
                raise self.changed(day)
            shifts = _settings(controls[at], "phase_shifter", shifters)
            yield Solved(inputs, interval, topology, reference, mw, losses, link_mw, shifts, binding[at])

    def changed(self, day: date) -> InputError:
        return InputError(
            f"{self.run.folder}: the results of {day} do not fit the inputs that the run now holds, so its "
            "flows cannot be worked out. The inputs have changed since: run the backtest again."
        )

    def _placed(self, day: date, starts: Ints, inputs: DayInputs) -> Floats:
        """Intervals x buses: what units and bids were awarded."""
        grid = inputs.network.grid
        mw = np.zeros((len(starts), len(grid.buses.names)))

        def add(rows: pd.DataFrame, column: str, names: list[str], buses: Ints, sign: Floats | float) -> None:
            if ((member := positions(rows[column], names)) < 0).any():
                raise self.changed(day)
            np.add.at(mw, (rows["at"].to_numpy(), buses[member]), sign * rows["mw"].to_numpy())

        add(
            self._rows(day, starts, "dispatch", "unit", "mw"), "unit", inputs.fleet.names, inputs.fleet.bus, 1
        )
        places = list(grid.buses.moved_to), np.array(list(grid.buses.moved_to.values()))
        if self.day_ahead:
            bids = self._rows(day, starts, "bid_awards")
            add(bids, "bus", *places, signs(bids))
            add(bids[bids["kind"] == PATH], "sink_bus", *places, -1)
        else:
            add(self._rows(day, starts, "demand_awards"), "bus", *places, -1)
        return mw

    def _rows(self, day: date, starts: Ints, table: str, *columns: str) -> pd.DataFrame:
        """A result table's rows at these times. `at` is the time's place among them."""
        table = f"day_ahead_{table}" if self.day_ahead and f"day_ahead_{table}" in RESULTS else table
        files = [file for file in self.run.files(table) if file.stem == str(day)]
        names = ["time", *columns] if columns else RESULTS[table].names
        found = pq.ParquetFile(files[0]).read(names if columns else None) if files else None
        rows: pd.DataFrame = (RESULTS[table].empty_table() if found is None else found).to_pandas()
        at = pd.Index(starts).get_indexer(rows["time"].dt.as_unit("s").astype("int64"))
        return rows.assign(at=at)[at >= 0]

    def _by_time(self, day: date, starts: Ints, table: str) -> list[pd.DataFrame]:
        rows = self._rows(day, starts, table).sort_values("at", kind="stable")
        edges = np.searchsorted(rows["at"], np.arange(len(starts) + 1))
        return [rows.iloc[edges[at] : edges[at + 1]] for at in range(len(starts))]


def _inputs(run: Run) -> Store:
    if run.settings.learn is None:
        return run.store
    window, *others = run.settings.learn.windows(run.settings.backtest.days)
    if others:
        raise InputError(
            f"{run.folder} learnt from a rolling window, so its network changes from day to day. Read the "
            "tables constraints and shift_factors instead."
        )
    return learnt_inputs(run.store, Learned(run.folder), window, run.settings.market).store


def _settings(controls: pd.DataFrame, kind: str, names: list[str]) -> Floats:
    if not names:
        return np.zeros(0)
    found = {name: value for of, name, value in controls[["kind", "name", "value"]].to_numpy() if of == kind}
    return np.array([found.get(name, np.nan) for name in names], dtype=float)
