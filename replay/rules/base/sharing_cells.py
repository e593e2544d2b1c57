"""Cut the flow one way between two zones into cells, in each of which the rules of sharing are linear."""

from dataclasses import dataclass

import numpy as np

from replay.arrays import Flags, Floats
from replay.network.grid import BASE_MVA

NO_LOSSES = np.array([[1.0, 0.0]])


@dataclass(frozen=True)
class Lanes:
    """By product: its terms while energy flows this way. One that is not `open` is not shared."""

    open: Flags
    limit_mw: Floats
    forward_mw: Floats
    backward_mw: Floats
    min_flow_mw: Floats
    round_power_mw: Floats  # NaN with no round power


@dataclass(frozen=True)
class Cells:
    """A corner is one end of a cell. There are two for each cell, in order of flow."""

    flow_mw: Floats  # by corner
    loss_mw: Floats
    forward_mw: Floats  # products x corners: the most that can be sent with the energy
    backward_mw: Floats  # and the most that can be received against it
    intercept: Floats  # by segment of the loss curve
    slope: Floats


def cells_of(lanes: Lanes, most_mw: float, curve: Floats, r_pu: float, capacity_mw: float) -> Cells:
    """Of the zones that a flow allows, one always allows the most sharing, so the cell settles the zone."""
    starts, slope = np.r_[0, curve[:-1, 0] * capacity_mw], curve[:, 1] * r_pu * capacity_mw / BASE_MVA
    intercept = np.r_[0, np.cumsum(np.diff(starts) * slope[:-1])] - slope * starts
    top = lanes.limit_mw[lanes.open].min(initial=most_mw)
    zone_edges = np.r_[
        lanes.round_power_mw, np.where(lanes.round_power_mw > lanes.min_flow_mw, 0, lanes.min_flow_mw)
    ]
    edges = np.unique(np.clip(np.nan_to_num(np.r_[starts, zone_edges[np.tile(lanes.open, 2)], top]), 0, top))
    low, high = (edges[:-1], edges[1:]) if top > 0 else (edges, edges)
    flow, middle = np.c_[low, high].ravel(), np.repeat((low + high) / 2, 2)
    round_power, least = lanes.round_power_mw[:, None], lanes.min_flow_mw[:, None]
    forward = lanes.forward_mw[:, None] * (np.isfinite(round_power) | (middle >= least))
    backward = np.where(middle <= round_power, lanes.backward_mw[:, None], np.maximum(flow - least, 0))
    loss = (intercept + slope * flow[:, None]).max(axis=1)
    return Cells(flow, loss, forward * lanes.open[:, None], backward * lanes.open[:, None], intercept, slope)
