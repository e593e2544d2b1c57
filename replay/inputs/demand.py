"""Load, interchange and loss factors, by bus and interval."""

from collections.abc import Callable
from functools import cache

import numpy as np
from scipy import sparse

from replay.arrays import Flags, Floats, Ints, known
from replay.config.scenario import ScaleLoad
from replay.config.settings import Settings
from replay.errors import InputError, some, suggestion
from replay.inputs.series import ByBus, Intervals, Stamped, places
from replay.network.grid import WHOLE_MARKET, Buses
from replay.network.outages import span_of
from replay.store import Store

SMOOTHING_PERIODS = 2  # how far a period's curve looks to each side


class Places:
    """The buses and areas that a table names and the market keeps, and their shares at each bus."""

    def __init__(self, store: Store, table: str, buses: Buses, notes: list[str]) -> None:
        own_only = table == "loads"
        position = buses.own() if own_only else buses.moved_to
        areas = {
            area for area, inside in zip(buses.area, buses.in_market, strict=True) if inside or not own_only
        }
        named_buses = store.distinct(table, "bus")
        named_areas = [] if table == "loss_factors" else store.distinct(table, "area")
        every_area = {*filter(None, buses.area), *store.distinct("buses", "area")}
        if own_only and WHOLE_MARKET not in every_area:
            areas, every_area = areas | {WHOLE_MARKET}, every_area | {WHOLE_MARKET}
        for area in sorted(set(named_areas) - every_area):
            hint = suggestion(area, every_area) or " Fill the `area` column of the buses table."
            raise InputError(f"{store.origin(table, area=area)}: no bus is in area '{area}'.{hint}")
        if table == "loss_factors":  # a border node is not any one of the buses that it stands for
            position = {name: place for place, name in enumerate(buses.names)}
        self.buses = [bus for bus in named_buses if bus in position]
        self.areas = [area for area in named_areas if area in areas]
        if outside := [*sorted(set(named_areas) - areas), *sorted(set(named_buses) - set(position))]:
            notes.append(f"Rows of {table} outside the market are left out: {some(outside)}.")
        self.names = [*self.buses, *(f"area {area}" for area in self.areas)]
        spreads = [buses.spread(area) for area in self.areas]
        columns = np.concatenate([[position[bus] for bus in self.buses], *(at for at, _ in spreads)])
        shares = np.concatenate([np.ones(len(self.buses)), *(share for _, share in spreads)])
        starts = np.cumsum([0, *[1] * len(self.buses), *(len(at) for at, _ in spreads)])
        shape = (len(self.names), len(buses.names))
        self.shares = sparse.csr_array((shares, columns.astype(int), starts), shape=shape)

    def of(self, stamped: Stamped) -> Ints:
        bus = places(stamped.rows["bus"], self.buses)
        if not self.areas:
            return bus
        area = places(stamped.rows["area"], self.areas)
        return np.where(area >= 0, area + len(self.buses), bus)


class Demand:
    """Reads what is fixed at each bus."""

    def __init__(self, store: Store, settings: Settings, buses: Buses, notes: list[str]) -> None:
        self._store, self._settings, self._buses = store, settings, buses
        self._smooth = settings.backtest.interpolation == "smooth"
        self._places: Callable[[str], Places] = cache(lambda table: Places(store, table, buses, notes))

    def load_rows(self, intervals: Intervals, kind: str) -> Stamped:
        return Stamped.read_kind(self._store, "loads", kind, intervals, SMOOTHING_PERIODS)

    def load(self, rows: Stamped, intervals: Intervals, notes: list[str]) -> ByBus:
        mw = self._values("loads", rows, "mw", intervals, self._smooth)
        load = self._completed("loads", mw, notes)
        for change in self._settings.scenario.scale_load:
            load = self.scaled(load, change, intervals)
        return load

    def as_measured(self, intervals: Intervals) -> tuple[ByBus, ByBus, Flags]:
        """Load and interchange with no what-if, and the intervals that have load."""
        kinds = self._store.distinct("loads", "kind")
        rows = self.load_rows(intervals, "actual" if "actual" in kinds else kinds[0])
        load = self._completed("loads", self._values("loads", rows, "mw", intervals, self._smooth), [])
        return load, self.interchange(intervals, "actual", []), rows.covers(intervals)

    def interchange(self, intervals: Intervals, preferred: str, notes: list[str]) -> ByBus:
        kinds = (
            Stamped.read_kind(self._store, "interchange", kind, intervals, SMOOTHING_PERIODS)
            for kind in ("actual", "scheduled")
        )
        actual, scheduled = (
            self._values("interchange", rows, "mw", intervals, self._smooth) for rows in kinds
        )
        if (
            preferred == "scheduled"
            and (unscheduled := (np.isnan(scheduled) & ~np.isnan(actual)).any(0)).any()
        ):
            names = np.array(self._places("interchange").names)[unscheduled]
            notes.append(f"Actual interchange stands in where none is scheduled: {some(names)}.")
        mw = known(actual, scheduled) if preferred == "actual" else known(scheduled, actual)
        return self._completed("interchange", mw, notes)

    def loss_factors(self, intervals: Intervals, notes: list[str]) -> ByBus:
        rows = Stamped.read(self._store, "loss_factors", intervals)
        return self._completed("loss_factors", self._values("loss_factors", rows, "factor", intervals), notes)

    def _values(
        self, table: str, rows: Stamped, column: str, intervals: Intervals, smooth: bool = False
    ) -> Floats:
        at = self._places(table)
        stamped = rows.pick(column, rows.row_numbers(at.of(rows), len(at.names)))
        ramp_minutes = self._settings.backtest.interchange_ramp_minutes
        if table == "interchange" and ramp_minutes is not None:
            return rows.ramped_means(stamped, intervals, 60 * ramp_minutes)
        return rows.means(stamped, intervals, smooth=smooth)

    def _completed(self, table: str, values: Floats, notes: list[str]) -> ByBus:
        at, missing = self._places(table), np.isnan(values)
        if missing.any():
            names = np.array(at.names)[missing.any(axis=0)]
            notes.append(f"Periods with no row in {table} count as 0 for: {some(names)}.")
        used = np.flatnonzero(~missing.all(axis=0))
        return ByBus(known(values, 0)[:, used], at.shares[used])

    def scaled(self, load: ByBus, change: ScaleLoad, intervals: Intervals) -> ByBus:
        chosen = self._buses.in_market.copy()
        for column, name, names in (
            ("area", change.area, self._buses.area),
            ("bus", change.bus, self._buses.names),
        ):
            if name is not None:
                chosen &= np.array(names, dtype=object) == name
                if not chosen.any():
                    hint = suggestion(name, filter(None, names)) or " Check it against the buses table."
                    raise InputError(
                        f"scenario.scale_load: no bus of the market matches {column} '{name}'.{hint}"
                    )
        shares = (load.shares @ sparse.diags_array(chosen.astype(float))).tocsr()
        touched = np.flatnonzero(abs(shares).sum(axis=1))
        during = intervals.within(span_of(change, self._settings.backtest))
        added = (change.factor - 1) * during[:, None] * load.values[:, touched]
        return ByBus(np.hstack([load.values, added]), sparse.vstack([load.shares, shares[touched]], "csr"))
