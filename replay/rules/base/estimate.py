"""Estimate one period's dispatch and prices from the curves themselves, by Newton's method."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from replay.arrays import Floats, Ints
from replay.solver.followers import Followers
from replay.solver.separable import MOST_DIRECTIONS, Curvature, Segments, balance

# By round, in $/MWh for each MW moved. A stiff curve is quick to balance, and a soft one is near the truth.
_STIFFNESS = (1e-3, *[3e-4] * 11)
_NEAR_ENOUGH = 4e-4  # $/MWh
_FIRST_MOVE, _SHARED_MOVE = 6.0, 0.25  # $/MWh that the prices of energy and of reserve are expected to move
_MOST_MW = 1e5


@dataclass(frozen=True)
class Estimate:
    output_mw: Floats
    price: float  # at the reference
    limit_duals: Floats
    shared_duals: Floats  # of the rows that the units' followers share
    flows: Floats
    flat: Ints  # the units that stop within a flat step


@dataclass(frozen=True)
class Market:
    """Limits are `factors @ (output - low_mw) <= room_mw`, and give way in two steps at a price."""

    offers: Segments
    low_mw: Floats
    served_mw: float
    losses: Callable[[Floats], tuple[Floats, float, Floats]]  # an output's flows, loss and loss factors
    factors: Floats
    room_mw: Floats
    slack_mw: Floats
    slack_price: Floats
    price_cap: float


def estimate(market: Market, followers: Followers, curvature: Curvature, start: Estimate) -> Estimate | None:
    """Each round balances the curves against the losses' tangent and what is known of their curvature."""
    rounds, move = _Rounds(market, followers, curvature, start), _FIRST_MOVE
    for stiffness in _STIFFNESS:
        if (error := rounds.step(stiffness, move)) is None:
            return None
        move = 0.1 + 30 * error
        if not rounds.follow() and error < _NEAR_ENOUGH:
            break
    return rounds.now


class _Rounds:
    """The variables are the units, the limits' slacks, and one with no factors for the followers."""

    def __init__(self, market: Market, followers: Followers, curvature: Curvature, start: Estimate) -> None:
        self._market, self._followers, self._curvature, self.now = market, followers, curvature, start
        _, self._loss_mw, self._loss_factors = market.losses(start.output_mw)
        limits, units = market.factors.shape
        self._table = np.zeros((1 + MOST_DIRECTIONS + limits + len(start.shared_duals), units + limits + 1))
        bounded = self._table[1 + MOST_DIRECTIONS :]  # the rows before these change in each round
        bounded[:limits, :units], bounded[limits:, :units] = market.factors, followers.on_leaders
        bounded[np.arange(limits), units + np.arange(limits)] = -1
        self.follow(anew=True)

    def follow(self, anew: bool = False) -> bool:
        """Tell whether the shared rows' duals have changed what follows some unit."""
        market, followers = self._market, self._followers
        if changed := followers.follow(self.now.shared_duals) or anew:
            self._curves = followers.along(market.offers)
            self._room_mw = np.r_[market.room_mw, followers.room(market.low_mw)].clip(max=_MOST_MW**2)
        return changed

    def step(self, stiffness: float, move: float) -> float | None:
        """Go to the next estimate, and tell how far off its prices may be."""
        market, now, curves, bends = self._market, self.now, self._curves, self._curvature.rows
        drawn, limits, units = curves.drawn_to(now.output_mw, stiffness), *market.factors.shape
        rows, give, sides = self._rows()
        duals = np.r_[now.price, np.zeros(len(bends)), now.limit_duals, now.shared_duals]
        for within in (_SHARED_MOVE, np.inf)[: 1 + bool(len(now.shared_duals))]:
            found = balance(drawn + self._steps(within, stiffness), rows, give, sides, duals, move)
            if found and (np.abs(found[1] - duals)[len(give) + limits :] < within).all():
                break
        if found is None or np.abs(found[1]).max() > market.price_cap:
            return None
        taken = found[0][: len(curves.width)]
        (price,), bent, limit_duals, shared_duals = np.split(found[1], [1, len(give), len(give) + limits])
        output = market.low_mw + np.bincount(curves.variable, taken, units)
        step, before = output - now.output_mw, self._loss_factors
        flows, self._loss_mw, self._loss_factors = market.losses(output)
        self._curvature.learn(step, self._loss_factors - before)
        flat = curves.variable[(curves.slope < stiffness) & (taken > 0) & (taken < curves.width)]
        error = price * (self._loss_factors - before) + bent @ bends
        error[flat] -= stiffness * step[flat]
        self.now = Estimate(output, price, limit_duals, shared_duals, flows, flat)
        return float(max(np.abs(error).max(), stiffness / 2))

    def _rows(self) -> tuple[Floats, Floats, Floats]:
        """For `balance`: energy, then the directions of curvature, then the limits and the shared rows."""
        market, bends, factors = self._market, self._curvature.rows, self._loss_factors
        above = self.now.output_mw - market.low_mw
        rows = self._table[MOST_DIRECTIONS - len(bends) :]
        rows[0, : len(above)], rows[1 : 1 + len(bends), : len(above)] = 1 - factors, bends
        needed = market.served_mw + self._loss_mw - market.low_mw.sum() - factors @ above
        give = np.r_[0, np.full(len(bends), 1 / max(abs(self.now.price), 1))]
        return rows, give, np.r_[needed, bends @ above, self._room_mw]

    def _steps(self, within: float, spread: float) -> Segments:
        """What can change without any unit's output: the limits' slacks, and what follows the units."""
        market, now, (limits, units) = self._market, self.now, self._market.factors.shape
        soft = np.flatnonzero(market.slack_mw.ravel())
        width, cost, uses = self._followers.changes(now.output_mw, now.shared_duals, within)
        return Segments.steps(
            np.r_[units + soft // 2, np.full(len(width), units + limits)],
            np.r_[market.slack_mw.ravel()[soft].clip(max=_MOST_MW), width],
            np.r_[market.slack_price.ravel()[soft], cost],
            np.vstack([np.zeros((len(soft), uses.shape[1])), uses]),
            spread,
        )
