"""Flows and losses of a solved interval, which depend on each other where losses follow curves."""

import numpy as np

from flows.results.injections import Solved
from replay.arrays import Floats
from replay.inputs.loss_curves import read_loss_curves

_MOST_ROUNDS = 200
_SETTLED_MW = 1e-7


def flows_and_losses(solved: Solved) -> tuple[Floats, Floats]:
    """The flow at each branch's sending end, and the losses taken at each bus."""
    topology, losses = solved.topology, solved.losses_mw * solved.reference
    if topology.grid.copper_plate:
        return np.zeros(0), losses
    flows = topology.flows(solved.injections - losses, solved.shifts_deg)
    if (curves := solved.inputs.read(read_loss_curves)) is None:
        return flows, losses
    branches, links, lossy = topology.grid.branches, topology.grid.links, curves.branches
    receivers = np.column_stack(  # of a flow forward, and of one backward
        [np.r_[branches.to_bus[lossy], links.to_bus], np.r_[branches.from_bus[lossy], links.from_bus]]
    )
    (widths,), (slopes,) = curves.segments(slice(solved.interval, solved.interval + 1))
    below = np.concatenate([np.zeros_like(widths[..., :1]), widths[..., :-1].cumsum(axis=-1)], axis=-1)
    fixed = curves.fixed_mw[solved.interval] * np.r_[topology.closed[lossy], topology.running_links]
    for _ in range(_MOST_ROUNDS):
        sent = np.outer(np.r_[flows[lossy], solved.link_mw], [1, -1])
        lost = (np.clip(sent[..., None] - below, 0, widths) * slopes).sum(axis=-1) + fixed[:, None] / 2
        before, losses = losses, np.bincount(receivers.ravel(), lost.ravel(), len(losses)).astype(float)
        flows = topology.flows(solved.injections - losses, solved.shifts_deg)
        if np.abs(losses - before).max() <= _SETTLED_MW:
            break
    return flows, losses
