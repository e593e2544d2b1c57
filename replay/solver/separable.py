"""Newton's method on the duals of a program with many rising curves and few rows.

It finds in a few small steps what a linear program would approach in many solves. It proves nothing: its
answer is only where a linear program is best cut.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.optimize import nnls

from replay.arrays import Floats, Ints

_MOST_STEPS = 100
_MET = 1e-3  # a row's residual
_DIRECTIONS_KEPT, MOST_DIRECTIONS = 20, 30


@dataclass(frozen=True)
class Segments:
    """Parts of the variables' marginal costs. Each runs from `start` for `width`, rising from `price`."""

    variable: Ints
    start: Floats
    width: Floats
    price: Floats
    slope: Floats
    uses: Floats  # segments x the last rows: factors of its own, on top of its variable's

    def only(self, kept: Ints) -> "Segments":
        return Segments(*(array.take(kept, axis=0) for array in vars(self).values()))

    def __add__(self, more: "Segments") -> "Segments":
        return Segments(*map(np.concatenate, zip(vars(self).values(), vars(more).values(), strict=True)))

    @classmethod
    def steps(cls, variable: Ints, width: Floats, price: Floats, uses: Floats, spread: float) -> "Segments":
        """Flat ones, each tilted to rise by `spread` around its price."""
        return cls(variable, np.zeros(len(width)), width, price - spread / 2, spread / width, uses)

    def drawn_to(self, centre: Floats, stiffness: float) -> "Segments":
        """With a cost on moving from `centre`, where that is needed to give a segment the least slope."""
        more = np.maximum(stiffness - self.slope, 0)
        price = self.price - more * (centre[self.variable] - self.start).clip(0, self.width)
        return replace(self, price=price, slope=self.slope + more)

    def price_above(self, points: Floats) -> Floats:
        """By variable: the marginal cost just above a point, which is infinite beyond the last segment."""
        into = points[self.variable] - self.start
        at, prices = np.flatnonzero(into < self.width - 1e-6), np.full(len(points), np.inf)
        np.minimum.at(prices, self.variable[at], (self.price + self.slope * np.maximum(into, 0))[at])
        return prices


class Curvature:
    """A lower bound `rows.T @ rows` on a Hessian, near it along the directions that it has been shown."""

    def __init__(self, variables: int) -> None:
        self.rows: Floats = np.zeros((0, variables))

    def learn(self, step: Floats, change: Floats) -> None:
        """`change` is the Hessian times `step`."""
        if len(self.rows) >= MOST_DIRECTIONS:
            self.rows = np.linalg.eigh(self.rows @ self.rows.T)[1][:, -_DIRECTIONS_KEPT:].T @ self.rows
        whole, modelled = float(change @ step), self.rows @ step
        if modelled @ modelled > 1.05 * whole + 1e-12:  # the Hessian has drifted, and this is no lower bound
            self.rows, modelled = self.rows[:0], modelled[:0]
        missing = change - modelled @ self.rows
        # Where little is missing, drift and rounding would be blown up into a direction of their own.
        if (along := float(missing @ step)) > 0.05 * whole + 1e-12:
            self.rows = np.vstack([self.rows, missing / np.sqrt(along)])


def balance(
    segments: Segments, rows: Floats, give: Floats, sides: Floats, duals: Floats, reach: float
) -> tuple[Floats, Floats] | None:
    """What is taken of each segment, and the duals; or nothing, if no answer is near.

    The first rows are `row @ x + give * dual == side` and the rest `row @ x <= side`, where x is the sum of
    what is taken of each variable's segments. `duals` is where to start, and `reach` about how far the worth
    of a segment is expected to move: those that are further from their prices are at first passed over.
    """
    free, duals, own = len(give), duals.copy(), len(rows) - segments.uses.shape[1]
    give, steps = np.concatenate([give, np.zeros(len(rows) - free)]), 0
    while True:
        start = duals.copy()
        gain = (duals @ rows)[segments.variable] + segments.uses @ duals[own:] - segments.price
        taken = np.clip(gain / segments.slope, 0, segments.width)
        at = np.flatnonzero((gain > -reach) & (gain < segments.slope * segments.width + reach))
        near, factors = segments.only(at), rows.take(segments.variable[at], axis=1)
        factors[own:] += near.uses.T
        hessian, was_inside = np.diag(give), np.zeros(len(at), dtype=bool)
        wanted, moved, taken[at] = gain[at] / near.slope, 0.0, 0
        left = sides - rows @ np.bincount(segments.variable, taken, rows.shape[1])
        left[own:] -= taken @ segments.uses
        while moved < reach:
            taken[at] = some = np.minimum(np.maximum(wanted, 0), near.width)
            residual = left - factors @ some - give * duals
            counts = (duals < 0) | (residual < -_MET)
            counts[:free] = True
            on = counts.nonzero()[0]
            if np.abs(residual[on]).max() <= _MET:
                return taken, duals
            inside = (wanted > 0) & (wanted < near.width)
            turned, was_inside = (inside != was_inside).nonzero()[0], inside
            moving = factors.take(turned, axis=1)
            hessian += (moving * (np.where(inside[turned], 1, -1) / near.slope[turned])) @ moving.T
            found = _newton_step(hessian.take(on, 0).take(on, 1), residual[on], duals[on][free:])
            if found is None or (steps := steps + 1) > _MOST_STEPS:
                return None
            step = np.zeros(len(duals))
            step[on] = found
            speed = step @ factors / near.slope
            share = _best_share(near, wanted, speed, float(step @ residual), float(give @ step**2))
            ahead = duals - start + share * step
            before, moved = moved, np.abs(ahead @ rows).max() + np.abs(ahead[own:]).sum()
            if moved > reach:  # beyond it, segments that were passed over have their say
                share *= (reach - before) / (moved - before)
            duals += share * step
            duals[free:][duals[free:] > -1e-9] = 0
            wanted += share * speed
        reach *= 4


def _newton_step(hessian: Floats, gradient: Floats, bounded: Floats) -> Floats | None:
    """The last duals stand at `bounded`, and may not rise above zero."""
    free = len(gradient) - len(bounded)
    hessian.flat[:: len(hessian) + 1] += 1e-10 * hessian.diagonal() + 1e-5  # rows are often nearly alike
    upper, failed = dpotrf(hessian)
    if failed:
        return None
    target = dtrtrs(upper, gradient, trans=1)[0]
    step: Floats = dtrtrs(upper, target)[0]
    if (step[free:] + bounded <= 0).all():
        return step
    corner = upper[free:, free:]
    try:
        target[free:] = corner @ (-nnls(corner, -corner @ bounded - target[free:])[0] - bounded)
    except (RuntimeError, ValueError):
        return None
    return np.asarray(dtrtrs(upper, target)[0])


def _best_share(segments: Segments, wanted: Floats, speed: Floats, gain: float, bend: float) -> float:
    """How much of a step is best. The gain of going on falls faster with each segment that starts to move."""
    end = wanted + speed
    at = (
        (np.maximum(wanted, end) > 0) & (np.minimum(wanted, end) < segments.width) & (speed != 0)
    ).nonzero()[0]
    wanted, speed = wanted[at], speed[at]
    empty, full = -wanted / speed, (segments.width[at] - wanted) / speed
    shares = np.concatenate([[0, 1], np.minimum(empty, full), np.maximum(empty, full)]).clip(0, 1)
    weight, order = segments.slope[at] * speed**2, shares.argsort()
    shares, bends = shares[order], np.concatenate([[bend, 0], weight, -weight])[order].cumsum()
    lost = np.concatenate([[0], (np.diff(shares) * np.maximum(bends[:-1], 0)).cumsum()])
    return float(np.interp(gain, lost, shares))
