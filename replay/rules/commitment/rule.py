"""Put commitment variables in the place of the dispatch's given limits, and give them bounds and costs."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from replay.arrays import Flags, Floats, Ints, known
from replay.inputs.capability import PRODUCTS, Capability
from replay.inputs.status import least_rest
from replay.inputs.terms import switches, switching_costs
from replay.rules.balance import Balance
from replay.rules.base.curves import offered_cost
from replay.rules.base.rule import NUDGE_MW, Equations, Rule, Window
from replay.rules.commitment.coefficients import Coefficients, coefficients_of
from replay.rules.commitment.envelope import Envelope, Request, flag
from replay.rules.commitment.equations import commitment
from replay.rules.reserves import ReserveOffers

_SHORTFALL_FACTOR = 100  # on the dispatch's penalties, where a requirement cannot be met in full


class Weighed(Rule[None]):
    """A commitment's weights on the costs of the dispatch. It follows those rules, and is filled once."""

    def __init__(self, window: Window, request: Request) -> None:
        super().__init__(window)
        window.committing, self.request = True, request
        self.offer_scale = (
            1 if request.earlier is None else self.inputs.settings.day_ahead.reliability.offer_scale
        )

    def follow_reach(self) -> None:
        program = self.program
        program.input["demand_mw"] -= self.window.rule(Balance).nudge_mw
        if "required_mw" in program.input:
            program.input["required_mw"] -= NUDGE_MW
        for name in ("block", *PRODUCTS):  # (C15)
            program.cost[name] *= self.offer_scale
        # Requirements count in full: a demand curve only ranks the ways of falling short.
        names = [name for rule in self.window.rules for name in rule.shortfalls]
        self.shortfall_columns = np.concatenate([program.column[name].ravel() for name in names])
        cost = program.cost.flat
        cost[self.shortfall_columns] = _SHORTFALL_FACTOR * cost[self.shortfall_columns].clip(min=1)


class Opened(Weighed):
    """The dispatch with the decided units' limits taken out, ready for their status to be put in."""

    def __init__(
        self, window: Window, request: Request, envelope: Envelope, economic: Capability | None = None
    ) -> None:
        super().__init__(window, request)
        self.envelope, self.rooms = envelope, rooms_for(envelope, envelope.fallback, envelope.history.hours)
        waived = np.asarray(((self.rooms["up_room"] > 0) | (self.rooms["down_room"] > 1)).any(axis=0))
        self.c = coefficients_of(envelope, waived, economic)

    def prepare(self) -> None:
        """A decided unit rests as its stops say, and not as the fallback's do, unless it stopped before."""
        inputs, hours, decided = self.inputs, self.envelope.history.hours, self.c.decided
        off_for = np.arange(self.window.periods)[:, None] - hours
        resting = (hours < 0) & (off_for < least_rest(inputs.fleet, inputs.offers) / inputs.hours - 1e-5)
        self.window.rule(ReserveOffers).resting[:, decided] = resting[:, decided]

    def follow_reach(self) -> None:
        super().follow_reach()
        self._open_dispatch(self.c)
        self._price_hours(self.c)

    def _of_decided(self, name: str, members: Iterable[int], values: Floats | float) -> None:
        """Set an input of the dispatch for the decided units among its members. `values` is by unit."""
        units = np.array(list(members), dtype=int)
        chosen = np.isin(units, self.c.decided)
        self.program.input[name][:, chosen] = np.broadcast_to(values, self.c.floor.shape)[:, units[chosen]]

    def _open_dispatch(self, c: Coefficients) -> None:
        """Take the fallback's limits out of the rows that now hold commitment variables."""
        program, m = self.program, self.program.model.pyomo
        history, on = self.request.history, self.envelope.on
        of_decided = np.isin(m.step_unit, c.decided)
        program.upper["block"][:, of_decided] = (c.block_end - c.block_start)[:, of_decided]
        self._of_decided("base_mw", m.units, 0)
        # With all reserve counted against the ramp, (C11) is the tighter row.
        implied = (m.alpha == 1) & ~np.isin(m.units, list(m.offering["reg"]))
        self._of_decided("ceiling_mw", m.online, np.where(c.holds_reserve_off | implied, np.inf, 0))
        self._of_decided("floor_mw", sorted(m.offering["reg"]), 0)
        self._of_decided("schedule_target", m.scheduled, 0)
        self._of_decided("reg_schedule_target", m.held_reg, 0)

        before = np.where(history.hours > 0, history.output_mw, np.nan)
        starting = (before == 0) & (c.floor[0] > 0)
        highest = np.where(
            starting,
            c.startup[0],
            np.maximum(before + self.envelope.minutes * on.up_mw_per_min[0], c.floor[0]),
        )
        lowest = np.minimum(before - self.envelope.minutes * on.down_mw_per_min[0], c.ceiling[0])
        # A ramp that spans the unit's whole range binds nothing.
        rise = np.where(c.rise < c.ceiling - np.roll(c.floor, 1, axis=0), 0, np.inf)
        fall = np.where(c.fall < np.roll(c.ceiling, 1, axis=0) - c.floor, 0, np.inf)
        rise[0] = known(highest, np.inf)
        self._of_decided("rise_mw", m.ramping, rise)
        self._of_decided("fall_mw", m.ramping, fall)
        self.first_ceiling_mw = known(highest, np.inf)
        self.first_floor_mw = np.where(lowest > c.floor[0], lowest, -np.inf)
        envelope = self.envelope
        self.least_on = envelope.least_on.copy()
        too_high = (envelope.history.hours > 0) & (history.output_mw > c.shutdown[0] + 1e-6)
        self.least_on[0] |= envelope.fallback[0] & too_high

    def _price_hours(self, c: Coefficients) -> None:
        """`running` is the cost of an hour at the floor, and `offset` the cost that has no column."""
        program, envelope, request = self.program, self.envelope, self.request
        inputs, costs, terms, fallback = envelope.inputs, envelope.costs, envelope.terms, envelope.fallback
        hours = np.arange(len(fallback))
        self.running = costs.no_load + offered_cost(inputs.offers, hours, c.floor)
        base = costs.no_load * fallback + offered_cost(inputs.offers, hours, program.input["base_mw"])
        switching = switching_costs(costs, hours, terms, envelope.history.hours, fallback)
        self.offset = float(np.delete(base + switching, c.decided, axis=1).sum())
        if request.earlier is not None:  # (C15) Only what is added counts.
            self.running = np.where(request.earlier, 0, self.running.clip(min=0))
            paid = switching_costs(costs, hours, terms, envelope.history.hours, request.earlier)
            self.offset = -float(paid[:, c.decided].sum())


class Commitment(Opened):
    periods_are_alike = False

    def equations(self) -> Equations:
        return partial(commitment, c=self.c)

    def follow_reach(self) -> None:
        super().follow_reach()
        program, c = self.program, self.c
        for name, room in self.rooms.items():
            program.input[name] = room[:, c.decided]
        program.input.flat[program.model.inputs["first_floor_mw"]] = self.first_floor_mw[c.decided]
        program.input["given_on"] = self.envelope.fallback[:, c.stretched]
        self._bound_status(c)
        self._price_status(c)

    def _bound_status(self, c: Coefficients) -> None:
        program, envelope = self.program, self.envelope
        was_on, unknown = envelope.history.hours > 0, envelope.unknown
        may_stop = np.ones_like(envelope.fallback)
        may_stop[0] = ~unknown
        program.lower["on"], program.upper["on"] = self.least_on[:, c.decided], envelope.most_on[:, c.decided]
        program.upper["start"] = envelope.may_start[:, c.decided]
        program.upper["stop"] = may_stop[:, c.decided]
        program.upper["regulates"] = c.reg_mw[:, c.choosing] > 0
        before = program.model.columns["was_on"]
        program.lower.flat[before] = was_on[c.decided]
        program.upper.flat[before] = (was_on | unknown)[c.decided]

    def _price_status(self, c: Coefficients) -> None:
        program, envelope, running = self.program, self.envelope, self.running
        inputs, costs, terms = envelope.inputs, envelope.costs, envelope.terms
        adder, hours = inputs.settings.day_ahead.emergency_adder, np.arange(len(running))
        if self.request.short is not None:
            running = running + adder * c.ceiling * flag(inputs, "emergency_only") * ~envelope.least_on
            program.cost["over"] = program.cost["under"] = adder
        program.cost["on"], program.cost["stop"] = running[:, c.decided], costs.shutdown[c.decided]
        program.cost["start"] = costs.startup[2][:, c.decided]
        off_since = np.where(envelope.history.hours < 0, hours[:, None] - envelope.history.hours, np.inf)
        first = np.take_along_axis(costs.startup, terms.warmth(off_since)[None], axis=0)[0] - costs.startup[2]
        cooling = list(program.model.pyomo.cooling)
        program.cost["first_start"], program.upper["first_start"] = first[:, cooling], first[:, cooling] < 0


def rooms_for(envelope: Envelope, on: Flags, hours: Floats) -> dict[str, Floats]:
    """The right-hand sides of (C3) to (C6), which are wider where this schedule needs them so."""
    terms, history = envelope.terms, envelope.history
    starts, stops = switches(hours > 0, on)
    hour = np.arange(len(on))[:, None]

    def recent(events: Flags, hours: Floats | Ints) -> Floats:
        total = np.vstack([np.zeros(on.shape[1]), events.cumsum(axis=0)])
        since = np.maximum(hour + 1 - hours, 0).astype(int)
        return np.asarray(total[1:] - np.take_along_axis(total, np.broadcast_to(since, on.shape), axis=0))

    ran = np.where(envelope.unknown, terms.min_up, history.hours)
    today = hour < envelope.inputs.kept.stop
    return {
        "up_room": np.maximum(recent(starts, terms.min_up) - on, 0),
        "down_room": np.maximum(recent(stops, terms.min_down) + on, 1),
        "run_room": np.maximum(on - recent(starts, terms.max_run), (ran > 0) & (ran + hour < terms.max_run)),
        "starts_room": np.maximum(
            recent(starts, hour + 1 - envelope.day_began[:, None]),
            terms.max_starts.clip(max=len(on) + history.starts) - today * history.starts,
        ),
    }
