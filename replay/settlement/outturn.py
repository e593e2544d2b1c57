"""Sum one market's quantities, prices and costs by the hour, as its intervals are solved."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from replay.arrays import Floats, Ints
from replay.inputs.capability import PRODUCTS
from replay.inputs.day import DayInputs
from replay.inputs.reshaping import joined
from replay.inputs.series import ByBus
from replay.inputs.terms import LONG_HOURS, costs_of, hours_before, switching_costs, terms_of
from replay.markets.day_ahead.market import Cleared
from replay.rules.base.curves import offered_cost
from replay.rules.base.outcome import Outcome
from replay.settlement.accounts import Accounts


def running_costs(inputs: DayInputs, epoch: int, output_mw: Floats, reserve_mw: Floats) -> Floats:
    """By unit: the offered cost of energy and reserve, in $/h."""
    cost = offered_cost(inputs.offers, np.array([epoch]), output_mw[None])[0]
    for product, mw in zip(PRODUCTS, reserve_mw, strict=True):
        cost = cost + inputs.capability.reserve_price[product][epoch] * mw
    return np.asarray(cost)


@dataclass(frozen=True)
class Traded:
    """Sums over each hour's intervals, each weighted by its length. The first axis is the hour."""

    quantity: Floats
    price: Floats
    value: Floats

    @classmethod
    def nothing(cls, *shape: int) -> Self:
        return cls(np.zeros(shape), np.zeros(shape), np.zeros(shape))

    def add(self, hour: int, length: float, mw: Floats, price: Floats) -> None:
        self.quantity[hour] += length * mw
        self.price[hour] += length * price
        self.value[hour] += length * mw * price


class Outturn:
    """`loads` and `interchange` leave out the bids that have accounts, whose MW are `bid_mw`, by the hour."""

    def __init__(
        self,
        accounts: Accounts,
        inputs: DayInputs,
        hour_starts: Ints,
        opening_hours: Floats,
        fixed: tuple[ByBus, ByBus],
        bid_mw: Floats,
    ) -> None:
        self._accounts, self._inputs, self._bid_mw = accounts, inputs, bid_mw
        self._loads, self._interchange = fixed
        self.hour_starts, hours, units = hour_starts, len(hour_starts), len(inputs.fleet)
        self._hour = (inputs.intervals.starts - hour_starts[0]) // 3600
        self._interval = inputs.kept.start
        self.length = np.bincount(self._hour[inputs.kept], minlength=hours) * inputs.hours
        self.energy, self.congestion = (Traded.nothing(hours, len(accounts)) for _ in range(2))
        self.reserve = Traded.nothing(hours, len(PRODUCTS), units)

        epochs, costs = inputs.offers.epoch[inputs.kept], costs_of(inputs.offers, inputs.fleet)
        on = inputs.capability.on[epochs]
        self._no_load = costs.no_load * inputs.capability.on
        self.running_cost = np.zeros((hours, units))
        terms = terms_of(inputs.fleet)
        self.switching_cost = switching_costs(costs, epochs, terms, opening_hours, on, inputs.hours).sum(
            axis=0
        )
        self.closing_hours: Floats = hours_before(opening_hours, on, inputs.hours)[-1]

    @classmethod
    def of_day_ahead(cls, accounts: Accounts, cleared: Cleared) -> Self:
        inputs, steps = cleared.inputs, cleared.bids.steps
        responsive = ((steps["kind"] == "demand") & (steps["pool"] >= 0)).to_numpy()
        bought = cleared.bids.injected(cleared.awards * responsive)
        fixed = joined(inputs.loads, ByBus(-bought.values, bought.shares)), inputs.interchange
        starts = inputs.intervals.starts[inputs.kept]
        outturn = cls(accounts, inputs, starts, cleared.plan.history.hours, fixed, accounts.bid_mw)
        for outcome in cleared.outcomes:
            outturn.add(outcome)
        return outturn

    @classmethod
    def of_real_time(
        cls, accounts: Accounts, cleared: Cleared, inputs: DayInputs, interchange: ByBus, *, follows: bool
    ) -> Self:
        """With `follows`, real time takes its commitment, imports and exports from the day-ahead market."""
        hours, first = cleared.plan.history.hours, inputs.kept.start
        was_on = inputs.capability.on[inputs.offers.epoch[first - 1]] if first else inputs.on_before
        opening = np.where(
            was_on == (hours > 0), hours, np.where(was_on, terms_of(inputs.fleet).min_up, -LONG_HOURS)
        )
        starts = cleared.inputs.intervals.starts[cleared.inputs.kept]
        bid_mw = accounts.bid_mw * accounts.flowing * follows
        return cls(
            accounts, inputs, starts, hours if follows else opening, (inputs.loads, interchange), bid_mw
        )

    def add(self, outcome: Outcome) -> None:
        inputs, accounts, interval, priced = self._inputs, self._accounts, self._interval, outcome.priced
        hour, epoch, units = int(self._hour[interval]), int(inputs.offers.epoch[interval]), accounts.units
        self._interval += 1
        output, reserve = outcome.output_mw[units], outcome.reserve_mw[:, units]
        # A shortage or a surplus scales the fixed loads, as it does in the dispatch.
        scaled = inputs.loads.at(interval) * priced
        reference = scaled / scaled.sum() if scaled.sum() > 0 else priced / priced.sum()
        ways = {"shortage": 1, "surplus": -1}
        unserved = sum(ways.get(kind, 0) * mw for kind, _, mw in outcome.violations)
        load = self._loads.at(interval) * priced - unserved * reference
        mw = np.r_[output, -load, self._interchange.at(interval) * priced, self._bid_mw[hour]]
        congestion = outcome.lmp - outcome.energy - (0 if outcome.loss is None else outcome.loss)
        for traded, by_bus in ((self.energy, outcome.lmp), (self.congestion, congestion)):
            traded.add(hour, inputs.hours, mw, accounts.prices(np.where(priced, by_bus, 0)))
        self.reserve.add(hour, inputs.hours, reserve, outcome.reserve_price[:, units])
        self.running_cost[hour] += inputs.hours * (
            running_costs(inputs, epoch, output, reserve) + self._no_load[epoch]
        )
