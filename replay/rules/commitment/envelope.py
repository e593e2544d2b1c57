"""What is open to a commitment: who is to be decided, in which hours, and how far rules must give way.

Must-run hours and outages can contradict a unit's minimum times or its ramp. So one schedule is walked out
first, the `fallback`, which keeps every rule that it can. Each rule is then loosened by what that schedule
breaks it by, and the program always has a solution.
"""

from dataclasses import dataclass, replace

import numpy as np

from replay.arrays import Flags, Ints, known
from replay.inputs.capability import Capability
from replay.inputs.day import DayInputs
from replay.inputs.requirements import read_requirements
from replay.inputs.reshaping import with_columns
from replay.inputs.terms import Costs, History, Terms, costs_of, hours_before, terms_of
from replay.rules.base.reach import Reach, Status, reach
from replay.rules.base.rule import Start

_ALWAYS_ON = ("intermittent", "storage", "external", "bid")


@dataclass(frozen=True)
class Request:
    """One commitment to make. Arrays are hours x units.

    Where periods are shorter, every "hour" of a commitment is a period, in `history` too.
    """

    inputs: DayInputs  # with an epoch for each period
    history: History
    lead_hours: float  # from the decision to the first hour
    earlier: Flags | None = None  # a commitment to add to, which makes this one for reliability
    addable: Flags | None = None  # by unit; by default, all
    held: Flags | None = None  # the status of those that are not, if it is not `earlier`
    short: Flags | None = None  # by hour: where emergency maximums and units may be used
    long: Flags | None = None

    @property
    def start(self) -> Start:
        return Start(self.history.output_mw, self.history.stored_mwh, np.zeros(len(self.inputs.fleet)))


@dataclass(frozen=True)
class Envelope:
    """Arrays are hours x units."""

    inputs: DayInputs  # with the fallback's commitment, and every reserve that a decided unit could hold
    terms: Terms
    costs: Costs
    history: History  # as the fallback assumes it
    unknown: Flags  # by unit: whether it was on line before the horizon is not known
    decided: Ints  # the units that have commitment variables
    choosing: Ints  # those of them that pay for regulating with other limits or a slower ramp
    fallback: Flags
    least_on: Flags
    most_on: Flags
    may_start: Flags
    on: Capability  # on line, and for `choosing` units not regulating
    off: Capability
    regulating: Capability
    moves: Reach  # under the fallback

    @property
    def minutes(self) -> float:
        return self.inputs.intervals.seconds / 60

    @property
    def day_began(self) -> Ints:
        """By hour: the first of its market day."""
        hour, tomorrow, a_day = (
            np.arange(len(self.fallback)),
            self.inputs.kept.stop,
            round(24 / self.inputs.hours),
        )
        return np.where(hour < tomorrow, 0, hour - (hour - tomorrow) % a_day)


def flag(inputs: DayInputs, column: str) -> Flags:
    """A flag that only day-ahead offers have."""
    return np.broadcast_to(inputs.offers.columns.get(column, 0) == 1, inputs.offers.available_mw.shape)


def connected(inputs: DayInputs) -> Flags:
    return np.array([inputs.topology(t).priced[inputs.fleet.bus] for t in range(len(inputs.intervals))])


def envelope_of(request: Request) -> Envelope:
    inputs, fleet = request.inputs, request.inputs.fleet
    terms, costs, minutes = terms_of(fleet, inputs.hours), costs_of(inputs.offers, fleet), 60 * inputs.hours
    # The objective adds up rates in $/h, so what is paid once counts as the rate over one period.
    costs = replace(costs, startup=costs.startup / inputs.hours, shutdown=costs.shutdown / inputs.hours)
    available = (inputs.offers.available_mw > 0) & connected(inputs)
    qualified = np.isfinite(inputs.offers.columns["reg_price"]) & bool(inputs.read(read_requirements).names)
    plain, off, regulating = (
        with_columns(inputs, committed=on, regulating=regulates).capability
        for on, regulates in ((1, 0), (0, 0), (1, qualified))
    )
    standing = ~_matters(inputs, terms, costs, plain, off, available)  # on line whenever available
    forced = flag(inputs, "must_run") | fleet.having("must_run", True) | standing
    if request.earlier is not None:
        forced = forced | request.earlier
    if request.short is None or not request.short.any():
        available = available & (forced | ~flag(inputs, "emergency_only"))
    forced = forced & available

    was_on = request.history.hours > 0
    unknown = np.isnan(request.history.hours)
    history = request.history.assuming(forced[0], terms)
    fallback = walk(forced, available, terms, history, plain, minutes)
    owed, resting = _carried_over(terms, history, available, fallback)
    least, most = forced | owed, available & ~resting
    if request.addable is not None:
        held = request.earlier if request.held is None else request.held
        assert held is not None
        least, most, fallback = (
            np.where(request.addable, each, held & available) for each in (least, most, fallback)
        )
    may_start = fallback | _has_notice(request, terms, was_on)

    slower = (regulating.up_mw_per_min < plain.up_mw_per_min) | (
        regulating.down_mw_per_min < plain.down_mw_per_min
    )
    differs = (regulating.floor_mw != plain.floor_mw) | (regulating.ceiling_mw != plain.ceiling_mw)
    choosing = ((differs | slower) & most).any(axis=0)
    decided = (least != most).any(axis=0) | choosing
    fixed = with_columns(inputs, committed=fallback, regulating=qualified & ~choosing)
    on = with_columns(fixed, committed=1).capability
    opened = replace(
        fixed,
        on_before=history.hours > 0,
        hours_before=history.hours * inputs.hours,
        on_after=np.ones(len(fleet), dtype=bool),
        given_capability=_opened(fixed.capability, on, off, regulating, decided),
    )
    status = np.vstack([opened.on_before, fallback, opened.on_after])
    epochs = np.r_[0, np.arange(len(fallback)), len(fallback) - 1]
    moves = reach(
        on,
        Status(epochs, status, history.output_mw),
        on.floor_mw * fallback,
        on.ceiling_mw * fallback,
        minutes,
    )
    return Envelope(
        opened,
        terms,
        costs,
        history,
        unknown,
        np.flatnonzero(decided),
        np.flatnonzero(choosing),
        fallback,
        least,
        most,
        may_start,
        on,
        off,
        regulating,
        moves,
    )


def _matters(
    inputs: DayInputs, terms: Terms, costs: Costs, on: Capability, off: Capability, available: Flags
) -> Flags:
    """By unit: whether anything could be gained by keeping it off line, or a rule could keep it so."""
    hourly = (
        (on.floor_mw > 0)
        | (on.ceiling_mw < 0)
        | (costs.no_load != 0)
        | (costs.startup[-1] > 0)
        | (off.reserve_mw["offline_sup"] > 0)
        | flag(inputs, "emergency_only")
    )
    ruled = np.isfinite(terms.max_run) | np.isfinite(terms.max_starts) | (terms.notice[-1] > 0)
    ruled |= terms.min_down > 1
    return np.asarray(((hourly & available).any(axis=0) | ruled) & ~inputs.fleet.having("kind", *_ALWAYS_ON))


def walk(
    forced: Flags,
    available: Flags,
    terms: Terms,
    history: History,
    can: Capability | None = None,
    minutes: float = 60,
) -> Flags:
    """The least that a unit must be on line, given the hours in which it is `forced` to be.

    It stays on for its minimum run, through a pause that is too short to stop for, and with `can`, until it
    has ramped down.
    """
    until_forced = np.full((len(forced) + 1, forced.shape[1]), np.inf)
    for t in reversed(range(len(forced))):
        until_forced[t] = np.where(forced[t], 0, np.where(available[t], until_forced[t + 1] + 1, np.inf))
    on, hours, low = np.zeros_like(forced), history.hours, known(history.output_mw, -np.inf)
    for t in range(len(forced)):
        stays = (hours < terms.min_up) | (until_forced[t] < terms.min_down)
        if can is not None:
            before = max(t - 1, 0)
            stays |= low > np.maximum(can.shutdown_mw[before], can.floor_mw[before]) + 1e-6
            lower = np.where(hours > 0, low - minutes * can.down_mw_per_min[t], -np.inf)
            low = np.clip(lower, can.floor_mw[t], can.ceiling_mw[t])
        on[t] = available[t] & (forced[t] | ((hours > 0) & stays))
        hours = hours_before(hours, on[t : t + 1])[1]
    return on


def _carried_over(terms: Terms, history: History, available: Flags, fallback: Flags) -> tuple[Flags, Flags]:
    """The hours that are still owed of a minimum run, and of a minimum rest."""
    hour, hours = np.arange(len(available))[:, None], history.hours
    owed = (hours > 0) & (hour < terms.min_up - hours) & np.logical_and.accumulate(available)
    resting = (hours < 0) & (hour < terms.min_down + hours) & np.logical_and.accumulate(~fallback)
    return owed, resting


def _has_notice(request: Request, terms: Terms, was_on: Flags) -> Flags:
    """(C7) A start is taken to be as cold as it could be in that hour."""
    hour = np.arange(len(request.inputs.intervals))[:, None]
    longest_off = hour + np.where(was_on, 0, -known(request.history.hours, -np.inf))
    notice = np.take_along_axis(terms.notice, terms.warmth(np.minimum(longest_off, 1e9)), axis=0)
    return np.asarray(
        (hour + request.lead_hours / request.inputs.hours >= notice - 1e-9)
        | (hour >= request.history.notified)
    )


def _opened(
    fixed: Capability, on: Capability, off: Capability, regulating: Capability, decided: Flags
) -> Capability:
    reserve_mw = {
        product: np.where(decided, np.maximum(on.reserve_mw[product], off.reserve_mw[product]), mw)
        for product, mw in fixed.reserve_mw.items()
    }
    reserve_mw["reg"] = np.where(decided, regulating.reserve_mw["reg"], fixed.reserve_mw["reg"])
    return replace(
        fixed,
        reserve_mw=reserve_mw,
        contingency_mw=np.where(
            decided, np.maximum(on.contingency_mw, off.contingency_mw), fixed.contingency_mw
        ),
        schedule_mw=np.where(decided, on.schedule_mw, fixed.schedule_mw),
    )
