"""The units' schedules: the cheapest for each at given costs, and a pool of those found so far."""

import numpy as np
from scipy import sparse

from replay.arrays import Flags, Floats, Ints, known
from replay.inputs.terms import LONG_HOURS, History, hours_before, switches, switching_costs
from replay.markets.day_ahead.by_prices.hours import OFF, Hours
from replay.markets.day_ahead.by_prices.options import Options
from replay.rules.commitment.envelope import walk
from replay.rules.commitment.rule import Opened, rooms_for

_BARRED = 1e13  # a cost that no schedule has
_DEARER_STARTS = (2, 10, 100)  # $ for each MW, tried in turn on a unit that starts too often


class Schedules:
    """Arrays are hours x units. `status` gives the places of the costs of being on, starting and stopping."""

    def __init__(self, opened: Opened, hours: Hours, status: Ints, places: int) -> None:
        self.opened, self._envelope, self.hours = opened, opened.envelope, hours
        self._status, self._places, self.units = status, places, opened.c.decided
        self.size = (opened.c.ceiling - opened.c.floor.clip(max=0)).max(axis=0)[self.units].clip(min=1)
        self._seen: set[tuple[int, bytes]] = set()
        # The pool, with a row for each schedule in the order of the units.
        self.on: Flags = np.zeros((0, len(opened.running)), dtype=bool)
        self._cost: Floats = np.zeros(0)
        self.allowed: Flags = np.zeros(0, dtype=bool)
        self.pool = Options(sparse.csr_array((0, places)), self._cost, np.zeros(0, dtype=int), self.size)
        self._add(self._envelope.fallback, np.ones(len(self.units), dtype=bool))
        eager = np.zeros(places)
        eager[status[0]] = -1e9
        self.look(eager, np.ones(len(self.units), dtype=bool))  # as much as each can be on line

    def history(self, on: Flags) -> History:
        """A unit whose past is not known is taken to have been as it is in the first hour."""
        envelope = self._envelope
        return self.opened.request.history.assuming(on[0] | (envelope.history.hours > 0), envelope.terms)

    def own_cost(self, on: Flags) -> Floats:
        """By decided unit: its starts, its stops and its hours at the floor."""
        envelope = self._envelope
        switching = switching_costs(
            envelope.costs, np.arange(len(on)), envelope.terms, self.history(on).hours, on
        )
        return np.asarray((switching + self.opened.running * on).sum(axis=0)[self.units])

    def allow(self, schedules: Flags) -> None:
        self.allowed = schedules
        self.pool.cost = np.where(schedules, self._cost, _BARRED)

    def look(self, costs: Floats, among: Flags) -> float:
        """Pool the cheapest schedules of some units. Give the least that all could cost."""
        on, least = self.cheapest(costs)
        terms, envelope = self._envelope.terms, self._envelope
        wanting = among & ~self._add_if_sound(on, among)
        if wanting.any():
            mended = walk(
                on | envelope.fallback,
                envelope.most_on,
                terms,
                self.history(on),
                envelope.on,
                envelope.minutes,
            )
            wanting &= ~self._add_if_sound(mended, wanting) | np.isfinite(terms.max_starts[self.units])
        for dearer in _DEARER_STARTS:
            if (wanting := wanting & np.isfinite(terms.max_starts[self.units])).any():
                wanting &= ~self._add_if_sound(self.cheapest(costs, dearer * self.size)[0], wanting)
        return float(least.sum())

    def _add_if_sound(self, on: Flags, among: Flags) -> Flags:
        sound = self._keeps_the_rules(on)[self.units]
        self._add(on, among & sound)
        return np.asarray(sound)

    def _keeps_the_rules(self, on: Flags) -> Flags:
        """By unit: (C3) to (C7), and whether some output keeps to (C12)."""
        opened, envelope, c, hours = self.opened, self._envelope, self.opened.c, self.history(on).hours
        starts = switches(hours > 0, on)[0]
        kept = (on >= opened.least_on) & (on <= envelope.most_on) & (starts <= envelope.may_start)
        for name, room in rooms_for(envelope, on, hours).items():
            kept &= room <= opened.rooms[name]
        low, high = opened.first_floor_mw, opened.first_ceiling_mw
        for t in range(len(on)):
            if t:
                low, high = (
                    np.where(starts[t], -np.inf, low - c.fall[t]),
                    np.where(starts[t], np.inf, high + c.rise[t]),
                )
            high = np.minimum(high, np.where(starts[t], c.startup[t], c.ceiling[t]))
            low, high = (
                np.maximum(low, c.floor[t]),
                np.where(on[min(t + 1, len(on) - 1)], high, np.minimum(high, c.shutdown[t])),
            )
            kept[t] &= ~on[t] | (low <= high + 1e-6)
        return np.asarray(kept.all(axis=0))

    def _add(self, on: Flags, among: Flags) -> None:
        packed = np.packbits(on[:, self.units].T, axis=1)
        keys = {(unit, packed[unit].tobytes()) for unit in np.flatnonzero(among).tolist()} - self._seen
        if not keys:
            return
        self._seen |= keys
        new, hours = np.array(sorted(unit for unit, _ in keys)), self.history(on).hours
        starts, stops = switches(hours > 0, on)
        state = np.where(on, starts + 2 * np.vstack([stops[1:], np.zeros_like(stops[0])]), OFF)
        place = np.take_along_axis(self.hours.place, state[None], axis=0)[0]
        rested = stops.cumsum(axis=0) == 0
        rested |= on | (-hours_before(hours, on)[1:] > self.opened.c.rest)
        places = np.vstack([np.where(rested, place, -1), *np.where([on, starts, stops], self._status, -1)])
        places = places[:, self.units[new]].T
        row, term = (places >= 0).nonzero()
        uses = sparse.csr_array((np.ones(len(row)), (row, places[row, term])), (len(new), self._places))
        choice = np.r_[self.pool.choice, new]
        order = np.argsort(choice, kind="stable")
        self.on = np.vstack([self.on, on[:, self.units[new]].T])[order]
        self._cost = np.r_[self._cost, self.own_cost(on)[new]][order]
        self.pool = Options(
            sparse.vstack([self.pool.uses, uses], "csr")[order], self._cost, choice[order], self.size
        )
        self.allow(np.r_[self.allowed, np.ones(len(new), dtype=bool)][order])

    def cheapest(self, costs: Floats, more_a_start: Floats | float = 0) -> tuple[Flags, Floats]:
        """The shortest path through runs and rests, and its cost by decided unit.

        It passes over daily starts and ramps, and over the times of a unit for which one gives way.
        """
        opened, envelope, units, terms = self.opened, self._envelope, self.units, self._envelope.terms
        count, each = len(envelope.fallback), np.arange(len(units))
        place = self.hours.place[..., units]
        by_state = np.where(place >= 0, costs[place], 0)
        being_on, starting, stopping = costs[self._status[..., units]]
        run, first, last, only = by_state[:OFF] + being_on + opened.running[:, units]
        stopping = stopping + envelope.costs.shutdown[units]
        ran, rested, unable, needed = (
            np.vstack([np.zeros(len(units)), hourly.cumsum(axis=0)])
            for hourly in (run, by_state[OFF], ~envelope.most_on[:, units], opened.least_on[:, units])
        )
        loose, hours, unknown = opened.c.waived[units], envelope.history.hours[units], envelope.unknown[units]
        min_up, min_down = (np.where(loose, 1, least[units]) for least in (terms.min_up, terms.min_down))
        plain = rooms_for(envelope, np.zeros_like(envelope.fallback), envelope.history.hours)["run_room"]
        max_run = np.where((opened.rooms["run_room"] > plain).any(axis=0), np.inf, terms.max_run)[units]
        before = np.where(unknown, terms.min_up[units], hours)
        warm, cold = terms.cools_after[:, units]
        start_cost = envelope.costs.startup[:, :, units]

        # The least cost up to a start, or a stop, in each hour. The last row is the horizon's end.
        to_start, to_stop = np.full((2, count + 1, len(units)), np.inf)
        stopped_at, started_at = np.zeros((2, count + 1, len(units)), dtype=int)  # -1 is before the horizon
        for t in range(count + 1):
            since, ends = (t - np.arange(t))[:, None], t == count
            runs = np.vstack(
                [np.where((hours > 0) | unknown, 0, np.inf), to_start[:t] + (first - run - ran[:-1])[:t]]
            )
            if t and not ends:
                runs[:-1] += last[t - 1] - run[t - 1]
                runs[-1] += only[t - 1] - first[t - 1]
            fits = (unable[:t] == unable[t]) & ((since >= min_up) | ends) & (since <= max_run)
            goes_on = (unable[t] == 0) & (before + t <= max_run) if t else ~unknown
            runs = np.where(np.vstack([goes_on, fits]), runs, np.inf)
            started_at[t] = runs.argmin(axis=0) - 1
            to_stop[t] = runs.min(axis=0) + ran[t] + (0 if ends else stopping[t])

            reserve_from = np.minimum(np.arange(t)[:, None] + opened.c.rest[units], t)
            rests = np.vstack([np.where(hours < 0, 0, np.inf), to_stop[:t] - rested[reserve_from, each]])
            fits = (needed[:t] == needed[t]) & ((since >= min_down) | ends)
            rests = np.where(np.vstack([needed[t] == 0, fits]), rests, np.inf)
            if not ends:
                off = np.vstack([t - known(hours, -LONG_HOURS), np.broadcast_to(since, fits.shape)])
                rests += np.where(
                    off >= cold, start_cost[2, t], np.where(off >= warm, start_cost[1, t], start_cost[0, t])
                )
                rests += np.where(envelope.may_start[t, units], starting[t] + more_a_start, np.inf)
            stopped_at[t] = rests.argmin(axis=0) - 1
            to_start[t] = rests.min(axis=0) + rested[t]

        on, running, edge = envelope.fallback.copy(), to_stop[-1] <= to_start[-1], np.full(len(units), count)
        began = np.where(running, started_at[-1], stopped_at[-1])
        for t in reversed(range(count)):
            turns = t < began
            running, edge = running ^ turns, np.where(turns, began, edge)
            began = np.where(running, started_at[edge, each], stopped_at[edge, each])
            on[t, units] = running
        return on, np.minimum(to_stop[-1], to_start[-1])
