"""Make one commitment: fill the program, search it, and in an emergency do both again."""

import gc
import time
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from replay.arrays import Flags, Floats, known
from replay.config.settings import Solver
from replay.inputs.capability import Capability
from replay.inputs.day import DayInputs
from replay.inputs.reshaping import flattened, with_columns
from replay.inputs.terms import History
from replay.markets.clearing import Clearing
from replay.markets.day_ahead.by_prices.search import commit_by_prices
from replay.markets.day_ahead.search import Search
from replay.markets.day_ahead.secure import Verdict
from replay.markets.rule_lists import DISPATCH
from replay.rules.balance import in_angles
from replay.rules.base.limits import Sides
from replay.rules.commitment.envelope import Request, envelope_of, flag
from replay.rules.commitment.rule import Commitment

LARGE_FLEET = 10_000  # units x hours. Beyond it, prices are tried before the whole program
_NOTHING_MW = 1e-4
_MARGIN_MW = 1e-3  # on emergency capacity, so that the price is not that of the shortage just beyond it


@dataclass(frozen=True)
class Run:
    """How a search went."""

    stage: str
    first_second: int
    verdict: Verdict
    seconds: float


@dataclass(frozen=True)
class Plan:
    """Arrays are hours x units."""

    history: History  # with nothing unknown
    on: Flags
    regulating: Flags
    output_mw: Floats
    over_mw: Floats  # of emergency capacity
    under_mw: Floats
    short: Flags  # by hour: of energy or reserve
    long: Flags
    runs: list[Run]
    limits: list[Sides]  # by hour: flow limits for the dispatch to begin with

    def of_first(self, units: int) -> "Plan":
        names = ("on", "regulating", "output_mw", "over_mw", "under_mw")
        arrays = {name: getattr(self, name)[:, :units] for name in names}
        return replace(self, history=self.history.of_first(units), **arrays)


def commit(request: Request, stage: str) -> Plan:
    plan = _commit_once(request, stage)
    if plan.on.size > LARGE_FLEET:
        gc.collect()  # its program is in a cycle of references, and would stay beside the next
    inputs, offer = request.inputs, request.inputs.offers.columns
    more = flag(inputs, "emergency_only").any()
    less = False
    if inputs.market.emergency_limits:
        more |= (offer["emergency_max_mw"] > offer["max_mw"])[plan.short].any()
        less = bool((offer["emergency_min_mw"] < offer["min_mw"])[plan.long].any())
    if not ((more and plan.short.any()) or less):
        return plan
    again = _commit_once(replace(request, short=plan.short, long=plan.long), f"{stage} emergency")
    return replace(again, runs=plan.runs + again.runs)


def with_plan(inputs: DayInputs, plan: Plan) -> DayInputs:
    """Hourly inputs under a commitment, with just the emergency capacity that it needs."""
    offer = inputs.offers.columns
    high = np.fmin(offer["max_mw"] + plan.over_mw + _MARGIN_MW, offer["emergency_max_mw"])
    low = np.fmax(offer["min_mw"] - plan.under_mw - _MARGIN_MW, offer["emergency_min_mw"])
    high = np.where(plan.over_mw > _NOTHING_MW, high, offer["max_mw"])
    low = np.where(plan.under_mw > _NOTHING_MW, low, offer["min_mw"])
    planned = with_columns(_stretched(inputs, low, high), committed=plan.on, regulating=plan.regulating)
    hours = plan.history.hours
    return replace(planned, on_before=hours > 0, hours_before=hours, on_after=np.ones(len(hours), dtype=bool))


def _stretched(inputs: DayInputs, least: Floats, most: Floats) -> DayInputs:
    """With other limits, but for a unit that regulates."""
    offer = inputs.offers.columns
    kept = {f"reg_{limit}": known(offer[f"reg_{limit}"], offer[limit]) for limit in ("min_mw", "max_mw")}
    return with_columns(inputs, min_mw=least, max_mw=most, **kept)


def _in_emergency(request: Request) -> tuple[DayInputs, Capability | None]:
    """The inputs with emergency limits in the hours that need them, and the economic limits."""
    inputs, offer = request.inputs, request.inputs.offers.columns
    if request.short is None or request.long is None or not inputs.market.emergency_limits:
        return inputs, None
    most = np.fmax(offer["max_mw"], np.where(request.short[:, None], offer["emergency_max_mw"], np.nan))
    least = np.fmin(offer["min_mw"], np.where(request.long[:, None], offer["emergency_min_mw"], np.nan))
    return _stretched(inputs, least, most), with_columns(inputs, committed=1, regulating=0).capability


def _commit_once(request: Request, stage: str) -> Plan:
    began, (inputs, economic) = time.perf_counter(), _in_emergency(request)
    solver, rules = inputs.settings.solver, inputs.settings.day_ahead
    settings = inputs.settings.model_copy(update={"solver": Solver() if solver.name else solver})
    request = replace(request, inputs=replace(flattened(inputs), settings=settings))
    envelope = envelope_of(request)
    gap, deadline = (
        rules.gap if request.earlier is None else rules.reliability.gap,
        began + rules.time_limit_seconds,
    )
    solved, (over, under) = None, np.zeros((2, *envelope.fallback.shape))
    large = len(envelope.decided) and envelope.fallback.size > LARGE_FLEET
    if large and gap and request.short is None and not in_angles(inputs):
        solved = commit_by_prices(request, envelope, gap, deadline)
    if solved is None or not (solved.verdict.gap <= gap or solved.verdict.timed_out):
        deciding = partial(Commitment, request=request, envelope=envelope, economic=economic)
        clearing = Clearing(envelope.inputs, len(envelope.fallback), (*DISPATCH, deciding))
        clearing.begin(0, request.start)
        solved = Search(clearing, gap, deadline, branches=not large).run(solved)
        stretched, value = clearing.rule(Commitment).c.stretched, clearing.program.value
        over[:, stretched], under[:, stretched] = value["over"], value["under"]
    rates = solved.verdict
    verdict = replace(rates, cost=rates.cost * inputs.hours, shortfall_mwh=rates.shortfall_mwh * inputs.hours)
    run = Run(stage, int(inputs.intervals.starts[0]), verdict, time.perf_counter() - began)
    history = request.history.assuming(solved.was_on, envelope.terms)
    on, regulating, output = solved.on, solved.regulating, solved.output_mw
    return Plan(history, on, regulating, output, over, under, solved.short, solved.long, [run], solved.limits)
