"""What a store loses when it generates, by its output."""

from dataclasses import dataclass

import numpy as np

from replay.arrays import Floats
from replay.errors import InputError
from replay.inputs.day import DayInputs
from replay.store import Store


@dataclass(frozen=True)
class EfficiencyCurve:
    """Points from 0 MW. The last slope goes on beyond the last."""

    mw: Floats
    lost_mw: Floats  # drawn from the store, beyond the output

    def lost_at(self, mw: float) -> float:
        slope = (self.lost_mw[-1] - self.lost_mw[-2]) / (self.mw[-1] - self.mw[-2])
        return float(np.interp(mw, self.mw, self.lost_mw) + slope * max(mw - self.mw[-1], 0))

    def segments(self, floor_mw: float) -> tuple[Floats, Floats]:
        """The width of each, and the MW lost for one of its MW. The first reaches the floor.

        Above the floor they follow the curve's lower convex hull, so that they fill in order.
        """
        floor, count = max(floor_mw, 0), len(self.mw) + 1
        width, rate = np.zeros((2, count))
        width[0], rate[0] = floor, self.lost_at(floor) / max(floor, 1e-9)
        ends = np.r_[self.mw[self.mw > floor], 2 * max(self.mw[-1], floor)][: max((self.mw > floor).sum(), 1)]
        start, at = floor, 0
        while len(ends):
            slopes = (np.array([self.lost_at(end) for end in ends]) - self.lost_at(start)) / (ends - start)
            best, at = int(slopes.argmin()), at + 1
            width[at], rate[at] = ends[best] - start, slopes[best]
            start, ends = ends[best], ends[best + 1 :]
        width[at] = np.inf
        return width, rate


def read_efficiency_curves(store: Store, inputs: DayInputs, notes: list[str]) -> dict[int, EfficiencyCurve]:
    """By unit."""
    if not store.has("efficiency_curves"):
        return {}
    names, curves = inputs.fleet.names, {}
    for name, rows in store.read("efficiency_curves").sort_values("mw").groupby("unit"):
        if name not in names:  # it is outside the market
            continue
        unit, mw = names.index(str(name)), np.r_[0, rows["mw"]]
        drawn = np.r_[0, rows["mw"] / rows["efficiency"]]
        for faulty, cause in (
            (
                unit not in inputs.fleet.stores,
                "stores no energy. Give it storage_max_mwh or daily_energy_mwh",
            ),
            ((np.diff(drawn) <= 0).any(), "would draw less for more output. Correct its efficiencies"),
        ):
            if faulty:
                raise InputError(f"{store.origin('efficiency_curves', unit=name)}: unit {name!r} {cause}.")
        curves[unit] = EfficiencyCurve(mw, drawn - mw)
    return curves
