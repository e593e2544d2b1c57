"""How far each unit can move in each period of a window."""

from dataclasses import dataclass

import numpy as np

from replay.arrays import Flags, Floats, Ints, known
from replay.inputs.capability import Capability


@dataclass(frozen=True)
class Status:
    """Who is on line, from the interval before a window to the one after it."""

    epochs: Ints  # of the same intervals
    on: Flags
    previous_mw: Floats  # output before the window; NaN if not known


@dataclass(frozen=True)
class Reach:
    """Periods x units. A rise or a fall is from the period before, but the first rise is from zero."""

    low_mw: Floats
    high_mw: Floats
    rise_mw: Floats
    fall_mw: Floats


def _starting(can: Capability, status: Status, period: int) -> Flags:
    starting = ~status.on[period]
    if period == 0:
        starting = starting | ((status.previous_mw == 0) & (can.floor_mw[status.epochs[1]] > 0))
    return np.asarray(starting & status.on[period + 1])


def reach(
    can: Capability, status: Status, floor: Floats, ceiling: Floats, minutes: float, spare_mw: float = 0
) -> Reach:
    """(E3) Walk on from the output before. A ramp gives way just enough for the unit's limits to hold.

    `spare_mw` widens the first period's ramps.
    """
    found = Reach(*(np.empty_like(floor) for _ in range(4)))
    low, high = known(status.previous_mw, -np.inf), known(status.previous_mw, np.inf)
    for t, epoch in enumerate(status.epochs[1:-1]):
        on, starting = status.on[t + 1], _starting(can, status, t)
        up, down = minutes * can.up_mw_per_min[epoch], minutes * can.down_mw_per_min[epoch]
        if spare_mw and not t:
            up, down = up + spare_mw, down + spare_mw
        top = np.where(
            starting, np.maximum(can.startup_mw[epoch], np.where(high > 0, high + up, 0)), high + up
        )
        least = np.clip(np.where(starting, -np.inf, low - down), floor[t], ceiling[t])
        most = np.clip(top, floor[t], ceiling[t])
        most = np.where(status.on[t + 2], most, np.clip(can.shutdown_mw[epoch], least, most))
        free = starting | ~on
        rise = np.maximum(up, least - high) if t else np.maximum(top, most)
        found.rise_mw[t] = np.where(free if t else ~on, np.inf, rise)
        found.fall_mw[t] = np.where(free, np.inf, np.maximum(down, low - most))
        found.low_mw[t], found.high_mw[t] = low, high = least, most
    return found


def ramp_excess(
    can: Capability, status: Status, output: Floats, period: int, minutes: float, shutdown_mw: Floats
) -> Floats:
    """The MW by which each unit's move into a period passed its ramp.

    `output` is periods x units, and `shutdown_mw` is that of the interval before the period.
    """
    epoch = status.epochs[period + 1]
    previous = output[period - 1] if period else status.previous_mw
    rise = output[period] - previous - minutes * can.up_mw_per_min[epoch]
    fall = previous - output[period] - minutes * can.down_mw_per_min[epoch]
    started = np.minimum(output[period] - can.startup_mw[epoch], np.where(previous == 0, np.inf, rise))
    moved = np.where(_starting(can, status, period), started, np.maximum(rise, fall))
    stopped = np.where(status.on[period], np.abs(previous) - shutdown_mw, 0)
    return known(np.where(status.on[period + 1], moved, stopped), 0)
