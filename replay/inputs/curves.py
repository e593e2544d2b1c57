"""Each unit's offer curve in each epoch, as steps or as slopes."""

from dataclasses import dataclass

import numpy as np

from replay.arrays import Flags, Floats, Ints
from replay.inputs.series import Stamped, places


@dataclass(frozen=True)
class Steps:
    """Epochs x steps, unit by unit. A unit's first step is open below, and its last above."""

    unit: Ints
    start_mw: Floats
    end_mw: Floats
    price: Floats


@dataclass(frozen=True)
class Slopes:
    """Epochs x units x points. A curve with fewer points than the longest repeats its last."""

    units: Ints
    in_force: Flags  # epochs x units
    mw: Floats
    price: Floats


@dataclass(frozen=True)
class Points:
    """The points of all curves, in order, and epochs x units: where each curve's begin and how many."""

    mw: Floats
    price: Floats
    first: Ints
    count: Ints

    def pick(self, units: Ints, rank: Ints, factor: Floats) -> tuple[Floats, Floats]:
        """The MW and price of each unit's point of a rank, or of its last. No curve is one point at $0."""
        count = self.count[:, units]
        point = np.where(count > 0, self.first[:, units] + np.minimum(rank, count - 1), -1)
        return np.append(self.mw, 0)[point], np.append(self.price, 0)[point] * factor[:, units]


def read_points(blocks: Stamped, names: list[str], stamp_of_epoch: Ints) -> Points:
    unit, mw, price = places(blocks.rows["unit"], names), blocks.numbers("mw"), blocks.numbers("price")
    curve = np.where(unit >= 0, (blocks.stamp_of_row + 1) * len(names) + unit, -1)
    order = np.lexsort((price, mw, curve))[np.count_nonzero(curve < 0) :]
    count = np.bincount(curve[order], minlength=(len(blocks.stamps) + 1) * len(names))
    first, count = (np.cumsum(count) - count).reshape(-1, len(names)), count.reshape(-1, len(names))
    own = count[stamp_of_epoch + 1] > 0
    first, count = (np.where(own, matrix[stamp_of_epoch + 1], matrix[0]) for matrix in (first, count))
    return Points(mw[order], price[order], first, count)


def steps_of(points: Points, stepped: Flags, factor: Floats) -> Steps:
    """`stepped` and `factor`, which scales prices, are epochs x units."""
    slots = (np.maximum(points.count, 1) * stepped).max(axis=0)
    unit = np.repeat(np.arange(len(slots)), slots)
    rank = np.arange(len(unit)) - (np.cumsum(slots) - slots)[unit]
    mw, price = points.pick(unit, rank, factor)
    end = np.where(rank >= points.count[:, unit] - 1, np.inf, mw)
    start = np.where(rank == 0, -np.inf, np.roll(end, 1, axis=1))
    unused = ~stepped[:, unit] | (start == np.inf)
    return Steps(unit, np.where(unused, 0, start), np.where(unused, 0, end), price)


def slopes_of(points: Points, sloped: Flags, factor: Floats) -> Slopes:
    units = np.flatnonzero(sloped.any(axis=0))
    most = int(points.count[:, units].max(initial=2))
    mw, price = points.pick(np.repeat(units, most), np.tile(np.arange(most), len(units)), factor)
    shape = (len(sloped), len(units), most)
    return Slopes(units, sloped[:, units], mw.reshape(shape), price.reshape(shape))
