"""Offer curves as the blocks of a linear program, cut to what each unit can reach.

A sloped curve becomes flat pieces. They are cut finely around the price that the unit is thought to face,
and cut again until that price lies on the curve.
"""

from dataclasses import dataclass

import numpy as np

from replay.arrays import Flags, Floats, Ints
from replay.inputs.curves import Slopes
from replay.inputs.offers import Offers

PRICE_TOLERANCE = 0.001
FINEST_CUT = 0.0009
_AROUND_LAST = np.array([-2, -0.5, -0.12, -0.02, -FINEST_CUT, FINEST_CUT, 0.02, 0.12, 0.5, 2])
_BESIDE_MW = np.array([-1e-7, 1e-7])
_AROUND_ESTIMATE = np.array([-0.005, -FINEST_CUT, FINEST_CUT, 0.005])


def piece_count(slopes: Slopes) -> int:
    return int(slopes.mw.shape[2]) + 1 + len(_AROUND_LAST) + len(_AROUND_ESTIMATE)


def _along(x: Floats, known_x: Floats, known_y: Floats) -> Floats:
    """Interpolate rising curves, whose points are on the last axis, and hold them flat beyond their ends."""
    x, known_x, known_y = (
        np.moveaxis(each, -1, 0).copy() for each in (x, known_x, known_y)
    )  # for long loops
    run, rise = np.maximum(np.diff(known_x, axis=0), 1e-12), np.diff(known_y, axis=0)
    passed = np.clip((x[:, None] - known_x[:-1]) / run, 0, 1)
    return np.asarray(np.moveaxis(known_y[0] + np.einsum("xk...,k...->x...", passed, rise), 0, -1))


def blocks(offers: Offers, epochs: Ints, low: Floats, high: Floats) -> Floats:
    """Periods x steps: each step's MW between `low` and `high`, which are periods x units."""
    steps = offers.steps
    top = np.minimum(steps.end_mw[epochs], high.take(steps.unit, axis=1))
    return np.asarray(np.maximum(top - np.maximum(steps.start_mw[epochs], low.take(steps.unit, axis=1)), 0))


@dataclass(frozen=True)
class SlopedCurves:
    """Periods x sloped units x points."""

    mw: Floats
    price: Floats

    @classmethod
    def between(cls, slopes: Slopes, epochs: Ints, low: Floats, high: Floats) -> "SlopedCurves":
        """The part of each curve from `low` to `high`, which are periods x all units."""
        low = low[:, slopes.units, None]
        high = np.where(slopes.in_force[epochs, :, None], high[:, slopes.units, None], low)
        mw, price = slopes.mw[epochs], slopes.price[epochs]
        ends = _along(np.concatenate([low, high], axis=2), mw, price)
        first, last = ends[..., :1], ends[..., 1:]
        return cls(
            np.concatenate([low, np.clip(mw, low, high), high], axis=2),
            np.concatenate([first, np.clip(price, first, np.maximum(first, last)), last], axis=2),
        )

    def prices_beside(self, output: Floats) -> tuple[Floats, Floats]:
        """Just below and just above an output. They differ at a vertical step."""
        prices = _along(output[..., None] + _BESIDE_MW, self.mw, self.price)
        return prices[..., 0], prices[..., 1]

    def free(self, period: int, output: Floats) -> Flags:
        """The units that are on a slope, and not held at an end of their curve or at a vertical step."""
        mw, price = self.mw[period], self.price[period]
        at_point = np.abs(mw - output[:, None]) < 1e-6
        held = at_point[:, 1:] & at_point[:, :-1] & (np.diff(price) > PRICE_TOLERANCE)
        return np.asarray((output > mw[:, 0] + 1e-6) & (output < mw[:, -1] - 1e-6) & ~held.any(axis=1))

    def area(self) -> Floats:
        return np.asarray((np.diff(self.mw) * (self.price[..., 1:] + self.price[..., :-1]) / 2).sum(axis=2))

    def pieces(self, last: Floats, estimate: Floats) -> tuple[Floats, Floats]:
        """Each piece's MW and mean price, cut finely around two prices for each unit."""
        cuts = np.concatenate(
            [last[..., None] + _AROUND_LAST, estimate[..., None] + _AROUND_ESTIMATE], axis=2
        )
        cuts = np.clip(cuts, self.price[..., :1], self.price[..., -1:])
        mw = np.sort(np.concatenate([self.mw, _along(cuts, self.price, self.mw)], axis=2))
        price = np.sort(np.concatenate([self.price, cuts], axis=2))
        return np.diff(mw), (price[..., 1:] + price[..., :-1]) / 2

    def error(self, output: Floats, faced: Floats) -> float:
        """The most by which a unit would rather be elsewhere on its true curve, in $/MWh."""
        below, above = self.prices_beside(output)
        rising = (faced - above)[output < self.mw[..., -1] - 1e-7]
        falling = (below - faced)[output > self.mw[..., 0] + 1e-7]
        return float(max(rising.max(initial=0), falling.max(initial=0)))

    def estimate(self, output: Floats, faced: Floats) -> Floats:
        """The price at which units that face one price would give their joint output on their true curves."""
        estimate = np.empty_like(faced)
        own_below, own_above = self.prices_beside(output)
        for period, prices in enumerate(faced):
            shared, group = np.unique(prices.round(6), return_inverse=True)
            mw, price = self.mw[period], self.price[period]
            below = np.where(output[period] > mw[:, 0] + 1e-7, np.maximum(own_below[period], prices), prices)
            above = np.where(output[period] < mw[:, -1] - 1e-7, np.minimum(own_above[period], prices), prices)
            least, most = shared.copy(), shared.copy()
            np.minimum.at(least, group, above)
            np.maximum.at(most, group, below)
            wanted = np.bincount(group, output[period])
            for _ in range(2):  # narrow the bracket, and then go by the chord across it
                trials = np.linspace(least, most, 6, axis=1)
                supply = _along(trials[group], price, mw)
                totals = np.stack([np.bincount(group, each) for each in supply.T], axis=1)
                cell = np.clip((totals < wanted[:, None]).sum(axis=1), 1, 5)
                rows = np.arange(len(shared))
                least, most = trials[rows, cell - 1], trials[rows, cell]
            start, end = totals[rows, cell - 1], totals[rows, cell]
            share = np.clip((wanted - start) / np.maximum(end - start, 1e-12), 0, 1)
            estimate[period] = (least + share * (most - least))[group]
        return estimate


def offered_cost(offers: Offers, epochs: Ints, output: Floats) -> Floats:
    """Periods x units: the area under each curve from zero to the unit's output, in $/h."""
    low, high = np.minimum(output, 0), np.maximum(output, 0)
    by_step = blocks(offers, epochs, low, high) * offers.steps.price[epochs]
    cost = np.stack([np.bincount(offers.steps.unit, each, output.shape[1]) for each in by_step]).astype(float)
    if len(offers.slopes.units):
        cost[:, offers.slopes.units] += SlopedCurves.between(offers.slopes, epochs, low, high).area()
    return np.asarray(cost * np.sign(output))
