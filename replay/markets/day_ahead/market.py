"""Clear the day-ahead market: commit, and then dispatch and price with the commitment fixed."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from replay.arrays import Floats
from replay.inputs.bids import Bids, with_bids
from replay.inputs.day import DayInputs
from replay.inputs.day_ahead import DayAheadInputs
from replay.inputs.reshaping import with_columns
from replay.inputs.series import ByBus
from replay.inputs.terms import History
from replay.markets.clearing import Clearing
from replay.markets.day_ahead.commitment import Plan, commit, with_plan
from replay.markets.rule_lists import DISPATCH, ELMP
from replay.rules.base.outcome import Outcome
from replay.rules.base.rule import MakeRule
from replay.rules.commitment.envelope import Request
from replay.rules.flow_limits import FlowLimits
from replay.solver.by_period import start_by_period


@dataclass(frozen=True)
class Cleared:
    """The market's outcome. Only `outcomes` hold the bids' pools, after the units."""

    inputs: DayInputs  # under the commitment, with economic limits
    plan: Plan  # for the day and its look-ahead, with the dispatch's output
    bids: Bids
    awards: Floats  # by step of the bids
    outcomes: list[Outcome]  # for the day's own hours

    def awarded(self, *kinds: str) -> ByBus:
        """What bids of some kinds put into each bus."""
        return self.bids.injected(self.awards * self.bids.steps["kind"].isin(kinds).to_numpy())


@dataclass(frozen=True)
class Awards:
    """The part of that outcome which takes solving."""

    plan: Plan
    of_bids: Floats
    outcomes: list[Outcome]

    def cleared(self, ahead: DayAheadInputs) -> Cleared:
        inputs = with_columns(ahead.market, committed=self.plan.on, regulating=self.plan.regulating)
        return Cleared(inputs, self.plan, ahead.bids, self.of_bids, self.outcomes)


def clear_day_ahead(ahead: DayAheadInputs, history: History) -> Awards:
    units, hours = len(ahead.market.fleet), ahead.market.kept.stop
    inputs = with_bids(ahead.market, ahead.bids)
    history = history.with_more_units(len(inputs.fleet))
    request = Request(inputs, history, inputs.settings.day_ahead.lead_hours)
    plan = commit(request, "day-ahead")
    planned = with_plan(inputs, plan)

    def cleared(rules: Iterable[MakeRule]) -> Clearing:
        clearing = Clearing(planned, len(plan.on), rules)
        clearing.begin(0, request.start)
        clearing.rule(FlowLimits).expect(plan.limits)
        clearing.before_solve()
        start_by_period(clearing.program)
        clearing.solve(hours)
        return clearing

    clearing = cleared(DISPATCH)
    pricing = cleared(ELMP) if inputs.market.pricing == "elmp" else clearing
    output = np.array(clearing.program.value["output"])
    own = replace(plan, output_mw=output).of_first(units)
    economic = with_columns(ahead.market, committed=own.on, regulating=own.regulating)
    outcomes = [_against(economic, pricing.price(t, clearing.dispatch(t)), t) for t in range(hours)]
    return Awards(own, ahead.bids.awards(output[:, units:]), outcomes)


def _against(economic: DayInputs, dispatch: Outcome, hour: int) -> Outcome:
    """The dispatch took emergency capacity as its own. Record it against the limits that were offered."""
    can, names = economic.capability, economic.fleet.names
    output = dispatch.output_mw[: len(names)]
    beyond = np.abs(output - np.clip(output, can.floor_mw[hour], can.ceiling_mw[hour])) * can.on[hour]
    beyond *= economic.topology(hour).priced[economic.fleet.bus]
    dispatch.violations[:] = [row for row in dispatch.violations if row[0] != "emergency"]
    dispatch.violate("emergency", names, beyond)
    return dispatch
