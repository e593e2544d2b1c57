"""One market day from start to end: day-ahead market, reliability commitment, real time and settlement."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from replay.arrays import known
from replay.digest import digest
from replay.inputs.day_ahead import DayAheadInputs, commits
from replay.markets.day_ahead.commitment import Run
from replay.markets.day_ahead.handover import after_day_ahead
from replay.markets.day_ahead.look_ahead import look_ahead
from replay.markets.day_ahead.market import Cleared, clear_day_ahead
from replay.markets.day_ahead.reliability import Schedule, as_cleared, day_before, within_day
from replay.markets.day_ahead.state import closing_state, history_of
from replay.markets.real_time import solve_day
from replay.results.day_result import DayResult, DayState, by_name
from replay.settlement.books import Books
from replay.simulation.day_ahead_tables import commitment_tables, market_tables
from replay.simulation.keeping import kept
from replay.simulation.loading import DAY_AHEAD, RELIABILITY, MarketDay, early_steps

_Done = TypeVar("_Done")


def solve_markets(day: MarketDay, state: DayState | None = None) -> DayResult:
    state = state or DayState()
    if day.day_ahead:
        result = _with_day_ahead(day, state)
    elif day.inputs.settings.settles:
        books = Books(day.inputs, None, state)
        result = books.closed(solve_day(day.inputs, state, books.real_time(day.inputs).add))
    else:
        result = solve_day(day.inputs, state)
    return replace(result, notes=list(dict.fromkeys([*day.notes, *result.notes])))


def solve_step(day: MarketDay, state: DayState | None, step: str) -> tuple[Cleared, Schedule]:
    """The markets as far as one of the `early_steps`. Those that are kept are not solved again."""
    ahead, steps = day.day_ahead, early_steps(day.inputs.settings)
    assert ahead is not None
    history = history_of(ahead.market, state or DayState())

    def once(name: str, work: Callable[[], _Done]) -> _Done:
        if day.kept_in is None or name not in steps:
            return work()
        return kept(day.kept_in / f"{name}.npz", digest(day.step_fingerprints[name], history), work)

    cleared = once(DAY_AHEAD, partial(clear_day_ahead, ahead, history)).cleared(ahead)
    if step == DAY_AHEAD or step not in steps:
        return cleared, as_cleared(cleared)
    return cleared, once(RELIABILITY, partial(_for_reliability, ahead, cleared))


def _with_day_ahead(day: MarketDay, state: DayState) -> DayResult:
    inputs, settings = day.inputs, day.inputs.settings
    cleared, schedule = solve_step(day, state, RELIABILITY)

    books, hours = Books(inputs, cleared, state), cleared.inputs.kept.stop
    if settings.day_ahead.alone:
        stores = [inputs.fleet.names[unit] for unit in inputs.fleet.stores]
        result = DayResult({}, DayState(stored_mwh=by_name(stores, cleared.outcomes[-1].stored_mwh)))
    else:
        committed = after_day_ahead(inputs, cleared, schedule) if commits(settings) else inputs
        result = solve_day(committed, state, books.real_time(committed).add)

    closing = books.closing_hours
    planned = np.where(cleared.plan.on, cleared.plan.output_mw, cleared.inputs.capability.floor_mw)[hours - 1]
    tomorrow = np.vstack([schedule.by_hour(schedule.on)[hours:].any(axis=1), schedule.beyond])
    carried = closing_state(inputs, closing, known(planned, 0) * (closing > 0), tomorrow)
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
    if ahead.within_day:
        schedule = within_day(ahead.within_day, cleared, schedule)
    return look_ahead(ahead.look_ahead, cleared, schedule) if ahead.look_ahead else schedule


def _notes(runs: list[Run]) -> list[str]:
    return [
        f"The {run.stage} commitment stopped at its time limit, with a gap of {run.verdict.gap:.2%}."
        for run in runs
        if run.verdict.timed_out
    ]
