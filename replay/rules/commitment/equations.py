"""Unit commitment, as steps that follow those of the dispatch. Tags name equations in docs/day-ahead.md.

The dispatch takes a unit's least output, its limits and its ramps as inputs. For a unit that is to be
decided, these steps put commitment variables in their place, in the same rows. What depends on the day
before is an input, so that days with the same fleet share one compiled model.
"""

from collections import defaultdict
from math import isfinite
from typing import Any

from pyomo import core as pyo

from replay.rules.commitment.coefficients import Coefficients
from replay.rules.reserves import CONTINGENCY, ONLINE, SPINNING, reserve


def status(m: Any, c: Coefficients) -> None:
    """(C1) A unit starts or stops when its status changes. (C2) Only a unit on line regulates."""
    m.decided, m.choosing = pyo.Set(initialize=c.decided.tolist()), pyo.Set(initialize=c.choosing.tolist())
    m.on, m.start, m.stop = (m.variables(m.decided, bounds=(0, 1)) for _ in range(3))
    m.regulates = m.variables(m.choosing, bounds=(0, 1))
    m.was_on = pyo.Var(m.decided, bounds=(0, 1))

    def switched(m: Any, t: int, g: int) -> Any:
        return m.on[t, g] - (m.on[t - 1, g] if t else m.was_on[g]) == m.start[t, g] - m.stop[t, g]

    m.switched = pyo.Constraint(m.periods, m.decided, rule=switched)
    m.regulates_on = pyo.Constraint(
        m.periods, m.choosing, rule=lambda m, t, g: m.regulates[t, g] <= m.on[t, g]
    )


def _recent(variable: Any, t: int, g: int, hours: float) -> Any:
    return sum(variable[i, g] for i in range(int(max(t - hours + 1, 0)), t + 1))


def run_times(m: Any, c: Coefficients) -> None:
    """(C3) to (C6) Minimum up and down time, maximum run time, and starts in a day."""
    m.up_room, m.down_room, m.run_room, m.starts_room = (m.inputs(m.decided) for _ in range(4))

    def min_up(m: Any, t: int, g: int) -> Any:
        return _recent(m.start, t, g, c.terms.min_up[g]) - m.on[t, g] <= m.up_room[t, g]

    def min_down(m: Any, t: int, g: int) -> Any:
        return _recent(m.stop, t, g, c.terms.min_down[g]) + m.on[t, g] <= m.down_room[t, g]

    def max_run(m: Any, t: int, g: int) -> Any:
        return m.on[t, g] - _recent(m.start, t, g, c.terms.max_run[g]) <= m.run_room[t, g]

    def max_starts(m: Any, t: int, g: int) -> Any:
        return _recent(m.start, t, g, t + 1 - c.day_began[t]) <= m.starts_room[t, g]

    m.min_up = pyo.Constraint(m.periods, m.decided, rule=min_up)
    m.min_down = pyo.Constraint(m.periods, m.decided, rule=min_down)
    m.max_run = pyo.Constraint(
        m.periods, [g for g in m.decided if isfinite(c.terms.max_run[g])], rule=max_run
    )
    ends = [t for t in m.periods if t + 1 == len(m.periods) or c.day_began[t + 1] > t]
    m.max_starts = pyo.Constraint(
        ends, [g for g in m.decided if isfinite(c.terms.max_starts[g])], rule=max_starts
    )


def warm_starts(m: Any, c: Coefficients) -> None:
    """(C8) A start costs as a cold one does, less a saving if it is matched with a recent stop."""
    cost = c.startup_cost
    m.cooling = pyo.Set(initialize=[g for g in m.decided if (cost[2, :, g] > cost[0, :, g]).any()])
    m.first_start = m.variables(m.cooling, bounds=(0, 1))  # matched with the stop before the horizon
    savings = {}
    for g in m.cooling:
        warm, cold = c.terms.cools_after[:, g]
        for t in m.periods:
            for off in range(c.terms.min_down[g], int(min(cold - 1, t)) + 1):
                if saving := cost[2, t, g] - cost[int(off >= warm), t, g]:
                    savings[t, t - off, g] = float(saving)
    m.restart = pyo.Var(list(savings), bounds=(0, 1))
    of_start, of_stop = defaultdict(list), defaultdict(list)
    for (t, stopped, g), match in m.restart.items():
        of_start[t, g].append(match)
        of_stop[stopped, g].append(match)
    m.start_matched = pyo.Constraint(
        m.periods, m.cooling, rule=lambda m, t, g: m.first_start[t, g] + sum(of_start[t, g]) <= m.start[t, g]
    )
    m.stop_matched = pyo.Constraint(list(of_stop), rule=lambda m, t, g: sum(of_stop[t, g]) <= m.stop[t, g])
    m.first_matched = pyo.Constraint(
        m.cooling, rule=lambda m, g: sum(m.first_start[t, g] for t in m.periods) <= 1
    )
    if savings:
        m.savings = pyo.Objective(
            expr=pyo.quicksum(-saving * m.restart[at] for at, saving in savings.items())
        )


def _tops(m: Any, c: Coefficients, t: int, g: int, low: float, high: float, *, ramps_down: bool) -> list[Any]:
    """Upper bounds on the part of a unit's output between `low` and `high`, by how near a start or stop is.

    A run of at least `min_up` hours cannot hold both a start and a stop that are nearer than that, so one
    row can take off what each of them would.
    """

    def cut(reach: float) -> float:
        return float(high - min(max(reach, low), high))

    top, last = (high - low) * m.on[t, g], len(m.periods) - 1
    starting = cut(c.startup[t, g]) * m.start[t, g]
    stopping = cut(c.shutdown[t, g]) * m.stop[t + 1, g] if t < last else 0
    if not c.steady[g] or c.terms.min_up[g] < 2:
        both = t < last and cut(c.startup[t, g]) and cut(c.shutdown[t, g])
        return [top - starting, top - stopping] if both else [top - starting - stopping]
    spare = c.terms.min_up[g] - 2
    for hours in range(1, min(spare, t) + 1):
        if not (mw := cut(c.startup[t, g] + hours * c.rise[t, g])):
            break
        starting, spare = starting + mw * m.start[t - hours, g], spare - 1
    for hours in range(1, min(spare, last - t - 1) + 1 if ramps_down else 0):
        if not (mw := cut(c.shutdown[t, g] + hours * c.fall[t, g])):
            break
        stopping = stopping + mw * m.stop[t + 1 + hours, g]
    return [top - starting - stopping]


def _offers(m: Any, c: Coefficients) -> None:
    """(C9) A unit on line gives its floor, and each block above it as far as a start or a stop allows."""
    for t in m.periods:
        for g in m.decided:
            m.add_to_right_side(m.output_is_offered[t, g], c.floor[t, g] * m.on[t, g])
    m.block_open = pyo.ConstraintList()
    for t, k in zip(*(each.tolist() for each in (c.block_end > c.block_start).nonzero()), strict=True):
        for top in _tops(m, c, t, m.step_unit[k], c.block_start[t, k], c.block_end[t, k], ramps_down=True):
            m.block_open.add(m.block[t, k] <= top)


def _reserves(m: Any, c: Coefficients) -> None:
    """(C10), (C11) Reserve comes from units with the right status, within the limits of that status."""
    m.reserve_open = rows = pyo.ConstraintList()
    for g in m.decided:
        offers = {product for product, units in m.offering.items() if g in units}
        when_off = CONTINGENCY if c.holds_reserve_off[g] else ("offline_sup",)
        spins = bool(offers.intersection(SPINNING)) and not c.holds_reserve_off[g]
        for t in m.periods if offers else ():
            on, floor, ceiling, most = m.on[t, g], c.floor[t, g], c.ceiling[t, g], c.contingency_mw[t, g]
            regulates = m.regulates[t, g] if g in m.choosing else on
            if offers.intersection(when_off):
                barring = [on, *(m.stop[i, g] for i in range(max(t - c.rest[g] + 1, 0), t + 1))]
                for barred in barring if c.waived[g] else [sum(barring)]:
                    rows.add(reserve(m, t, g, when_off) <= c.offline_mw[t, g] * (1 - barred))
            if spins and most < ceiling - floor:
                rows.add(reserve(m, t, g, SPINNING) <= most * on)
            if spins and m.alpha:
                ramped = m.output[t, g] + m.alpha * reserve(m, t, g, SPINNING)
                for top in _tops(m, c, t, g, floor, ceiling, ramps_down=False):
                    rows.add(ramped <= floor * on + top)
            if "reg" in offers:
                rows.add(m.reg[t, g] <= c.reg_mw[t, g] * regulates)
                least = floor * on + (c.reg_floor[t, g] - floor) * regulates
                m.add_to_right_side(m.footroom[t, g], -least)
            if spins or "reg" in offers:
                m.add_to_right_side(
                    m.headroom[t, g], ceiling * on - (ceiling - c.reg_ceiling[t, g]) * regulates
                )


def _ramps(m: Any, c: Coefficients) -> None:
    """(C12) A ramp holds between two hours on line. A start or a stop has its own limit."""
    ramping = sorted(set(m.decided) & set(m.ramping))
    m.first_floor_mw = m.inputs(m.decided, by_period=False)
    m.first_fall = pyo.Constraint(
        m.decided,
        rule=lambda m, g: m.output[0, g] + c.ceiling[0, g] * (1 - m.on[0, g]) >= m.first_floor_mw[g],
    )
    m.regulating_ramp = pyo.ConstraintList()
    for t in range(1, len(m.periods)):
        for g in ramping:
            on, was, start, stop = m.on[t, g], m.on[t - 1, g], m.start[t, g], m.stop[t, g]
            floor, before = c.floor[t, g], c.floor[t - 1, g]
            if isfinite(rise := c.rise[t, g]):
                most = (rise + before) * on - before * was + (c.startup[t, g] - before - rise) * start
                m.add_to_right_side(m.ramp_up[t, g], most)
            if isfinite(fall := c.fall[t, g]):
                most = (fall + floor) * was - floor * on + (c.shutdown[t - 1, g] - floor - fall) * stop
                m.add_to_right_side(m.ramp_down[t, g], most)
        for g in m.choosing:
            change, free = m.output[t, g] - m.output[t - 1, g], 1 - m.regulates[t, g] + m.start[t, g]
            span = c.ceiling[:, g].max() - min(c.floor[:, g].min(), 0)
            for way, slow, usual in ((1, c.reg_rise, c.rise), (-1, c.reg_fall, c.fall)):
                if slow[t, g] < min(usual[t, g], span):
                    m.regulating_ramp.add(way * change <= slow[t, g] + span * free)


def _schedules(m: Any, c: Coefficients) -> None:
    """(C13) A self-schedule binds only a unit that is on line, or that regulates."""
    for t in m.periods:
        for g in set(m.scheduled).intersection(m.decided):
            mw = c.schedule[t, g]
            least = mw * m.on[t, g] - max(mw - c.startup[t, g], 0) * m.start[t, g]
            if t + 1 < len(m.periods):
                least -= max(mw - c.shutdown[t, g], 0) * m.stop[t + 1, g]
            m.add_to_right_side(m.schedule[t, g], -least)
        for g in set(m.held_reg).intersection(m.decided):
            regulates = m.regulates[t, g] if g in m.choosing else m.on[t, g]
            m.add_to_right_side(m.reg_schedule[t, g], -c.reg_schedule[t, g] * regulates)


def emergency_capacity(m: Any, c: Coefficients) -> None:
    """(C14) The MW by which a unit passes its economic limits."""
    m.stretched = pyo.Set(initialize=c.stretched.tolist())
    m.over, m.under = (m.amounts(m.stretched) for _ in range(2))
    m.given_on = m.inputs(m.stretched)

    def on(t: int, g: int) -> Any:
        return m.on[t, g] if g in m.decided else m.given_on[t, g]

    def over(m: Any, t: int, g: int) -> Any:
        held = 0 if c.holds_reserve_off[g] else reserve(m, t, g, ONLINE)
        return m.output[t, g] + held - m.over[t, g] <= c.economic_ceiling[t, g] * on(t, g)

    def under(m: Any, t: int, g: int) -> Any:
        return m.output[t, g] - reserve(m, t, g, ("reg",)) + m.under[t, g] >= c.economic_floor[t, g] * on(
            t, g
        )

    m.over_limit = pyo.Constraint(m.periods, m.stretched, rule=over)
    m.under_limit = pyo.Constraint(m.periods, m.stretched, rule=under)


def commitment(m: Any, c: Coefficients) -> None:
    for step in (status, run_times, warm_starts, _offers, _reserves, _ramps, _schedules, emergency_capacity):
        step(m, c)
