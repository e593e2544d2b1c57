"""Settle a day: awards at day-ahead prices, deviations at real-time prices, uplift, and the rents."""

from collections.abc import Callable, Iterable

import numpy as np
import pyarrow as pa

from replay.arrays import Floats
from replay.config.day_ahead import Settlement
from replay.results.layout import grid_table
from replay.settlement.accounts import Accounts
from replay.settlement.outturn import Outturn, Traded

_NOTHING_MWH = 1e-5


def settle(
    accounts: Accounts, day_ahead: Outturn, real_time: Outturn | None, rules: Settlement
) -> dict[str, Callable[[], Iterable[pa.Table]]]:
    """Of an hour that the backtest covers in part, that part is settled."""
    length = (real_time or day_ahead).length

    def paid(part: str) -> tuple[Floats, Floats]:
        """(M1), (M2) For the awards, and for the deviations."""
        ahead: Traded = getattr(day_ahead, part)
        share = length.reshape(-1, *[1] * (ahead.value.ndim - 1))
        if real_time is None:
            return ahead.value, np.zeros_like(ahead.value)
        now: Traded = getattr(real_time, part)
        value = now.value if rules.period == "interval" else now.quantity * now.price / share
        return ahead.value * share, value - ahead.quantity * now.price

    energy, congestion = paid("energy"), paid("congestion")
    reserve = [each.sum(axis=1) for each in paid("reserve")]
    ahead_mwh = day_ahead.energy.quantity * length[:, None]
    actual_mwh = real_time.energy.quantity if real_time else ahead_mwh

    # (M4) Each market makes a unit whole for the day. Real time counts what the day-ahead market paid.
    revenues = [(energy[at][:, accounts.units] + reserve[at]).sum(axis=0) for at in (0, 1)]
    ahead_cost = length @ day_ahead.running_cost + day_ahead.switching_cost
    cost = real_time.running_cost.sum(axis=0) + real_time.switching_cost if real_time else ahead_cost
    ahead_uplift = np.maximum(ahead_cost - revenues[0], 0)
    revenue = revenues[0] + revenues[1]
    later_uplift = np.maximum(cost - revenue - ahead_uplift, 0)
    owed = ahead_uplift + later_uplift

    taken = [np.maximum(-mwh[:, accounts.loads], 0) for mwh in (ahead_mwh, actual_mwh)]
    reserves = [
        _charged(accounts, reserve[at], _shares(taken[at], axis=1) * reserve[at].sum(axis=1)[:, None])
        for at in (0, 1)
    ]
    worked = np.abs(actual_mwh[:, accounts.units]) + np.abs(ahead_mwh[:, accounts.units])
    uplift = _charged(accounts, _shares(worked, axis=0) * owed, _shares(taken[1], axis=None) * owed.sum())

    numbers = [
        ahead_mwh,
        actual_mwh if real_time else np.full_like(ahead_mwh, np.nan),
        *energy,
        *reserves,
        uplift,
    ]
    kept = np.any([np.abs(each) > _NOTHING_MWH for each in numbers], axis=0)
    starts, markets = day_ahead.hour_starts, ["day-ahead", "real-time"][: 1 + bool(real_time)]
    congestion_rent, rent = (
        -np.stack([each.sum(axis=1) for each in part[: len(markets)]], axis=1)
        for part in (congestion, energy)
    )
    by_unit = [ahead_cost, revenues[0], ahead_uplift, cost, revenue, later_uplift, revenue + owed - cost]
    tables = {
        "settlement": grid_table(
            "settlement", starts, [accounts.kinds, accounts.names], _rounded(numbers), kept
        ),
        "uplift": grid_table("uplift", starts[:1], [accounts.names[accounts.units]], _rounded(by_unit)),
        "rents": grid_table("rents", starts, [markets], _rounded([congestion_rent, rent - congestion_rent])),
    }
    return {name: _as_pieces(table) for name, table in tables.items()}


def _shares(amounts: Floats, axis: int | None) -> Floats:
    """In proportion along an axis, or evenly where there is nothing."""
    amounts = np.where(amounts.sum(axis=axis, keepdims=True) > 0, amounts, 1)
    return np.asarray(amounts / amounts.sum(axis=axis, keepdims=True))


def _charged(accounts: Accounts, to_units: Floats, from_loads: Floats) -> Floats:
    """(M3) Hours x accounts: loads pay for reserve and uplift."""
    dollars = np.zeros((len(to_units), len(accounts)))
    dollars[:, accounts.units], dollars[:, accounts.loads] = to_units, -from_loads
    return dollars


def _rounded(arrays: list[Floats]) -> list[Floats]:
    return [each.round(5) + 0.0 for each in arrays]


def _as_pieces(table: pa.Table) -> Callable[[], Iterable[pa.Table]]:
    return lambda: [table]
