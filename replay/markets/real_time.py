"""Clear the real-time market of one day, window by window."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from replay.arrays import known
from replay.errors import DayError
from replay.inputs.day import DayInputs
from replay.markets.clearing import Clearing
from replay.markets.recording import Recording
from replay.markets.rule_lists import AIMING, DISPATCH, ELMP
from replay.results.day_result import DayResult, DayState, Unsolved, by_name
from replay.rules.base.outcome import Outcome
from replay.rules.base.rule import Start
from replay.rules.storage import opening_levels

Observer = Callable[[Outcome], None]  # is shown each of the day's own intervals in turn


def solve_day(
    inputs: DayInputs, state: DayState | None = None, observer: Observer | None = None
) -> DayResult:
    """The result depends on the arguments alone, and not on what the process solved before."""
    day = _Day(inputs, state or DayState())
    try:
        return day.solve(observer)
    except DayError as error:
        raise Unsolved(str(error), day.files) from error


class _Day:
    def __init__(self, inputs: DayInputs, state: DayState) -> None:
        self._inputs, self._state = inputs, state
        self._clearings: dict[str, Clearing] = {}
        self._solves = 0
        self.files: dict[str, str] = {}

    def solve(self, observer: Observer | None) -> DayResult:
        inputs, names, recording = self._inputs, self._inputs.fleet.names, Recording(self._inputs)
        carried = np.array([self._state.output_mw.get(name, np.nan) for name in names])
        level = opening_levels(inputs.fleet, self._state.stored_mwh)
        awarded = np.array([self._state.contingency_mw.get(name, 0.0) for name in names])
        of_rules = {
            key: np.array([values.get(name, np.nan) for name in names])
            for key, values in self._state.carried.items()
        }
        start = Start(known(carried, inputs.initial_mw), level, awarded, of_rules)
        for first, periods, kept in self._windows():
            if inputs.actual_mw is not None and inputs.settings.backtest.ramp_from == "actual":
                start = replace(start, output_mw=known(inputs.actual_mw[first], start.output_mw))
            clearing = self._clearing("dispatch", periods)
            try:
                clearing.clear(first, start, kept)
            finally:
                self._write_if_asked(clearing, kept)
            warming_up = first < inputs.kept.start
            pricing = clearing
            if inputs.market.pricing == "elmp" and not warming_up:
                pricing = self._clearing("elmp", periods)
                pricing.clear(first, start, kept)
            for t in range(kept):
                outcome = clearing.dispatch(t)
                if not warming_up:
                    if inputs.market.pricing == "ex-post":
                        self._ex_post(first + t, start, outcome).price(0, outcome)
                    else:
                        pricing.price(t, outcome)
                    recording.add(outcome)
                    if observer:
                        observer(outcome)
                awarded = outcome.reserve_mw[1:].sum(axis=0)
                start = Start(outcome.output_mw, outcome.stored_mwh, awarded, outcome.carried)
        state = DayState(
            output_mw=by_name(names, start.output_mw),
            stored_mwh=by_name(inputs.fleet.table.index[inputs.fleet.stores], start.stored_mwh),
            contingency_mw={name: mw for name, mw in by_name(names, start.contingency_mw).items() if mw},
            carried={key: by_name(names, values) for key, values in start.carried.items()},
        )
        solves = self._solves + sum(clearing.program.solves for clearing in self._clearings.values())
        facts = {"intervals": float(len(inputs.times)), "solves": float(solves)}
        return DayResult(recording.pieces(), state, list(recording.notes), facts, self.files)

    def _windows(self) -> Iterator[tuple[int, int, int]]:
        """Each window's first interval, its length, and how many of its intervals stand."""
        inputs, backtest = self._inputs, self._inputs.settings.backtest
        ahead = backtest.horizon // backtest.interval_minutes if isinstance(backtest.horizon, int) else 0
        together = backtest.horizon == "day"
        for first in range(inputs.kept.start if together else inputs.kept.stop):
            yield first, min(1 + ahead, len(inputs.intervals) - first), 1
        if together:
            yield inputs.kept.start, len(inputs.times), len(inputs.times)

    def _clearing(self, run: str, periods: int) -> Clearing:
        last = self._clearings.get(run)
        if last is None or last.periods != periods:
            self._solves += last.program.solves if last else 0
            self._clearings[run] = Clearing(
                self._inputs, periods, AIMING + (ELMP if run == "elmp" else DISPATCH)
            )
        return self._clearings[run]

    def _ex_post(self, interval: int, start: Start, dispatch: Outcome) -> Clearing:
        """(P3) Clear again, around what the units really gave, for the load that this served."""
        inputs = self._inputs
        assert inputs.actual_mw is not None
        can, epoch = inputs.capability, inputs.offers.epoch[interval]
        on = can.on[epoch] & inputs.topology(interval).priced[inputs.fleet.bus]
        floor, ceiling = can.floor_mw[epoch], can.ceiling_mw[epoch]
        if inputs.market.emergency_limits:
            floor, ceiling = can.emergency_floor_mw[epoch], can.emergency_ceiling_mw[epoch]
        # What a unit gave beyond its limits cannot be cleared, and would pass for a shortage.
        actual = np.clip(known(inputs.actual_mw[interval + 1], dispatch.output_mw), floor, ceiling) * on
        clearing = self._clearing("ex-post", 1)
        clearing.clear(
            interval, replace(start, output_mw=actual), supply_mw=actual.sum() - dispatch.losses_mw
        )
        return clearing

    def _write_if_asked(self, clearing: Clearing, kept: int) -> None:
        inputs = self._inputs
        for interval in range(max(clearing.span.start, inputs.kept.start), clearing.span.start + kept):
            if interval in inputs.to_write:
                from replay.solver.pyomo_route import lp_text  # loads the interface of every solver

                legend = "".join(f"\\ unit {at}: {name!a}\n" for at, name in enumerate(inputs.fleet.names))
                name = inputs.clock(interval).replace(" ", "T").replace(":", "")
                self.files[f"{name}.lp"] = legend + lp_text(clearing.program)
