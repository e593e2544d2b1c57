"""The loss curves and fixed losses of branches and links, by interval."""

from dataclasses import dataclass

import numpy as np

from replay.arrays import Floats, Ints, known
from replay.errors import InputError, some
from replay.inputs.day import DayInputs
from replay.inputs.grid_states import States
from replay.network.grid import BASE_MVA
from replay.store import Store

_SUSPECT_SLOPE = 0.05  # of a first segment


@dataclass(frozen=True)
class LossCurves:
    """The elements are `branches`, which are those with a loss, and then all links."""

    branches: Ints
    r_pu: Floats  # intervals x elements
    curve: Ints
    fixed_mw: Floats
    limit_mw: Floats  # intervals x elements x (forward, backward)
    shares: Floats  # curves x segments. A short curve begins with segments of no width
    slopes: Floats

    def segments(self, span: slice) -> tuple[Floats, Floats]:
        """Periods x elements x ways x segments: each one's MW, and the share of a MW that it loses."""
        curve, limit = self.curve[span], self.limit_mw[span][..., None]
        widths = np.diff(self.shares, prepend=0)[curve][:, :, None] * limit
        widths[..., -1] = np.inf
        return widths, self.slopes[curve][:, :, None] * self.r_pu[span][..., None, None] * limit / BASE_MVA


def read_loss_curves(store: Store, inputs: DayInputs, notes: list[str]) -> LossCurves | None:
    grid, losses = inputs.network.grid, inputs.market.losses
    if losses != "piecewise" and not (losses == "given" and grid.changing):
        return None
    own, links = grid.branches, grid.links
    of_branches, of_links = (States(store, element, grid, inputs.intervals) for element in ("branch", "link"))
    fixed = np.hstack([states.number("fixed_loss_mw", 0) for states in (of_branches, of_links)])
    names, shares, slopes = _curves(store, inputs.market.loss_segments)
    curve = np.hstack([states.place("loss_curve", names) for states in (of_branches, of_links)])
    if losses != "piecewise":
        if fixed.any() or (curve >= 0).any():
            notes.append('Loss curves and fixed losses are not used: set market.losses = "piecewise".')
        return None

    conducts = of_branches.number("x_pu", own.x_pu) != 0
    r_pu = np.hstack([of_branches.number("r_pu", own.r_pu) * conducts, of_links.number("r_pu", 0)]).clip(0)
    if not (r_pu.any() or fixed.any()):
        raise InputError('market.losses = "piecewise" needs resistances: fill `r_pu` in the branches table.')
    forward = np.hstack([of_branches.number("forward_mw", own.rate_a_mw), of_links.number("max_mw", 0)])
    backward = np.hstack([of_branches.number("backward_mw", own.rate_a_mw), -of_links.number("min_mw", 0)])
    limit = np.stack([forward, backward], axis=-1).clip(0)
    limit[np.isinf(limit)] = np.nan
    limit = known(known(limit, limit[..., ::-1]), 0)
    elements = np.array([*own.names, *links.names], dtype=object)
    is_branch = np.arange(len(elements)) < len(own.names)
    if len(unlimited := elements[((r_pu > 0) & ~limit.any(axis=-1)).any(axis=0) & is_branch]):
        notes.append(f"Branches with no limit have no loss curve, and lose nothing: {some(unlimited)}.")
    scale = r_pu * limit.max(axis=-1) / BASE_MVA
    for name in elements[(scale * slopes.max(axis=1)[curve] >= 1).any(axis=0)]:
        raise InputError(
            f"The loss curve of '{name}' loses more than the whole of a further MW. A curve spans the limit, "
            "so give the real limit in place of one that stands for none, or correct `r_pu`."
        )
    if (steep := (scale * slopes[:, 0][curve] > _SUSPECT_SLOPE).any(axis=0)).any():
        notes.append(
            f"These lose over {_SUSPECT_SLOPE:.0%} of the smallest flow, as a loss curve spans the limit. "
            f"Check their limits and r_pu: {some(elements[steep])}."
        )
    lossy = np.flatnonzero(((scale > 0) | (fixed > 0)).any(axis=0) & is_branch)
    kept = np.r_[lossy, np.flatnonzero(~is_branch)]
    needed = np.count_nonzero(shares[np.unique(curve[scale > 0])], axis=1).max(initial=1)
    parts = r_pu[:, kept], curve[:, kept], fixed[:, kept], limit[:, kept]
    return LossCurves(lossy, *parts, shares[:, -needed:], slopes[:, -needed:])


def _curves(store: Store, chords: int) -> tuple[list[str], Floats, Floats]:
    """The table's curves, and last the equal chords of a parabola, for what names no curve."""
    table, ends = store.read("loss_curves").sort_values("share"), np.arange(1, chords + 1) / chords
    named = {str(name): rows[["share", "slope"]].to_numpy(float) for name, rows in table.groupby("curve")}
    curves = [*named.values(), np.column_stack([ends, 2 * ends - 1 / chords])]
    longest = max(map(len, curves))
    shares = [np.pad(curve[:, 0], (longest - len(curve), 0)) for curve in curves]
    slopes = [np.pad(curve[:, 1], (longest - len(curve), 0), "edge") for curve in curves]
    return list(named), np.array(shares), np.array(slopes)
