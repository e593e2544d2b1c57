"""(P5) A settled price is the mean of a period's prices, weighted by how long each stood."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from replay.arrays import Floats
from replay.inputs.day import DayInputs
from replay.inputs.series import Stamped
from replay.rules.base.rule import Rule
from replay.store import Store


def read_weights(store: Store, inputs: DayInputs, notes: list[str]) -> Floats:
    """The seconds of each of the day's own intervals, or NaN."""
    rows = Stamped.read(store, "price_weights", inputs.intervals[inputs.kept])
    seconds = dict(
        zip(rows.stamps[rows.stamp_of_row].tolist(), rows.numbers("seconds").tolist(), strict=True)
    )
    return np.array([seconds.get(start, np.nan) for start in inputs.intervals.starts[inputs.kept].tolist()])


def settled_periods(inputs: DayInputs) -> Iterator[tuple[int, slice, Floats]]:
    """Each period's start, its intervals and their weights. A run must hold all, or all its seconds."""
    weights, length = inputs.read(read_weights), 60 * inputs.market.settled_minutes
    if np.isnan(weights).all():
        return
    midnight, moments = (
        int(inputs.settings.backtest.midnight(inputs.day).timestamp()),
        inputs.intervals.starts[inputs.kept],
    )
    starts, firsts = np.unique(moments - (moments - midnight) % length, return_index=True)
    for start, (first, stop) in zip(starts.tolist(), pairwise([*firsts, len(moments)]), strict=True):
        own = np.nan_to_num(weights[first:stop])
        if own.sum() >= length or (own.any() and len(own) * inputs.intervals.seconds == length):
            yield start, slice(first, stop), own


class PriceWeights(Rule[Floats]):
    """No part of a dispatch. Its weights count in the day's fingerprint, and when prices are recorded."""

    read = staticmethod(read_weights)
    in_force = False
