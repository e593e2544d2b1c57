"""A day's inputs with another commitment, other limits or more units in them."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from replay.arrays import Flags, Floats, Ints
from replay.inputs.curves import Slopes, Steps
from replay.inputs.day import DayInputs
from replay.inputs.offers import Offers
from replay.inputs.series import ByBus

_PIECES_IN_A_SLOPE = 3


def _rows(values: Any, epochs: Ints) -> Any:
    """A blank column is one number spread thin, and stays so."""
    if values.size and not any(values.strides):
        return np.broadcast_to(values.flat[0], (len(epochs), *values.shape[1:]))
    return values[epochs]


def with_epochs(offers: Offers, begins: Flags) -> Offers:
    """The same offers, with a new epoch also at each interval that `begins` marks."""
    begins = begins | np.r_[True, np.diff(offers.epoch) != 0]
    return _of_epochs(offers, offers.epoch[begins], np.cumsum(begins) - 1)


def _of_epochs(offers: Offers, old: Ints, epoch: Ints) -> Offers:
    steps, slopes = offers.steps, offers.slopes
    return Offers(
        epoch,
        {name: _rows(values, old) for name, values in offers.columns.items()},
        offers.available_mw[old],
        Steps(steps.unit, steps.start_mw[old], steps.end_mw[old], steps.price[old]),
        Slopes(slopes.units, slopes.in_force[old], slopes.mw[old], slopes.price[old]),
    )


def by_the_hour(inputs: DayInputs) -> DayInputs:
    """Hourly inputs with an epoch for each hour, so that their arrays are hours x units."""
    return replace(inputs, offers=with_epochs(inputs.offers, np.ones(len(inputs.intervals), dtype=bool)))


def with_columns(inputs: DayInputs, **columns: Any) -> DayInputs:
    offers = inputs.offers
    shape = offers.available_mw.shape
    changed = {
        name: np.broadcast_to(np.asarray(values, dtype=float), shape) for name, values in columns.items()
    }
    return replace(inputs, offers=replace(offers, columns=offers.columns | changed), given_capability=None)


def with_steps(offers: Offers, more: Steps) -> Offers:
    """Steps stay in the order of their units."""
    steps, order = offers.steps, np.argsort(np.r_[offers.steps.unit, more.unit], kind="stable")
    parts = (
        np.concatenate([getattr(steps, name), getattr(more, name)], axis=-1)[..., order]
        for name in ("unit", "start_mw", "end_mw", "price")
    )
    return replace(offers, steps=Steps(*parts))


def flattened(inputs: DayInputs) -> DayInputs:
    """Each slope as a few steps at their mean prices. A commitment needs costs, and not exact prices."""
    offers, slopes = inputs.offers, inputs.offers.slopes
    if not len(slopes.units):
        return inputs
    shares, epochs = np.arange(_PIECES_IN_A_SLOPE) / _PIECES_IN_A_SLOPE, len(slopes.mw)

    def cut(points: Floats, below: Any, above: Any) -> Floats:
        inner = (points[..., :-1, None] + np.diff(points)[..., None] * shares).reshape(*points.shape[:2], -1)
        ends = [np.broadcast_to(end, points[..., :1].shape) for end in (below, above)]
        return np.concatenate([ends[0], inner, points[..., -1:], ends[1]], axis=2)

    mw = np.where(slopes.in_force[..., None], cut(slopes.mw, -np.inf, np.inf), 0)
    price = cut(slopes.price, slopes.price[..., :1], slopes.price[..., -1:])
    parts = (mw[..., :-1], mw[..., 1:], (price[..., :-1] + price[..., 1:]) / 2)
    steps = Steps(np.repeat(slopes.units, mw.shape[2] - 1), *(part.reshape(epochs, -1) for part in parts))
    none = Slopes(slopes.units[:0], slopes.in_force[:, :0], slopes.mw[:, :0], slopes.price[:, :0])
    return replace(inputs, offers=replace(with_steps(offers, steps), slopes=none))


def joined(first: ByBus, second: ByBus) -> ByBus:
    return ByBus(
        np.hstack([first.values, second.values]), sparse.vstack([first.shares, second.shares], "csr")
    )


def at_buses(mw: Floats, bus: Ints, buses: int) -> ByBus:
    """From intervals x places, where each place is at one bus."""
    return ByBus(mw, sparse.csr_array((np.ones(len(bus)), (np.arange(len(bus)), bus)), (len(bus), buses)))


def window(inputs: DayInputs, first: int, stop: int) -> DayInputs:
    """Some hours of hourly inputs, as a day of their own."""
    part = slice(first, stop)
    return replace(
        inputs,
        intervals=inputs.intervals[part],
        kept=slice(0, stop - first),
        offers=_of_epochs(inputs.offers, np.arange(first, stop), np.arange(stop - first)),
        outages=inputs.outages[part],
        loads=ByBus(inputs.loads.values[part], inputs.loads.shares),
        interchange=ByBus(inputs.interchange.values[part], inputs.interchange.shares),
        beforehand=True,
    )
