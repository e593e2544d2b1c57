"""Try the constraints on learning days that were set aside, and keep each only as firmly as it helps.

The trial is a plain dispatch of single intervals, with no ramps or reserves, so that hundreds take seconds.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import highspy
import numpy as np

from replay.arrays import Flags, Floats, Ints
from replay.learning.conduct import Stack

# From timid to firm. The penalty's two steps begin this many standard errors past the limit, their prices are
# these quantiles of the shadow prices seen, and the limit moves by this share of its bias.
_FIRMNESS = np.array(
    [
        [1.0, 2.0, 0.1, 0.4, 1],
        [0.0, 1.0, 0.25, 0.6, 1],
        [-0.7, 1.0, 0.4, 0.9, 1],
        [0.0, 3.0, 0.9, 1.0, 1],
        [0.0, 0.0, 1.0, 1.0, 0],
    ]
)
_LEAST_GAIN = 0.02  # of a copper plate's error that is due to congestion
_ROWS_AT_ONCE = 10
_WORK = 3e9  # simplex iterations x the matrix's size, over all cases. It is counted, so that runs repeat
_MANY_CONSTRAINTS = 100  # from here on, fitting them has taken its share of the time
_FEWEST_CASES = 6


@dataclass(frozen=True)
class Case:
    """One interval, with constraints that were learnt without its day."""

    stack: Stack
    factors: Floats  # constraints x units
    room_mw: Floats  # by constraint: how much flow the units may cause
    supply_mw: float  # what the units gave, less their losses
    lmp: Floats  # by node, as published


@dataclass(frozen=True)
class Verdict:
    penalty: Floats  # constraints x (the MW past the limit at which each step begins, then its price)
    gain: Floats  # by constraint: how much it lowers the error, in $/MWh. One that is dropped has no prices
    mae: float
    copper_plate_mae: float


def penalties(bias_mw: Floats, std_error_mw: Floats, shadow_prices: Sequence[Floats]) -> Floats:
    """Choices x constraints x the four numbers of a penalty. The first choice drops the constraint."""
    found = np.zeros((1 + len(_FIRMNESS), len(std_error_mw), 4))
    for k, seen in enumerate(shadow_prices):
        if np.isfinite(std_error_mw[k]):
            found[1:, k, :2] = _FIRMNESS[:, :2] * std_error_mw[k] + _FIRMNESS[:, 4:] * bias_mw[k]
            found[1:, k, 2:] = np.quantile(seen, _FIRMNESS[:, 2:4])
    return found


class Trial:
    def __init__(
        self, cases: Sequence[Case], at_nodes: Floats, node_losses: Floats, unit_losses: Floats
    ) -> None:
        self._cases, self._at_nodes = cases, at_nodes.astype(np.float32)
        self._node_share, self._unit_share = 1 - node_losses, 1 - unit_losses

    def judge(self, choices: Floats, trusted: Flags) -> Verdict:
        """Find the best choice for all, then each constraint's own, and then drop those that do harm.

        One that binds in no case is kept only if it is `trusted`.
        """
        count = choices.shape[1]
        each = np.arange(count)
        energy, shadow = self._clear(choices, _WORK / (2 if count > _MANY_CONSTRAINTS else 1))
        self._cases = self._cases[: energy.shape[1]]
        errors = [self._errors(*prices) for prices in zip(energy, shadow, strict=True)]
        maes = [_mae(error) for error in errors]
        best = 1 + int(np.argmin(maes[1:]))
        chosen, mae, error, shadows = np.full(count, best), maes[best], errors[best], shadow[best]
        for firm in (True, False):
            change = self._changes(error, shadow - shadows)
            proposed = change.argmin(axis=0) if firm else np.where(change[0] < 0, 0, chosen)
            proposed = np.where(change[proposed, each] < 0, proposed, chosen)
            if (proposed == chosen).all():
                break
            # Constraints stand in for each other, so only a dispatch shows what the changes do together.
            surest = np.where(
                change[proposed, each] <= np.median(change[proposed, each][proposed != chosen]),
                proposed,
                chosen,
            )
            tried = np.array([proposed, surest])
            for choice, *prices in zip(tried, *self._clear(choices[tried, each]), strict=True):
                if _mae(found := self._errors(*prices)) < mae:
                    chosen, mae, error, shadows = choice, _mae(found), found, prices[1]
        gain = self._changes(error, -shadows[None])[0]
        chosen = np.where(shadows.any(axis=0) | trusted, chosen, 0)
        between_nodes = _mae(errors[0] - np.nanmedian(errors[0], axis=1, keepdims=True))
        if mae >= maes[0] - _LEAST_GAIN * between_nodes:
            chosen, mae = np.zeros(count, dtype=int), maes[0]
        return Verdict(choices[chosen, each], gain, mae, maes[0])

    def _errors(self, energy: Floats, shadow: Floats) -> Floats:
        lmp = np.outer(energy, self._node_share) - shadow @ self._at_nodes
        return np.asarray(lmp - [case.lmp for case in self._cases], dtype=np.float32)

    def _changes(self, error: Floats, moves: Floats) -> Floats:
        """Choices x constraints: how the mean error would change if one shadow price alone moved."""
        found = np.zeros((len(moves), moves.shape[2]))
        size, error = np.isfinite(error), np.nan_to_num(error)
        for choice, k in zip(*np.nonzero(moves.any(axis=1)), strict=True):
            at = np.flatnonzero(moves[choice, :, k])
            moved = error[at] - np.outer(moves[choice, at, k].astype(np.float32), self._at_nodes[k])
            found[choice, k] = ((np.abs(moved) - np.abs(error[at])) * size[at]).sum() / size.sum()
        return found

    def _clear(self, choices: Floats, work: float = np.inf) -> tuple[Floats, Floats]:
        """Choices x cases: the energy price, and the shadow prices. It stops when the work is used up."""
        energy = np.zeros((len(choices), len(self._cases)))
        shadow = np.zeros((*energy.shape, choices.shape[1]))
        for at, case in enumerate(self._cases):
            dispatch = _Dispatch(case, self._unit_share)
            for choice, penalty in enumerate(choices):
                energy[choice, at], shadow[choice, at] = dispatch.prices(penalty)
            if (work := work - dispatch.work) < 0 and at + 1 >= _FEWEST_CASES:
                return energy[:, : at + 1], shadow[:, : at + 1]
        return energy, shadow


def _mae(errors: Floats) -> float:
    return float(np.nanmean(np.abs(errors), dtype=float))


class _Dispatch:
    """One case's program. A constraint gets a row when it is first exceeded."""

    def __init__(self, case: Case, unit_share: Floats) -> None:
        self._case, stack = case, case.stack
        self._room = case.room_mw - case.factors @ stack.floor_mw
        self._rows: Ints = np.zeros(0, dtype=int)
        self._steps, self.work = len(stack.unit), 0
        self._highs = highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("presolve", "off")
        share = unit_share[stack.unit]
        most = float(share @ stack.width_mw)
        wanted = np.clip(case.supply_mw - unit_share @ stack.floor_mw, 1e-6 * most, (1 - 1e-6) * most)
        self._add_columns(stack.price, stack.width_mw)
        highs.addRow(wanted, wanted, self._steps, np.arange(self._steps), share)

    def _add_columns(self, cost: Floats, upper: Floats) -> None:
        nothing = np.zeros(0, dtype=np.int32)
        self._highs.addCols(len(cost), cost, np.zeros(len(cost)), upper, 0, nothing, nothing, np.zeros(0))

    def prices(self, penalty: Floats) -> tuple[float, Floats]:
        highs, case = self._highs, self._case
        room = np.where(penalty[:, 3] > 0, self._room + penalty[:, 0], np.inf)
        while True:
            rows, own = self._rows, penalty[self._rows]
            if count := len(rows):
                slacks = self._steps + np.arange(2 * count)
                widths = np.column_stack([own[:, 1] - own[:, 0], np.full(count, np.inf)])
                highs.changeRowsBounds(count, 1 + np.arange(count), np.full(count, -np.inf), room[rows])
                highs.changeColsCost(2 * count, slacks, own[:, 2:].ravel())
                highs.changeColsBounds(2 * count, slacks, np.zeros(2 * count), widths.ravel())
            highs.run()
            self.work += (highs.getInfo().simplex_iteration_count + 20) * (count + 10) * self._steps
            solution = highs.getSolution()
            output = np.bincount(case.stack.unit, solution.col_value[: self._steps], len(case.stack.floor_mw))
            excess = case.factors @ output - room
            excess[rows] = 0
            if not len(over := np.flatnonzero(excess > 1e-6)):
                break
            self._add_rows(over[np.argsort(-excess[over])[: max(_ROWS_AT_ONCE, count)]])
        duals, shadow = np.array(solution.row_dual), np.zeros(len(room))
        shadow[rows] = np.maximum(-duals[1:], 0)
        return float(duals[0]), shadow

    def _add_rows(self, new: Ints) -> None:
        self._add_columns(np.zeros(2 * len(new)), np.zeros(2 * len(new)))
        for place, k in enumerate(new, len(self._rows)):
            factors = np.r_[self._case.factors[k, self._case.stack.unit], -1, -1]
            columns = np.r_[np.arange(self._steps), self._steps + 2 * place + np.arange(2)]
            used = np.abs(factors) > 1e-7
            self._highs.addRow(-np.inf, np.inf, int(used.sum()), columns[used], factors[used])
        self._rows = np.r_[self._rows, new]
