"""The numbers that multiply commitment variables, and so belong to the compiled matrix."""

from dataclasses import dataclass

import numpy as np

from replay.arrays import Flags, Floats, Ints, known
from replay.inputs.capability import Capability
from replay.inputs.status import least_rest
from replay.inputs.terms import Terms, switches
from replay.rules.commitment.envelope import Envelope


@dataclass(frozen=True)
class Coefficients:
    """Arrays are hours x units, or by unit, and are 0 for units that are not decided."""

    decided: Ints
    choosing: Ints
    day_began: Ints  # by hour: the first of its market day
    terms: Terms
    startup_cost: Floats  # warmths x hours x units
    steady: Flags  # its limits never change and no rule gives way, which allows the tightest rows
    holds_reserve_off: Flags  # type I demand response
    floor: Floats
    ceiling: Floats
    startup: Floats
    shutdown: Floats
    rise: Floats  # infinite for no limit
    fall: Floats
    block_start: Floats  # hours x steps, between the floor and the ceiling
    block_end: Floats
    schedule: Floats
    reg_floor: Floats
    reg_ceiling: Floats
    reg_rise: Floats
    reg_fall: Floats
    reg_mw: Floats
    reg_schedule: Floats
    contingency_mw: Floats
    offline_mw: Floats
    rest: Ints  # the hours from a stop in which it holds no reserve
    waived: Flags  # a minimum time gives way
    stretched: Ints  # the units with emergency limits in force
    economic_floor: Floats  # of all units, in an emergency
    economic_ceiling: Floats

    def near_a_switch(self, started: Flags | bool, stopping: Flags | bool) -> tuple[Floats, Floats]:
        """The most output, and the self-schedule, in the hour of a start or that before a stop."""
        top, schedule = self.ceiling, self.schedule
        for limit in (np.where(started, self.startup, np.inf), np.where(stopping, self.shutdown, np.inf)):
            top, schedule = np.minimum(top, limit), schedule - (self.schedule - limit).clip(min=0)
        return top, schedule


def coefficients_of(envelope: Envelope, waived: Flags, economic: Capability | None) -> Coefficients:
    """`waived` is by unit. `economic` holds the limits that emergency ones have replaced."""
    inputs, on, terms, moves = envelope.inputs, envelope.on, envelope.terms, envelope.moves
    fallback, regulating, steps = envelope.fallback, envelope.regulating, inputs.offers.steps
    decided = np.isin(np.arange(len(inputs.fleet)), envelope.decided)

    def own(values: Floats) -> Floats:
        return np.where(decided, values, 0)

    floor, ceiling = own(on.floor_mw), own(on.ceiling_mw)
    floor_before, ceiling_before = (np.vstack([each[:1], each[:-1]]) for each in (floor, ceiling))
    runs_on = fallback & np.vstack([np.zeros_like(decided), fallback[:-1]])
    rise = own(
        np.where(
            runs_on, moves.rise_mw, np.maximum(envelope.minutes * on.up_mw_per_min, floor - ceiling_before)
        )
    )
    fall = own(
        np.where(
            runs_on, moves.fall_mw, np.maximum(envelope.minutes * on.down_mw_per_min, floor_before - ceiling)
        )
    )
    stops_next = np.vstack([switches(fallback[0], fallback)[1][1:], np.zeros_like(decided)])
    shutdown = np.clip(
        np.maximum(on.shutdown_mw, np.where(stops_next, moves.low_mw, -np.inf)), floor, ceiling
    )
    startup = np.clip(on.startup_mw, floor, ceiling)
    constant = [(each == each[-1]).all(axis=0) for each in (floor, ceiling, startup, shutdown, rise, fall)]
    reg_mw = own(regulating.reserve_mw["reg"])
    stretched = np.zeros_like(decided)
    if economic is not None:
        stretched |= ((economic.floor_mw > on.floor_mw) | (economic.ceiling_mw < on.ceiling_mw)).any(axis=0)
    return Coefficients(
        decided=envelope.decided,
        choosing=envelope.choosing,
        day_began=envelope.day_began,
        terms=terms,
        startup_cost=own(envelope.costs.startup),
        steady=np.logical_and.reduce(constant) & ~waived & decided,
        holds_reserve_off=inputs.fleet.having("kind", "demand_response_1"),
        floor=floor,
        ceiling=ceiling,
        startup=startup,
        shutdown=shutdown,
        rise=rise,
        fall=fall,
        block_start=np.clip(steps.start_mw, floor[:, steps.unit], ceiling[:, steps.unit]),
        block_end=np.clip(steps.end_mw, floor[:, steps.unit], ceiling[:, steps.unit]),
        schedule=own(known(on.schedule_mw, on.floor_mw)),
        reg_floor=np.maximum(own(regulating.floor_mw), floor),
        reg_ceiling=np.minimum(own(regulating.ceiling_mw), ceiling),
        reg_rise=own(envelope.minutes * regulating.up_mw_per_min),
        reg_fall=own(envelope.minutes * regulating.down_mw_per_min),
        reg_mw=reg_mw,
        reg_schedule=np.minimum(known(inputs.offers.columns["reg_self_schedule_mw"], 0), reg_mw),
        contingency_mw=own(on.contingency_mw),
        offline_mw=own(envelope.off.contingency_mw),
        rest=np.minimum(
            np.ceil(least_rest(inputs.fleet, inputs.offers) / inputs.hours - 1e-5), terms.min_down
        ).astype(int),
        waived=waived,
        stretched=np.flatnonzero(stretched),
        economic_floor=np.zeros(0) if economic is None else economic.floor_mw,
        economic_ceiling=np.zeros(0) if economic is None else economic.ceiling_mw,
    )
