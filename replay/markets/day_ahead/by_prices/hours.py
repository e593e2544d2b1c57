"""What a unit can do in one hour, as the corners of its output and reserves: (C9) to (C11) and (C13).

What is left out here only lowers the bound: self-schedules of reserve, and reserve that is offered in blocks.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import numpy as np

from replay.arrays import Flags, Floats, Ints
from replay.markets.day_ahead.by_prices.options import Menu, Options, options_of
from replay.rules.commitment.rule import Opened
from replay.rules.offers import OFFER_ROWS
from replay.rules.reserves import CONTINGENCY, SPINNING, ReserveOffers

OWN_ROWS = (OFFER_ROWS, "headroom", "footroom", "deliverable", "schedule", "reg_schedule")
OWN_COLUMNS = ("output", "block", "piece", "reg", *CONTINGENCY, "schedule_slack", "reg_schedule_slack")
# The first four states are on line. Bit 1 is for having started, and bit 2 for being about to stop.
STATES, OFF = 5, 4
_SAME_MW = 1e-6


@dataclass(frozen=True)
class _Limits:
    """Hours x units."""

    low: Floats
    high: Floats
    ceiling: Floats  # of output and reserve together
    schedule: Floats

    def differ(self, other: "_Limits") -> Flags:
        return np.asarray(
            np.any([a != b for a, b in zip(vars(self).values(), vars(other).values(), strict=True)], 0)
        )


class Hours:
    """`products` and `corners` follow each other after the first `places` costs.

    `place` is states x hours x units: where the cost of each stands among them all, or -1 if it is nothing.
    """

    def __init__(self, opened: Opened, places: int) -> None:
        self._opened, self._program, c = opened, opened.program, opened.c
        self._reserves, m = opened.window.rule(ReserveOffers), opened.program.model.pyomo
        self._decided = np.isin(np.arange(c.floor.shape[1]), c.decided)
        self._base = np.where(self._decided, c.floor, self._program.input["base_mw"])
        self._step_unit = np.array(m.step_unit, dtype=int)
        self._penalty = self._by_unit(self._program.cost["schedule_slack"], m.scheduled, 0)
        self._reg_column = self._of_product("reg", self._program.column["reg"], 0).astype(int)
        self._choose_products(places)

        self.place = np.full((STATES, *c.floor.shape), -1)
        self._menus: list[Menu] = []
        self._sizes: list[Floats] = []
        self._first = self._next = places + len(self.products)
        steady = self._limits(0)
        for state in range(OFF):
            limits = self._limits(state) if state else steady
            own = limits.differ(steady) if state else ~self._decided | opened.envelope.most_on
            self.place[state] = self.place[0]
            self._add(state, own & (~self._decided | opened.envelope.most_on), limits)
        self._add_off()
        self.corners: Options = options_of(self._menus, self._first, np.concatenate(self._sizes))
        del self._menus

    def complete(self, costs: Floats, softness: float) -> None:
        """Work out the costs of the choices from those before them."""
        costs[self._first - len(self.products) : self._first] = self.products.choose(costs, softness)
        costs[self._first :] = self.corners.choose(costs, softness)

    def _by_unit(self, values: Floats, units: Ints | list[int], otherwise: float) -> Floats:
        whole = np.full(self._opened.c.floor.shape, otherwise, dtype=float)
        whole[:, units] = values
        return whole

    def _of_product(self, name: str, values: Floats, otherwise: float = 0) -> Floats:
        return self._by_unit(values, self._reserves.units[name], otherwise)

    def _choose_products(self, first: int) -> None:
        """A MW that is held for a contingency goes to the product that pays best, or to none."""
        program, c, decided = self._program, self._opened.c, self._decided
        most = {
            name: self._of_product(name, program.upper[name]) * self._reserves.needed for name in CONTINGENCY
        }
        on = {name: (name in SPINNING) & ~c.holds_reserve_off | ~decided for name in CONTINGENCY}
        off = {name: decided & ~on[name] for name in CONTINGENCY}
        menus, count, self._held = [], 0, []
        for allowed, limit in ((on, np.where(decided, c.contingency_mw, np.inf)), (off, c.offline_mw)):
            mw = np.minimum(np.max([most[name] * allowed[name] for name in CONTINGENCY], axis=0), limit)
            choice = np.full(mw.shape, -1)
            choice[mw > 0] = count + np.arange(np.count_nonzero(mw > 0))
            count += int((mw > 0).sum())
            self._held.append((mw.clip(min=0), first + choice))
            for name in (None, *CONTINGENCY):
                where = (mw > 0) & (most[name] * allowed[name] > 0 if name else True)
                column = self._of_product(name, program.column[name]) if name else 0 * mw
                at = column[where].astype(int)[:, None]
                menus.append(Menu(choice[where], np.zeros(len(at)), at, np.full(at.shape, float(bool(name)))))
        self.products = options_of(menus, first, np.full(count, 0.3))

    def _limits(self, state: int) -> _Limits:
        opened, program, c, decided = self._opened, self._program, self._opened.c, self._decided
        m, units = program.model.pyomo, len(decided)
        offered = np.stack([np.bincount(self._step_unit, mw, units) for mw in program.upper["block"]])
        top, schedule = c.near_a_switch(bool(state & 1), bool(state & 2))
        low, high = self._base.copy(), np.minimum(self._base + offered, np.where(decided, top, np.inf))
        high[0] = np.where(decided, np.clip(opened.first_ceiling_mw, low[0], high[0]), high[0])
        low[0] = np.where(decided, np.clip(opened.first_floor_mw, low[0], high[0]), low[0])
        ceiling = (
            self._by_unit(program.input["ceiling_mw"], m.online, np.inf) if self._reserves.needed else np.inf
        )
        return _Limits(
            low,
            high,
            np.where(decided, top if m.alpha == 1 else c.ceiling, ceiling),
            np.where(
                decided, schedule, self._by_unit(program.input["schedule_target"], m.scheduled, -np.inf)
            ),
        )

    def _number(self, state: int, where: Flags, size: Floats) -> Ints:
        self.place[state][where] = self._next + np.arange(np.count_nonzero(where))
        self._next += int(where.sum())
        self._sizes.append(size[where].clip(min=1e-3))
        return np.asarray(self.place[state] - self._first)

    def _add_off(self) -> None:
        mw, place = self._held[1]
        choice, at = self._number(OFF, mw > 0, mw), mw > 0
        terms = np.array([1, 0, 0])
        self._menus.append(Menu(choice[at], 0 * mw[at], np.outer(place[at], terms), np.outer(mw[at], terms)))

    def _add(self, state: int, where: Flags, limits: _Limits) -> None:
        program, c, decided = self._program, self._opened.c, self._decided
        steps = np.bincount(self._step_unit, minlength=len(decided))
        choice = self._number(state, where, (limits.high - limits.low) / (steps + 1))
        reg = self._of_product("reg", program.upper["reg"]) * self._reserves.needed
        reg = np.where(decided, np.minimum(reg, c.reg_mw), reg)
        foot = np.where(decided, c.reg_floor, self._of_product("reg", program.input["floor_mw"]))
        head = np.where(decided, c.reg_ceiling, limits.ceiling)
        for count, regulates in product(np.unique(steps).tolist(), (False, True)):
            at = (where & (steps == count) & ((reg > 0) | (not regulates))).nonzero()
            if not len(at[0]):
                continue
            ends, price = self._curve(at, count)
            low, high, schedule, held = (
                x[at][:, None] for x in (limits.low, limits.high, limits.schedule, self._held[0][0])
            )
            ceiling = (head if regulates else limits.ceiling)[at][:, None]
            knees = [low, high, ends, schedule, ceiling - held]
            corners = (
                _regulating(knees, low, high, held, reg[at][:, None], foot[at][:, None], ceiling)
                if regulates
                else _plain(knees, low, high)
            )
            for mw, reg_mw, kept in corners:
                cell, hour, unit = (each[kept.nonzero()[0]] for each in (np.arange(len(mw)), *at))
                mw, reg_mw = mw[kept], reg_mw[kept]
                cost = self._penalty[hour, unit] * (schedule[cell, 0] - mw).clip(min=0)
                for step in range(count):
                    start, end = ends[cell, step], ends[cell, step + 1]
                    cost += price[cell, step] * (np.clip(mw, start, end) - start)
                reserve = np.clip(ceiling[cell, 0] - mw - reg_mw, 0, held[cell, 0])
                places = [
                    each[hour, unit]
                    for each in (program.column["output"], self._reg_column, self._held[0][1])
                ]
                self._menus.append(
                    Menu(
                        choice[hour, unit],
                        cost,
                        np.column_stack(places),
                        np.column_stack([mw, reg_mw, reserve]),
                    )
                )

    def _curve(self, at: tuple[Ints, ...], count: int) -> tuple[Floats, Floats]:
        """For some hours of units with so many steps: the MW between the steps, and their prices."""
        step = np.searchsorted(self._step_unit, at[1])[:, None] + np.arange(count)
        width, price = (
            each["block"][at[0][:, None], step] for each in (self._program.upper, self._program.cost)
        )
        order = np.argsort(price, axis=1, kind="stable")
        width, price = (np.take_along_axis(each, order, axis=1) for each in (width, price))
        return np.column_stack([self._base[at], width]).cumsum(axis=1), price


def _outputs(knees: list[Floats], low: Floats, high: Floats) -> tuple[Floats, Flags]:
    mw = np.sort(np.clip(np.hstack(knees), low, high), axis=1)
    return mw, np.diff(mw, axis=1, prepend=-np.inf) > _SAME_MW


def _plain(knees: list[Floats], low: Floats, high: Floats) -> Iterator[tuple[Floats, Floats, Flags]]:
    mw, kept = _outputs(knees, low, high)
    yield mw, np.zeros(mw.shape), kept


def _regulating(
    knees: list[Floats], low: Floats, high: Floats, held: Floats, most: Floats, foot: Floats, head: Floats
) -> Iterator[tuple[Floats, Floats, Flags]]:
    """With all the regulation that fits, and with all that leaves the contingency reserve whole."""
    more = [foot + most, head - most, head - most - held, (foot + head) / 2, (foot + head - held) / 2]
    mw, kept = _outputs([*knees, *more], low, high)
    full = np.minimum(most, np.minimum(mw - foot, head - mw))
    yield mw, full, kept & (full > _SAME_MW)
    beside = head - mw - held
    yield mw, beside, kept & (beside > _SAME_MW) & (beside < full - _SAME_MW)
