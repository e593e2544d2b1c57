"""Find the prices that prove most, round what the units choose at them, and dispatch the result."""

import gc
import time
from dataclasses import dataclass, replace
from functools import partial
from typing import cast

import numpy as np

from replay.arrays import Flags, Floats, Ints
from replay.errors import DayError
from replay.inputs.reshaping import with_columns
from replay.inputs.terms import switches
from replay.markets.clearing import Clearing
from replay.markets.day_ahead.by_prices.dual import Dual, Unsuited
from replay.markets.day_ahead.by_prices.mending import costs_in, mended
from replay.markets.day_ahead.by_prices.schedules import Schedules
from replay.markets.day_ahead.secure import Secure, Solved, enforce, gap_of
from replay.markets.rule_lists import DISPATCH
from replay.rules.base.curves import offered_cost
from replay.rules.base.limits import Sides
from replay.rules.commitment.coefficients import Coefficients
from replay.rules.commitment.envelope import Envelope, Request
from replay.rules.commitment.rule import Opened, Weighed
from replay.rules.flow_limits import FlowLimits
from replay.rules.reserves import ReserveOffers
from replay.solver.by_period import start_by_period
from replay.solver.program import Program, Solver

# Softness is a share of the level of prices.
_FIRST_SOFTNESS, _LAST_SOFTNESS = 0.05, 0.003
_STRETCHES = (0.7, 0.85, 1, 1.2, 1.5, 4)  # of the first prices, which fill the pool
_STEPS, _MOST_ROUNDS, _LOSS_ROUNDS = 20, 40, 4
_BATCH, _MOST_BATCHES = 0.4, 10  # the share of the doubt that is rounded at once
_ATTEMPTS, _SETTLING_ROUNDS, _MENDINGS = 3, 3, 8
_NOTHING_MWH = 1e-4
_REGULATES_SHARE = 0.05  # of what the unit could give


def commit_by_prices(request: Request, envelope: Envelope, gap: float, deadline: float) -> Solved | None:
    """The best that it finds, which may miss the gap but meets every requirement."""
    try:
        found = _Search(request, envelope, gap, deadline).run()
    except Unsuited:
        return None
    if (first := _dispatched(found, found.on, found.limits)) is None:
        return None
    (best, costs), adding, failures = first, True, 0
    for _ in range(_MENDINGS):
        good = best.verdict.gap <= gap / (1 if failures else 2) and best.verdict.shortfall_mwh < _NOTHING_MWH
        if good or failures == 2 or time.perf_counter() > deadline:
            break
        on = mended(best.on, found.schedules, found.costs, costs, best.objective - best.bound, adding=adding)
        tried = None if np.array_equal(on, best.on) else _dispatched(found, on, best.limits)
        if tried and tried[0].objective < best.objective:
            (best, costs), failures = tried, 0
        else:
            adding, failures = not adding, failures + 1
    if best.verdict.shortfall_mwh >= _NOTHING_MWH:  # only the whole program can show that it is unavoidable
        return None
    if best.verdict.gap > gap and time.perf_counter() > deadline:
        return replace(best, verdict=replace(best.verdict, timed_out=True))
    return best


@dataclass(frozen=True)
class _Found:
    """Arrays are hours x units."""

    on: Flags
    may_regulate: Flags
    limits: list[Sides]
    schedules: Schedules
    costs: Floats  # at the prices that prove most
    bound: float


def _dispatched(found: _Found, on: Flags, limits: list[Sides]) -> tuple[Solved, Floats] | None:
    """What a commitment really costs, under every rule, and the costs at its prices."""
    gc.collect()  # the last window and its rules refer to each other, and are large
    opened, hours, regulating = (
        found.schedules.opened,
        found.schedules.history(on).hours,
        found.may_regulate & on,
    )
    inputs = with_columns(opened.inputs, committed=on, regulating=regulating)
    inputs = replace(
        inputs, on_before=hours > 0, hours_before=hours * inputs.hours, given_capability=inputs.capability
    )
    clearing = Clearing(inputs, len(on), (*DISPATCH, partial(Weighed, request=opened.request)))
    clearing.begin(0, opened.request.start)
    clearing.rule(FlowLimits).expect(limits)
    _as_in_the_program(clearing.program, opened.c, hours > 0, on)
    clearing.before_solve()
    start_by_period(clearing.program)
    secure = Secure(clearing, from_scratch=False)
    try:
        secure.solve()
    except DayError:  # a hard row, which another commitment may meet
        return None
    least, counted = (
        offered_cost(inputs.offers, np.arange(len(on)), mw)
        for mw in (clearing.program.input["base_mw"], opened.program.input["base_mw"] + opened.c.floor * on)
    )
    objective = secure.cost() + opened.offset + float(found.schedules.own_cost(on).sum())
    objective += opened.offer_scale * float((least - counted).sum())
    gap = gap_of(objective, found.bound, secure.penalties())
    solved = secure.solved((hours > 0, on, regulating), objective, found.bound, gap, timed_out=False)
    return solved, costs_in(clearing, found.schedules, found.costs)


def _as_in_the_program(program: Program, c: Coefficients, was_on: Flags, on: Flags) -> None:
    """(C11) and (C13) can ask more of a unit than the dispatch does, above all near a start or a stop."""
    m, (starts, stops) = program.model.pyomo, switches(was_on, on)
    top, schedule = c.near_a_switch(starts, np.vstack([stops[1:], np.zeros_like(stops[0])]))
    running = on & np.isin(np.arange(len(was_on)), c.decided)
    target, ceiling = program.input["schedule_target"], program.input["ceiling_mw"]
    target[:] = np.where(running[:, m.scheduled], schedule[:, m.scheduled], target)
    top = top if m.alpha else c.ceiling
    ceiling[:] = np.where(running[:, m.online], np.minimum(ceiling, top[:, m.online]), ceiling)
    floor, regulating = program.input["floor_mw"], sorted(m.offering["reg"])
    floor[:] = np.where(running[:, regulating], np.maximum(floor, c.floor[:, regulating]), floor)


class _Unsolved(Clearing):
    """Its rules fill a program and add rows to it, but no solver holds a copy."""

    def _solver(self, program: Program) -> Solver:
        return cast(Solver, None)


class _Search:
    def __init__(self, request: Request, envelope: Envelope, gap: float, deadline: float) -> None:
        opening = partial(Opened, request=request, envelope=envelope)
        clearing = _Unsolved(envelope.inputs, len(envelope.fallback), (*DISPATCH, opening))
        clearing.begin(0, request.start)
        clearing.before_solve()
        self._clearing, self._gap, self._deadline = clearing, gap, deadline
        self._opened = clearing.rule(Opened)
        self._dual = Dual(self._opened)
        self._schedules, self._bound = self._dual.schedules, -np.inf
        self._everyone = np.ones(len(self._schedules.units), dtype=bool)

    @property
    def _late(self) -> bool:
        return time.perf_counter() > self._deadline

    def run(self) -> _Found:
        self._find_prices()
        dual, free, best = self._dual, self._everyone, None
        costs = dual.exact_costs()
        for _ in range(_ATTEMPTS):
            on = self._round(free)
            estimate = dual.estimate()
            if best is None or estimate < best[0]:
                best = (
                    estimate,
                    on,
                    self._may_regulate(),
                    self._clearing.rule(FlowLimits).sides(dual.lately_priced),
                )
            if gap_of(best[0], self._bound, 0) <= 0.8 * self._gap or self._late:
                break
            free = self._regretful()
        assert best is not None
        added = self._opened.program.added
        added.drop(added.ids)  # to spare memory
        return _Found(*best[1:], self._schedules, costs, self._bound)

    def _step(self, steps: int, free: Flags, *, losses: bool = False) -> None:
        """Improve the prices, pool the free units' best schedules, and add the rows that are violated."""
        dual = self._dual
        dual.improve(self._softness * dual.level, steps)
        if free.any():
            self._bound = max(self._bound, dual.look(free))
        dual.publish()
        enforce(self._clearing, losses=losses)
        self._clearing.before_solve()
        dual.take_rows()

    def _find_prices(self) -> None:
        # Reliability pays far more for capacity, in the hours that lack it, than for energy in the rest.
        self._softness = _FIRST_SOFTNESS * max(self._dual.peak / self._dual.level, 1) ** (
            self._opened.offer_scale < 1
        )
        for stretch in _STRETCHES:
            self._dual.look(self._everyone, stretch)
        for rounds in range(_MOST_ROUNDS):
            before, losses = (
                self._bound,
                rounds < _LOSS_ROUNDS and self._clearing.inputs.market.losses == "marginal",
            )
            self._step(_STEPS, self._everyone, losses=losses)
            if losses:  # the rows have moved since
                self._bound = -np.inf
            gain = gap_of(self._bound, before, 0)
            if self._late or (self._softness <= _LAST_SOFTNESS and gain < self._gap / 50):
                return
            if gain < min(self._softness, _FIRST_SOFTNESS) / 10:
                self._softness = max(self._softness / 2.6, _LAST_SOFTNESS)

    def _round(self, free: Flags) -> Flags:
        """Fix the free units' schedules, the largest first, so that the rest can make up for them."""
        schedules, free = self._schedules, free.copy()
        schedules.allow(free[schedules.pool.choice] | schedules.allowed)
        if not free.all():
            for _ in range(2):
                self._step(_STEPS, free)
        for batch in range(_MOST_BATCHES + 1):
            self._dual.improve(self._softness * self._dual.level, 0)
            pool = schedules.pool
            likely = np.add.reduceat(pool.share[:, None] * schedules.on, pool.firsts)
            doubt = np.minimum(likely, 1 - likely).sum(axis=1) * schedules.size * free
            order = np.argsort(-schedules.size, kind="stable")
            order = order[free[order]]
            if batch < _MOST_BATCHES and doubt.sum() > 0.05 * schedules.size[free].min():
                order = order[: doubt[order].cumsum().searchsorted(_BATCH * doubt.sum()) + 1]
            allowed = schedules.allowed & ~np.isin(pool.choice, order)
            allowed[self._choose(order, likely)] = True
            schedules.allow(allowed)
            free[order] = False
            if not free.any():
                break
            self._step(_STEPS // 2, free)
        for _ in range(_SETTLING_ROUNDS):
            before = self._dual.estimate()
            self._step(_STEPS, free)
            if gap_of(self._dual.estimate(), before, 0) < self._gap / 50:
                break
        on = self._opened.envelope.fallback.copy()
        on[:, schedules.units] = schedules.on[schedules.allowed].T
        return on

    def _choose(self, units: Ints, likely: Floats) -> list[int]:
        """A likely schedule for each, such that together they keep near the capacity that was expected."""
        schedules, pool = self._schedules, self._schedules.pool
        surplus, chosen, ends = np.zeros(likely.shape[1]), [], np.r_[pool.firsts[1:], len(pool.share)]
        for unit in units.tolist():
            own = slice(pool.firsts[unit], ends[unit])
            after = surplus + schedules.size[unit] * (schedules.on[own] - likely[unit])
            miss = np.where(after < 0, 3 * after**2, after**2).sum(axis=1)
            best = int(np.where(pool.share[own] > 0.1 * pool.share[own].max(), miss, np.inf).argmin())
            surplus = after[best]
            chosen.append(own.start + best)
        return chosen

    def _regretful(self) -> Flags:
        return self._dual.regrets() > 1e-6

    def _may_regulate(self) -> Flags:
        """A unit that pays for regulating does so only where it is expected to hold regulation."""
        reserves, c = self._clearing.rule(ReserveOffers), self._opened.c
        able = (self._opened.envelope.regulating.reserve_mw["reg"] > 0) & reserves.needed
        held = np.zeros(able.shape)
        held[:, reserves.units["reg"]] = self._clearing.program.value["reg"]
        able[:, c.choosing] &= (held > _REGULATES_SHARE * c.reg_mw)[:, c.choosing]
        return np.asarray(able)
