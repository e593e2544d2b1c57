"""Newton's method on the duals of a program with many rising curves and few rows.

It finds in a few small steps what a linear program would approach in many solves. It proves nothing: its
answer is only where a linear program is best cut.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtrs
from scipy.optimize import nnls

from replay.arrays import Floats, Ints

_MOST_STEPS = 60
_MET = 1e-3  # a row's residual
_DIRECTIONS_KEPT, _MOST_DIRECTIONS = 15, 25


@dataclass(frozen=True)
class Segments:
    """Parts of the variables' marginal costs. Each runs from `start` for `width`, rising from `price`."""

    variable: Ints
    start: Floats
    width: Floats
    price: Floats
    slope: Floats

    def only(self, kept: Ints) -> "Segments":
        numbers = (each[kept] for each in (self.start, self.width, self.price, self.slope))
        return Segments(self.variable[kept], *numbers)

    def dearer(self, above: Floats, extra: Floats) -> "Segments":
        """With `extra` on each variable's cost beyond a point. Both are by variable."""
        extra = extra[self.variable]
        below = np.where(extra != 0, np.clip(above[self.variable] - self.start, 0, self.width), self.width)
        split = Segments(
            np.tile(self.variable, 2),
            np.concatenate([self.start, self.start + below]),
            np.concatenate([below, self.width - below]),
            np.concatenate([self.price, self.price + self.slope * below + extra]),
            np.tile(self.slope, 2),
        )
        return split.only(split.width.nonzero()[0])

    def drawn_to(self, centre: Floats, stiffness: float) -> "Segments":
        """With a cost on moving from `centre`, where that is needed to give a segment the least slope."""
        more = np.maximum(stiffness - self.slope, 0)
        price = self.price - more * (centre[self.variable] - self.start).clip(0, self.width)
        return Segments(self.variable, self.start, self.width, price, self.slope + more)


class Curvature:
    """A lower bound `rows.T @ rows` on a Hessian, near it along the directions that it has been shown."""

    def __init__(self, variables: int) -> None:
        self.rows: Floats = np.zeros((0, variables))

    def learn(self, step: Floats, change: Floats) -> None:
        """`change` is the Hessian times `step`."""
        if len(self.rows) >= _MOST_DIRECTIONS:
            self.rows = np.linalg.eigh(self.rows @ self.rows.T)[1][:, -_DIRECTIONS_KEPT:].T @ self.rows
        whole, modelled = float(change @ step), self.rows @ step
        if modelled @ modelled > 1.05 * whole + 1e-12:  # the Hessian has drifted, and this is no lower bound
            self.rows, modelled = self.rows[:0], modelled[:0]
        missing = change - modelled @ self.rows
        # Where little is missing, drift and rounding would be blown up into a direction of their own.
        if (along := float(missing @ step)) > 0.05 * whole + 1e-12:
            self.rows = np.vstack([self.rows, missing / np.sqrt(along)])


def balance(
    segments: Segments, equal: Floats, give: Floats, limits: Floats, sides: Floats, duals: Floats
) -> tuple[Floats, Floats] | None:
    """What is taken of each segment, and the duals; or nothing, if no answer is near.

    The rows are `equal @ x + give * dual == side` and then `limits @ x <= side`, where x is the sum of what
    is taken of each variable's segments. `duals` is where to start.
    """
    count, free, duals = equal.shape[1], len(equal), duals.copy()
    rows, give = np.vstack([equal, limits]), np.concatenate([give, np.zeros(len(limits))])
    wanted = ((duals @ rows)[segments.variable] - segments.price) / segments.slope
    for _ in range(_MOST_STEPS):
        taken = np.clip(wanted, 0, segments.width)
        residual = sides - rows @ np.bincount(segments.variable, taken, count) - give * duals
        counts = (duals < 0) | (residual < -_MET)
        counts[:free] = True
        at = counts.nonzero()[0]
        if np.abs(residual[at]).max() <= _MET:
            return taken, duals
        inside = ((wanted > 0) & (wanted < segments.width)).nonzero()[0]
        moving = rows.take(segments.variable[inside], axis=1)[at] / np.sqrt(segments.slope[inside])
        step = _newton_step(moving @ moving.T + np.diag(give[at]), residual[at], duals[at][free:])
        if step is None:
            return None
        speed = (np.bincount(at, step, len(duals)) @ rows)[segments.variable] / segments.slope
        share = _best_share(segments, wanted, speed, float(step @ residual[at]), float(give[at] @ step**2))
        duals[at] += share * step
        duals[free:][duals[free:] > -1e-9] = 0
        wanted += share * speed
    return None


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
