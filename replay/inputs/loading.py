"""Load one market day at a time from the store."""

from dataclasses import replace
from datetime import date, datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from replay.arrays import Flags, Floats, known
from replay.config.backtest import Backtest
from replay.config.market import Market
from replay.config.settings import Settings
from replay.errors import DayError, InputError, some, suggestion
from replay.inputs.day import DayInputs
from replay.inputs.demand import Demand
from replay.inputs.extension import load_extension
from replay.inputs.fleet import read_fleet
from replay.inputs.grid_states import with_layouts
from replay.inputs.live_islands import with_dead_islands
from replay.inputs.offers import committed_at, offered_at, read_offers
from replay.inputs.series import Intervals, Stamped, places, utc
from replay.inputs.status import hours_that_count, read_hours_before
from replay.network.network import Network
from replay.network.outages import read_spells
from replay.network.topology import Outages
from replay.store import Store
from replay.store.gaps import gap_place


class DayLoader:
    """`base` is the config's folder."""

    def __init__(self, store: Store, settings: Settings, base: Path) -> None:
        self.store, self.settings = store, settings
        self.network = Network(store, settings, self._mean_load, self._outages_as_loaded)
        self._looked_at: DayInputs | None = None
        self.notes = list(self.network.notes)
        buses = self.network.grid.buses
        self.fleet = read_fleet(store, buses, self.notes)
        self.demand = Demand(store, settings, buses, self.notes)
        self.unit_outages = read_spells(store, settings, "unit", self.fleet.names)
        self._extensions = tuple(load_extension(name, base) for name in settings.solver.constraints)
        self.offer_table = (
            "offers" if store.has("offers") or not settings.clears_day_ahead else "day_ahead_offers"
        )

    def load(
        self,
        day: date,
        settings: Settings | None = None,
        offer_table: str | None = None,
        known_by: float = np.inf,
    ) -> DayInputs:
        """A market other than real time gives its own clock in `settings`, and its own offers.

        It sees only those outages of units that are `known_by` a moment.
        """
        settings, table = settings or self.settings, offer_table or self.offer_table
        backtest, scenario, market = settings.backtest, settings.scenario, settings.market.on(day)
        notes: list[str] = []
        wanted, own = _wanted(backtest, day)
        around = Intervals(np.add(wanted.starts[[0, -1]], [-wanted.seconds, wanted.seconds]), wanted.seconds)
        offer_rows = Stamped.read(self.store, table, around)
        load_rows = self.demand.load_rows(wanted, scenario.load)
        block_rows = Stamped.read(self.store, table.replace("offers", "offer_blocks"), wanted)
        covers = {table: offer_rows.covers(wanted), f"{scenario.load} loads": load_rows.covers(wanted)}
        intervals, kept = self._covered(wanted, own, covers, block_rows.covers(wanted), notes)
        before, after = intervals.starts[0] - intervals.seconds, intervals.starts[-1] + intervals.seconds
        actual = self._actual_output(backtest, intervals, market, notes)
        fleet, outages = self.fleet, self.unit_outages.known_by(known_by)
        offers = read_offers(offer_rows, block_rows, intervals, fleet, outages, settings, notes, table)
        on_before = committed_at(offer_rows, before, fleet, outages)
        network_outages = [self.network.scheduled(moment) for moment in intervals.starts.tolist()]
        if self.network.grid.changing:
            network_outages = with_layouts(self.store, self.network.grid, intervals, network_outages)
        # The day before counts only where it must, so that a change to it solves no other day again.
        may_stop = on_before & ((offers.columns["committed"][0] != 1) | (offers.available_mw[0] <= 0))
        may_stop |= settings.clears_day_ahead or network_outages[0] != Outages()
        counting = hours_that_count(fleet, offers, market, intervals.seconds / 3600)
        begins = int(backtest.begins.timestamp())
        inputs = DayInputs(
            day=day,
            settings=settings,
            _store=self.store,
            network=self.network,
            demand=self.demand,
            market=market,
            outages=network_outages,
            fleet=fleet,
            extensions=self._extensions,
            kept_nodes=self._kept_nodes,
            intervals=intervals,
            kept=kept,
            offers=offers,
            on_before=on_before,
            min_before=np.where(may_stop, offered_at(offer_rows, "min_mw", before, fleet), np.nan),
            on_after=committed_at(offer_rows, after, fleet, outages),
            hours_before=read_hours_before(
                self.store, table, intervals[kept], begins, fleet, outages, counting
            ),
            loads=self.demand.load(load_rows, intervals, notes),
            interchange=self.demand.interchange(intervals, scenario.interchange, notes),
            initial_mw=self._initial_output(backtest, intervals, notes),
            actual_mw=actual,
            notes=[*self.notes, *notes],
        )
        if market.islands == "all":
            return replace(inputs, outages=with_dead_islands(self.store, inputs))
        return inputs

    def _outages_as_loaded(self, moment: float) -> Outages:
        day = self.settings.backtest.day_of(utc(moment))
        if self._looked_at is None or self._looked_at.day != day:
            self._looked_at = self.load(day)
        interval = np.searchsorted(self._looked_at.intervals.starts, moment, side="right") - 1
        return self._looked_at.outages[max(int(interval), 0)]

    def _covered(
        self, wanted: Intervals, own: slice, covers: dict[str, Flags], priced: Flags, notes: list[str]
    ) -> tuple[Intervals, slice]:
        """Refuse a gap in the day. A warm-up or a look-ahead goes only as far as the data."""
        for table, covered in covers.items():
            if len(gaps := wanted.starts[own][~covered[own]]):
                first, last = (self._on_clock(moment) for moment in (gaps[0], gaps[-1] + wanted.seconds))
                kind, _, name = table.rpartition(" ")
                place = gap_place(self.store, name, first, kind or None)
                raise DayError(
                    f"A gap in {table}: no rows for {len(gaps)} of the day's intervals, from "
                    f"{first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M}. {place} "
                    "Add the rows, or leave the day out."
                )
        usable = np.logical_and(*covers.values())
        gaps = np.flatnonzero(~(usable & priced if priced[own].all() else usable))
        start = int(gaps[gaps < own.start].max(initial=-1)) + 1
        stop = int(gaps[gaps >= own.stop].min(initial=len(wanted)))
        if start:
            notes.append("The warm-up is cut short where there are no offers or loads before the day.")
        return wanted[start:stop], slice(own.start - start, own.stop - start)

    def _on_clock(self, moment: int) -> datetime:
        return utc(moment).astimezone(self.settings.backtest.zone)

    def _initial_output(self, backtest: Backtest, intervals: Intervals, notes: list[str]) -> Floats:
        begins = intervals.starts[0] == backtest.begins.timestamp()
        initial = self.fleet.number("initial_mw") if begins else np.full(len(self.fleet), np.nan)
        if backtest.start_of_day != "actual":
            return initial
        if not self.store.has("actual_output"):
            raise InputError('backtest.start_of_day = "actual" needs the actual_output table. Add it.')
        actual = self._measured(Intervals(intervals.starts[:1] - intervals.seconds, intervals.seconds))[0]
        if np.isnan(actual).all():
            notes.append("There is no actual output just before the day, to start it from.")
        return known(actual, initial)

    def _actual_output(
        self, backtest: Backtest, intervals: Intervals, market: Market, notes: list[str]
    ) -> Floats | None:
        ex_post, ramps = market.pricing == "ex-post", backtest.ramp_from == "actual"
        if not (ex_post or ramps):
            return None
        key = 'backtest.ramp_from = "actual"' if ramps else 'market.pricing = "ex-post"'
        if not self.store.has("actual_output"):
            raise InputError(f"{key} needs the actual_output table. Add it.")
        if (seconds := self.store.period("actual_output").total_seconds()) > intervals.seconds:
            raise InputError(
                f"{key} needs actual_output for each interval, but its period is {seconds / 60:g} minutes. "
                "Give finer data, or lengthen backtest.interval_minutes."
            )
        starts = np.r_[intervals.starts[0] - intervals.seconds, intervals.starts]
        actual = self._measured(Intervals(starts, intervals.seconds))
        if not ex_post:
            actual[-1] = np.nan  # no dispatch of this day may depend on it
        missing = np.isnan(actual[1 : None if ex_post else -1]).all(axis=1)
        if missing.size and missing.all():
            raise DayError(f"A gap in actual_output, which {key} needs: the day has no rows. Add them.")
        if missing.any():
            notes.append("Simulated output stands in for intervals with no actual output.")
        return actual

    def _measured(self, intervals: Intervals) -> Floats:
        rows = Stamped.read(self.store, "actual_output", intervals)
        numbers = rows.row_numbers(places(rows.rows["unit"], self.fleet.names), len(self.fleet))
        return rows.means(rows.pick("mw", numbers), intervals)

    def _mean_load(self, day: date) -> Floats:
        start = int(self.settings.backtest.midnight(day).timestamp())
        hours = Intervals(start + 3600 * np.arange(23), 3600)  # every day has at least these
        rows = self.demand.load_rows(hours, self.settings.scenario.load)
        return self.demand.load(rows, hours, []).mean(slice(None))

    @cached_property
    def _kept_nodes(self) -> Flags:
        chosen, names = self.settings.output.nodes, [*self.network.buses, *self.network.node_names]
        if chosen == "all":
            return np.append(self.network.grid.buses.shown, np.ones(len(self.network.node_names), dtype=bool))
        if chosen == "pricing":
            wanted = set(self.network.node_names)
        elif chosen == "published":
            tables = ("published_prices", "published_day_ahead_prices")
            wanted = {node for table in tables for node in self.store.distinct(table, "node")}
        else:
            wanted = set(chosen)
            if unknown := sorted(wanted - set(names)):
                raise InputError(
                    f"output.nodes: there is no node {some(unknown)}.{suggestion(unknown[0], names)}"
                )
        kept = np.array([name in wanted for name in names])
        if not kept.any():
            raise InputError(f"output.nodes = {chosen!r} keeps no node. Leave it out to keep them all.")
        return kept


def _wanted(backtest: Backtest, day: date) -> tuple[Intervals, slice]:
    """The day's intervals with those of a warm-up and a look-ahead, and which are the day's own."""
    minutes = backtest.interval_minutes
    start, end = (int(moment.timestamp()) for moment in backtest.span(day))
    before = -(-backtest.warmup_minutes // minutes) if backtest.start_of_day == "warmup" else 0
    after = backtest.horizon // minutes if isinstance(backtest.horizon, int) else 0
    count = (end - start) // (60 * minutes)
    starts = start + 60 * minutes * np.arange(-before, count + after)
    return Intervals(starts, 60 * minutes), slice(before, before + count)
