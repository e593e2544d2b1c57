"""Collect one market's quantities and prices as its intervals are solved, and cost what units did."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from replay.arrays import Flags, Floats, Ints
from replay.inputs.capability import PRODUCTS
from replay.inputs.day import DayInputs
from replay.inputs.ramp_requirements import read_ramp_requirements
from replay.inputs.reshaping import joined
from replay.inputs.series import ByBus
from replay.inputs.terms import LONG_HOURS, costs_of, hours_before, switching_costs, terms_of
from replay.markets.day_ahead.market import Cleared
from replay.rules.base.curves import offered_cost
from replay.rules.base.outcome import NOTHING_MW, Outcome
from replay.settlement.accounts import Accounts

_MORE_LOAD = {"shortage": -1, "surplus": 1}


def running_costs(inputs: DayInputs, epoch: int, output_mw: Floats, reserve_mw: Floats) -> Floats:
    """By unit: the offered cost of energy and reserve, in $/h."""
    cost = offered_cost(inputs.offers, np.array([epoch]), output_mw[None])[0]
    for product, mw in zip(PRODUCTS, reserve_mw, strict=True):
        cost = cost + inputs.capability.reserve_price[product][epoch] * mw
    return np.asarray(cost)


@dataclass(frozen=True)
class Position:
    """What the units do. Arrays are intervals x units, with the products between for reserve."""

    on: Flags
    mw: Floats
    reserve_mw: Floats

    def at(self, periods: Ints) -> "Position":
        return Position(self.on[periods], self.mw[periods], self.reserve_mw[periods])


class Traded:
    """Hours x accounts: sums over each hour's intervals, each weighted by its length."""

    def __init__(self, *shape: int) -> None:
        self.quantity, self.value, self.price, self.weighted_price = np.zeros((4, *shape))

    def add(self, hour: int, length: float, weight: float, mw: Floats, price: Floats) -> None:
        self.quantity[hour] += length * mw
        self.value[hour] += length * mw * price
        self.price[hour] += length * price
        self.weighted_price[hour] += weight * price


class Outturn:
    """`fixed` is load and interchange without the bids that have accounts, whose MW are `bid_mw`.

    `opening` is how long each unit had been on line before the day, or off if negative.
    """

    def __init__(
        self,
        accounts: Accounts,
        inputs: DayInputs,
        opening: Floats,
        fixed: tuple[ByBus, ByBus],
        bid_mw: Floats,
        day_ahead: "Outturn | None" = None,
    ) -> None:
        self.accounts, self.inputs, self.opening, self._bid_mw = accounts, inputs, opening, bid_mw
        self._loads, self._interchange = fixed
        self.hour: Ints = (inputs.intervals.starts[inputs.kept] - accounts.hour_starts[0]) // 3600
        self.epochs: Ints = inputs.offers.epoch[inputs.kept]
        hours, intervals, units = len(accounts.hour_starts), len(self.hour), len(inputs.fleet)
        self.length = np.bincount(self.hour) * inputs.hours
        self.energy, self.congestion = (Traded(hours, len(accounts)) for _ in range(2))
        self._period = inputs.settings.settlement.period
        self._sold_mw = day_ahead.dispatched.mw.sum(axis=1) if day_ahead else np.zeros(hours)
        self._bus = {name: at for at, name in enumerate(inputs.network.buses)}
        self.has_named_reserve = False
        self._weight, self._added = np.zeros(hours), 0

        # Up and down ramp follow the reserve products, in a market that has them.
        products = len(PRODUCTS) + 2 * (inputs.read(read_ramp_requirements) is not None)
        self._price, self._reserve_price = (
            np.zeros((intervals, units)),
            np.zeros((intervals, products, units)),
        )
        self.dispatched: Position = Position(
            inputs.capability.on[self.epochs], np.zeros_like(self._price), np.zeros_like(self._reserve_price)
        )
        self.costs, self.terms = costs_of(inputs.offers, inputs.fleet), terms_of(inputs.fleet)

    @classmethod
    def of_day_ahead(cls, cleared: Cleared) -> Self:
        inputs, steps = cleared.inputs, cleared.bids.steps
        responsive = ((steps["kind"] == "demand") & (steps["pool"] >= 0)).to_numpy()
        bought = cleared.bids.injected(cleared.awards * responsive)
        fixed = joined(inputs.loads, ByBus(-bought.values, bought.shares)), inputs.interchange
        accounts = Accounts(inputs, cleared)
        outturn = cls(accounts, inputs, cleared.plan.history.hours, fixed, accounts.bid_mw)
        for outcome in cleared.outcomes:
            outturn.add(outcome)
        return outturn

    @classmethod
    def of_real_time(
        cls, inputs: DayInputs, offered: DayInputs, hours: Floats, day_ahead: "Outturn | None"
    ) -> Self:
        """`inputs` are those `offered`, with the commitment and the trades that real time was handed."""
        accounts = day_ahead.accounts if day_ahead else Accounts(inputs, None)
        follows, first = inputs.settings.market.commitment == "day-ahead", inputs.kept.start
        on = inputs.capability.on[inputs.offers.epoch[max(first - 1, 0) : first + 1]]
        was_on = (on[0] if first else inputs.on_before) & (on[-1] | ~np.isnan(hours))
        opening = hours if follows else as_long_as(was_on, hours, terms_of(inputs.fleet).min_up)
        bid_mw = accounts.bid_mw * accounts.flowing * follows
        return cls(accounts, inputs, opening, (inputs.loads, offered.interchange), bid_mw, day_ahead)

    def add(self, outcome: Outcome) -> None:
        inputs, accounts, t, priced = self.inputs, self.accounts, self._added, outcome.priced
        hour, interval, units = int(self.hour[t]), inputs.kept.start + t, accounts.units
        self._added += 1
        output, reserve = outcome.output_mw[units], outcome.reserve_mw[:, units]
        load = self._served(outcome, interval)
        self.has_named_reserve |= bool(outcome.block_reserve_mw)
        mw = np.r_[output, -load, self._interchange.at(interval) * priced, self._bid_mw[hour]]
        congestion = outcome.lmp - outcome.energy - (0 if outcome.loss is None else outcome.loss)
        lmp, congestion = (accounts.prices(np.where(priced, each, 0)) for each in (outcome.lmp, congestion))
        imbalance = round(abs(output.sum() - self._sold_mw[hour]), 4)
        self._weight[hour] += imbalance
        self.energy.add(hour, inputs.hours, imbalance, mw, lmp)
        self.congestion.add(hour, inputs.hours, imbalance, mw, congestion)
        self.dispatched.mw[t], self._price[t] = output, lmp[units]
        held, paid, count = self.dispatched.reserve_mw[t], self._reserve_price[t], len(PRODUCTS)
        held[:count], paid[:count] = reserve, outcome.reserve_price[:, units]
        if outcome.ramp_mw is not None and outcome.ramp_price is not None:
            held[count:], paid[count:] = outcome.ramp_mw[:, units], outcome.ramp_price[:, units]

    def _served(self, outcome: Outcome, interval: int) -> Floats:
        """By bus. The market's shortage or surplus scales the fixed loads, as it does in the dispatch."""
        priced = outcome.priced
        scaled = self.inputs.loads.at(interval) * priced
        reference = scaled / scaled.sum() if scaled.sum() > 0 else priced / priced.sum()
        load = self._loads.at(interval) * priced
        more = [(name, _MORE_LOAD[kind] * mw) for kind, name, mw in outcome.violations if kind in _MORE_LOAD]
        more += [(bus, mw) for _, bus, _, mw in outcome.rows.get("demand_awards", ())]
        for name, mw in more:
            if name != "market" and name in self._bus:
                load[self._bus[name]] += mw
            else:
                load += mw * self.inputs.topology(interval).place(name, reference)
        return load

    def by_hour(self, rates: Floats | Flags) -> Floats:
        """MW by interval as MWh by the hour, or $/h as dollars."""
        firsts = np.searchsorted(self.hour, np.arange(len(self.length)))
        return np.asarray(np.add.reduceat(rates * self.inputs.hours, firsts, axis=0))

    def hourly_price(self, traded: Traded) -> Floats:
        """(M5) The mean, or by choice the mean weighted by imbalance, in an hour that has any."""
        weighs = (self._weight > 0)[:, None] & (self._period == "weighted-hour")
        weighted = traded.weighted_price / np.maximum(self._weight, NOTHING_MW)[:, None]
        return np.asarray(np.where(weighs, weighted, traded.price / self.length[:, None]))

    def value(self, traded: Traded, awards_mwh: Floats | float = 0) -> Floats:
        """(M1), (M2) Hours x accounts: what is paid for the MWh beyond the awards."""
        price = self.hourly_price(traded)
        value = traded.value if self._period == "interval" else traded.quantity * price
        return np.asarray(value - awards_mwh * price)

    @cached_property
    def price(self) -> Floats:
        """Intervals x units: what a MWh is settled at."""
        if self._period == "interval":
            return self._price
        return np.asarray(self.hourly_price(self.energy)[self.hour, self.accounts.units])

    @cached_property
    def reserve_price(self) -> Floats:
        if self._period == "interval":
            return self._reserve_price
        return np.asarray((self.by_hour(self._reserve_price) / self.length[:, None, None])[self.hour])

    @cached_property
    def reserve_offer(self) -> Floats:
        offers = np.zeros_like(self._reserve_price)
        for row, product in enumerate(PRODUCTS):
            offers[:, row] = self.inputs.capability.reserve_price[product][self.epochs]
        return offers

    def energy_cost(self, mw: Floats) -> Floats:
        """Intervals x units, in $/h. It costs an hour at a time, to spare memory."""
        hours = (self.hour == hour for hour in range(len(self.length)))
        return np.vstack([offered_cost(self.inputs.offers, self.epochs[now], mw[now]) for now in hours])

    def running_cost(self, position: Position) -> Floats:
        """Hours x units: the offered cost of energy, reserve and no-load."""
        reserve = (self.reserve_offer * position.reserve_mw).sum(axis=1)
        no_load = self.costs.no_load[self.epochs] * position.on
        return self.by_hour(self.energy_cost(position.mw) + reserve + no_load)

    def switching_cost(self, on: Flags, opening: Floats) -> Floats:
        """Intervals x units: what starts and stops cost."""
        return switching_costs(self.costs, self.epochs, self.terms, opening, on, self.inputs.hours)

    @property
    def closing_hours(self) -> Floats:
        return np.asarray(hours_before(self.opening, self.dispatched.on, self.inputs.hours)[-1])


def as_long_as(was_on: Flags, hours: Floats, min_up: Ints) -> Floats:
    """`hours` where they agree with a status. Else a unit has just served its minimum run, or is long off."""
    return np.where(np.where(was_on, hours > 0, hours < 0), hours, np.where(was_on, min_up, -LONG_HOURS))
