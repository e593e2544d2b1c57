"""Settle a day: awards at day-ahead prices, deviations at real-time prices, uplift, and the rents."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import product

import numpy as np
import pyarrow as pa

from replay.arrays import Floats
from replay.results.layout import grid_table
from replay.rules.base.outcome import NOTHING_MW
from replay.settlement.accounts import Accounts
from replay.settlement.meters import Delivery
from replay.settlement.outturn import Outturn
from replay.settlement.uplift import CAUSES, Guarantee

_MARKETS = ("day-ahead", "real-time")


@dataclass(frozen=True)
class _Paid:
    """By one market. Arrays are hours x accounts, and those of reserve hours x units."""

    mwh: Floats
    energy: Floats
    congestion: Floats
    reserve_mw: Floats  # by product too
    reserve: Floats
    cost: Floats  # by unit, for the day


def settle(
    day_ahead: Outturn | None, real_time: tuple[Outturn, Delivery] | None, guarantee: Guarantee
) -> dict[str, Callable[[], Iterable[pa.Table]]]:
    """Of an hour that the backtest covers in part, that part is settled."""
    last = real_time[0] if real_time else day_ahead
    assert last is not None
    accounts, units, starts = last.accounts, last.accounts.units, last.accounts.hour_starts
    ahead = _awards(day_ahead, last.length) if day_ahead else _nothing(last)
    now = _deviations(*real_time, ahead) if real_time else _nothing(last)
    tables, markets = {}, {"day-ahead": day_ahead and ahead, "real-time": real_time and now}

    rents = -np.array([[paid.congestion, paid.energy - paid.congestion] for paid in markets.values() if paid])
    held = [name for name, paid in markets.items() if paid]
    tables["rents"] = grid_table("rents", starts, [held], _rounded(rents.sum(axis=3).transpose(1, 2, 0)))

    off_mwh, off_energy = np.zeros((2, *ahead.mwh.shape))
    if real_time and real_time[1].metered.any():
        off_mwh[:, units], off_energy[:, units], tables["deviations"] = _uninstructed(*real_time)
    mwh, energy = (now.mwh + off_mwh if real_time else ahead.mwh), now.energy + off_energy
    ahead_revenue = (ahead.energy[:, units] + ahead.reserve).sum(axis=0)
    revenue = ahead_revenue + (energy[:, units] + now.reserve).sum(axis=0)
    cost = now.cost if real_time else ahead.cost
    by_cause = guarantee.uplift(ahead.cost - ahead_revenue, cost - revenue)
    uplift, owed = by_cause.sum(axis=1), by_cause.sum(axis=(0, 1))
    by_unit = [ahead.cost, ahead_revenue, uplift[0], cost, revenue, uplift[1], revenue + owed - cost]
    tables["uplift"] = grid_table("uplift", starts[:1], [accounts.names[units]], _rounded(by_unit))
    labels = list(zip(*product(accounts.names[units], _MARKETS, CAUSES), strict=True))
    amounts = by_cause.transpose(2, 0, 1).ravel()
    tables["uplift_causes"] = grid_table(
        "uplift_causes", starts[:1], labels, _rounded([amounts]), amounts > NOTHING_MW
    )

    taken = [np.maximum(-each[:, accounts.loads], 0) for each in (ahead.mwh, mwh)]
    reserves = [
        _charged(accounts, paid.reserve, _shares(load, axis=1) * paid.reserve.sum(axis=1)[:, None])
        for paid, load in zip((ahead, now), taken, strict=True)
    ]
    worked = np.abs(mwh[:, units]) + np.abs(ahead.mwh[:, units])
    charged = _charged(accounts, _shares(worked, axis=0) * owed, _shares(taken[1], axis=None) * owed.sum())
    numbers = np.stack([ahead.mwh, mwh, ahead.energy, energy, *reserves, charged])
    # (M6) One more account stands for whatever made up for the units' uninstructed deviations.
    other_side = np.zeros((*numbers.shape[:2], 1))
    other_side[[1, 3], :, 0] = -off_mwh.sum(axis=1), -off_energy.sum(axis=1)
    numbers = np.concatenate([numbers, other_side], axis=2)
    kept = (np.abs(numbers) > NOTHING_MW).any(axis=0)
    if not real_time:
        numbers[1] = np.nan
    names = [[*accounts.kinds, "balancing"], [*accounts.names, "market"]]
    tables["settlement"] = grid_table("settlement", starts, names, _rounded(numbers), kept)
    return {name: _as_pieces(table) for name, table in tables.items()}


def _nothing(market: Outturn) -> _Paid:
    hourly = np.zeros((len(market.length), *market.dispatched.reserve_mw.shape[1:]))
    by_account = np.zeros_like(market.energy.value)
    return _Paid(by_account, by_account, by_account, hourly, hourly[:, 0], hourly[0, 0])


def _awards(market: Outturn, length: Floats) -> _Paid:
    """(M1)"""
    awards, share = market.dispatched, length[:, None]
    return _Paid(
        market.energy.quantity * share,
        market.energy.value * share,
        market.congestion.value * share,
        awards.reserve_mw,
        (awards.reserve_mw * market.reserve_price).sum(axis=1) * share,
        length @ market.running_cost(awards) + market.switching_cost(awards.on, market.opening).sum(axis=0),
    )


def _deviations(market: Outturn, delivery: Delivery, ahead: _Paid) -> _Paid:
    """(M2) As dispatched."""
    reserve_mw = market.dispatched.reserve_mw - ahead.reserve_mw[market.hour]
    return _Paid(
        market.energy.quantity,
        market.value(market.energy, ahead.mwh),
        market.value(market.congestion, ahead.mwh),
        reserve_mw,
        market.by_hour((reserve_mw * market.reserve_price).sum(axis=1)),
        delivery.cost.sum(axis=0),
    )


def _uninstructed(market: Outturn, delivery: Delivery) -> tuple[Floats, Floats, pa.Table]:
    """(M6) Hours x units: the MWh beyond the dispatch and what they are paid. And their table."""
    told, given = market.dispatched.mw, delivery.position.mw
    paid, cost = market.by_hour((given - told) * market.price), delivery.cost - delivery.instructed_cost
    numbers = [*map(market.by_hour, (told, given, np.abs(given - told))), paid, cost, paid - cost]
    kept = (market.by_hour(delivery.metered) > 0) | (np.abs(cost) > NOTHING_MW)
    starts, names = market.accounts.hour_starts, market.inputs.fleet.names
    return numbers[1] - numbers[0], paid, grid_table("deviations", starts, [names], _rounded(numbers), kept)


def _shares(amounts: Floats, axis: int | None) -> Floats:
    """In proportion along an axis, or evenly where there is nothing."""
    amounts = np.where(amounts.sum(axis=axis, keepdims=True) > 0, amounts, 1)
    return np.asarray(amounts / amounts.sum(axis=axis, keepdims=True))


def _charged(accounts: Accounts, to_units: Floats, from_loads: Floats) -> Floats:
    """(M3) Hours x accounts: loads pay for reserve and uplift."""
    dollars = np.zeros((len(to_units), len(accounts)))
    dollars[:, accounts.units], dollars[:, accounts.loads] = to_units, -from_loads
    return dollars


def _rounded(arrays: Iterable[Floats]) -> list[Floats]:
    return [each.round(5) + 0.0 for each in arrays]


def _as_pieces(table: pa.Table) -> Callable[[], Iterable[pa.Table]]:
    return lambda: [table]
