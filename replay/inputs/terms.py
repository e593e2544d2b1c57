"""The terms on which units start and stop, in whole hours, and where they stand before a horizon."""

from dataclasses import dataclass, replace

import numpy as np

from replay.arrays import Flags, Floats, Ints, known
from replay.errors import InputError
from replay.inputs.fleet import Fleet
from replay.inputs.offers import Offers
from replay.store import Store

WARMTHS = ("hot", "intermediate", "cold")
LONG_HOURS = 100_000.0  # off line for longer than any rule looks back
_PREFIXES = ("", "intermediate_", "cold_")


@dataclass(frozen=True)
class Terms:
    """By unit. What has no limit is infinite."""

    min_up: Ints
    min_down: Ints
    max_run: Floats
    max_starts: Floats
    cools_after: Floats  # 2 x units: the hours off from which a start is intermediate, and cold
    notice: Floats  # warmths x units: notification and start-up time

    def warmth(self, hours_off: Floats) -> Ints:
        """The kind of a start after so long off. The last axis is by unit."""
        intermediate, cold = (hours_off >= hours for hours in self.cools_after)
        return np.asarray(intermediate.astype(int) + cold)


def _by_warmth(fleet: Fleet, column: str, hot: Floats | None = None) -> Floats:
    """A blank takes the value of the next warmer start, and no colder start is quicker or cheaper."""
    values = [fleet.number(column) if hot is None else hot]
    for prefix in _PREFIXES[1:]:
        values.append(np.fmax(fleet.number(prefix + column), values[-1]))
    return np.stack(values)


def _whole(hours: Floats) -> Floats:
    return np.asarray(np.ceil(hours - 1e-9))


def terms_of(fleet: Fleet, length: float = 1) -> Terms:
    """With periods of another `length` in hours, all times count those."""

    def periods(column: str) -> Floats:
        return fleet.number(column) / length

    cold = known(periods("cold_after_hours"), np.inf)
    cools_after = _whole(np.stack([known(periods("intermediate_after_hours"), cold), cold]))
    starting = _by_warmth(fleet, "startup_hours") / length
    # A unit cannot begin to start before it has stopped.
    needed = _whole(starting)
    too_slow = needed > np.vstack([np.zeros(len(fleet)), cools_after])
    min_down = np.fmax(_whole(periods("min_down_hours")), (needed * too_slow).max(axis=0))
    return Terms(
        min_up=np.fmax(_whole(periods("min_up_hours")), 1).clip(max=LONG_HOURS).astype(int),
        min_down=min_down.clip(1, LONG_HOURS).astype(int),
        max_run=np.floor(known(periods("max_run_hours"), np.inf) + 1e-9),
        max_starts=np.floor(known(fleet.number("max_daily_starts"), np.inf)),
        cools_after=cools_after,
        notice=starting + _by_warmth(fleet, "notification_hours") / length,
    )


def check_terms(store: Store, fleet: Fleet) -> None:
    table = fleet.table
    faults = [
        (
            np.ceil(table["min_up_hours"]) > np.floor(table["max_run_hours"]),
            "has min_up_hours above max_run_hours, in whole hours. Correct one",
        ),
        (
            table["intermediate_after_hours"] > table["cold_after_hours"],
            "has intermediate_after_hours above cold_after_hours. Swap them",
        ),
        (table["initial_hours"] == 0, "has initial_hours of 0. Give hours on line, or minus the hours off"),
        (
            (table["initial_hours"] < 0) & (table["initial_mw"] > 0),
            "has an initial_mw, but is off line by its initial_hours. Correct one",
        ),
    ]
    for column in ("startup_cost", "startup_hours", "notification_hours"):
        warmer = table[column]
        for warmth in WARMTHS[1:]:
            own, after = table[f"{warmth}_{column}"], f"{warmth}_after_hours"
            faults += [
                (own < warmer, f"has a {warmth}_{column} below that of a warmer start. Correct it"),
                ((own > warmer) & table[after].isna(), f"has a {warmth}_{column}, but no {after}. Give it"),
            ]
            warmer = own.fillna(warmer)
    for faulty, cause in faults:
        for name in table.index[faulty]:
            raise InputError(f"{store.origin('units', unit=name)}: unit '{name}' {cause}.")


@dataclass(frozen=True)
class Costs:
    """What commitment costs, by epoch of the offers and unit."""

    startup: Floats  # warmths x epochs x units
    no_load: Floats  # $/h
    shutdown: Floats  # by unit


def costs_of(offers: Offers, fleet: Fleet) -> Costs:
    hot, no_load = (
        known(offers.columns[name], fleet.number(name)) for name in ("startup_cost", "no_load_cost")
    )
    return Costs(_by_warmth(fleet, "startup_cost", hot), no_load, fleet.number("shutdown_cost"))


@dataclass(frozen=True)
class History:
    """By unit, at the start of a horizon."""

    hours: Floats  # on line for so long, or off if negative; NaN if not known
    output_mw: Floats  # NaN if not known
    stored_mwh: Floats  # by store
    starts: Floats  # so far on this day
    notified: Floats  # the hour from which an earlier plan has it start; infinite if none does

    def with_more_units(self, count: int) -> "History":
        def padded(values: Floats, fill: float) -> Floats:
            return np.pad(values, (0, count - len(values)), constant_values=fill)

        hours, output = padded(self.hours, 1), padded(self.output_mw, np.nan)
        return History(hours, output, self.stored_mwh, padded(self.starts, 0), padded(self.notified, np.inf))

    def of_first(self, units: int) -> "History":
        hours, output = self.hours[:units], self.output_mw[:units]
        return History(hours, output, self.stored_mwh, self.starts[:units], self.notified[:units])

    def assuming(self, was_on: Flags, terms: Terms) -> "History":
        """Settle what is not known: a unit was on for just its minimum run, or off for long."""
        return replace(self, hours=known(self.hours, np.where(was_on, terms.min_up, -LONG_HOURS)))


def hours_before(hours: Floats, on: Flags, length: float = 1) -> Floats:
    """(1 + periods) x units: the hours on (or minus those off) before each period, and after the last."""
    found = [hours]
    for now in on:
        running, resting = np.maximum(found[-1], 0) + length, np.minimum(found[-1], 0) - length
        found.append(np.where(now, running, np.maximum(resting, -LONG_HOURS)))
    return np.stack(found).round(6)


def switches(was_on: Flags, on: Flags) -> tuple[Flags, Flags]:
    """Periods x units: the starts, and the stops."""
    before = np.vstack([was_on, on[:-1]])
    return on & ~before, before & ~on


def startup_costs(costs: Costs, epochs: Ints, terms: Terms, before: Floats, on: Flags) -> Floats:
    """Periods x units: what each start of a schedule costs. `before` is from `hours_before`."""
    price = np.take_along_axis(costs.startup[:, epochs], terms.warmth(-before[:-1])[None], axis=0)[0]
    return np.asarray(price * (on & (before[:-1] < 0)))


def switching_costs(
    costs: Costs, epochs: Ints, terms: Terms, hours: Floats, on: Flags, length: float = 1
) -> Floats:
    """Periods x units: what a schedule's starts and stops cost."""
    starting = startup_costs(costs, epochs, terms, hours_before(hours, on, length), on)
    return np.asarray(starting + costs.shutdown * switches(hours > 0, on)[1])
