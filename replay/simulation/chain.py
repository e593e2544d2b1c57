"""One market day from start to end: day-ahead market, reliability commitment, real time and settlement."""

from dataclasses import replace

import numpy as np

from replay.arrays import known
from replay.inputs.day import DayInputs
from replay.inputs.day_ahead import DayAheadInputs
from replay.markets.day_ahead.commitment import Run
from replay.markets.day_ahead.handover import after_day_ahead
from replay.markets.day_ahead.market import Cleared, clear_day_ahead
from replay.markets.day_ahead.reliability import Schedule, as_cleared, day_before, within_day
from replay.markets.day_ahead.state import closing_state, history_of
from replay.markets.real_time import solve_day
from replay.results.day_result import DayResult, DayState, by_name
from replay.settlement.books import Books
from replay.simulation.day_ahead_tables import commitment_tables, market_tables
from replay.simulation.loading import MarketDay


def solve_markets(day: MarketDay, state: DayState | None = None) -> DayResult:
    state = state or DayState()
    if day.day_ahead:
        result = _with_day_ahead(day.inputs, day.day_ahead, state)
    elif day.inputs.settings.settles:
        books = Books(day.inputs, None, state)
        result = books.closed(solve_day(day.inputs, state, books.real_time(day.inputs).add))
    else:
        result = solve_day(day.inputs, state)
    return replace(result, notes=list(dict.fromkeys([*day.notes, *result.notes])))


def _with_day_ahead(inputs: DayInputs, ahead: DayAheadInputs, state: DayState) -> DayResult:
    settings = inputs.settings
    cleared = clear_day_ahead(ahead, history_of(ahead.market, state))
    commits = settings.market.commitment == "day-ahead" and not settings.day_ahead.alone
    schedule = _for_reliability(ahead, cleared) if commits else as_cleared(cleared)

    books, hours = Books(inputs, cleared, state), cleared.inputs.kept.stop
    if settings.day_ahead.alone:
        stores = [inputs.fleet.names[unit] for unit in inputs.fleet.stores]
        result = DayResult({}, DayState(stored_mwh=by_name(stores, cleared.outcomes[-1].stored_mwh)))
    else:
        committed = after_day_ahead(inputs, cleared, schedule) if commits else inputs
        result = solve_day(committed, state, books.real_time(committed).add)

    closing = books.closing_hours
    planned = np.where(cleared.plan.on, cleared.plan.output_mw, cleared.inputs.capability.floor_mw)[hours - 1]
    carried = closing_state(inputs, closing, known(planned, 0) * (closing > 0), schedule.on[hours:])
    pieces = {**result.pieces, **market_tables(cleared), **commitment_tables(cleared, schedule)}
    notes = [*result.notes, *(note for each in cleared.outcomes for note in each.notes)]
    facts = {
        "commitment_gap": max(run.verdict.gap for run in schedule.runs),
        "commitment_seconds": round(sum(run.seconds for run in schedule.runs), 3),
    }
    state = result.state.model_copy(update={"day_ahead": carried})
    notes += _notes(schedule.runs)
    return books.closed(DayResult(pieces, state, notes, result.facts | facts, result.files))


def _for_reliability(ahead: DayAheadInputs, cleared: Cleared) -> Schedule:
    schedule = as_cleared(cleared)
    if ahead.market.settings.day_ahead.reliability.enabled:
        schedule = day_before(ahead.forecast, cleared, schedule)
    return within_day(ahead.within_day, cleared, schedule) if ahead.within_day else schedule


def _notes(runs: list[Run]) -> list[str]:
    return [
        f"The {run.stage} commitment stopped at its time limit, with a gap of {run.verdict.gap:.2%}."
        for run in runs
        if run.verdict.timed_out
    ]
