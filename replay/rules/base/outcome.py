"""What the rules report of one interval."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from replay.arrays import Flags, Floats, Ints

NOTHING_MW = 1e-5


def _empty() -> Any:
    return np.zeros(0)


@dataclass
class Outcome:
    """Quantities come from the dispatch run, and prices from the pricing run where there is one."""

    output_mw: Floats = field(default_factory=_empty)
    reserve_mw: Floats = field(default_factory=_empty)  # products x units
    block_reserve_mw: dict[tuple[int, str], float] = field(default_factory=dict)  # by unit and product
    stored_mwh: Floats = field(default_factory=_empty)  # by store, at the interval's end
    carried: dict[str, Floats] = field(default_factory=dict)  # to the next interval's `Start`
    load_mw: float = 0
    interchange_mw: float = 0
    losses_mw: float = 0
    cost: float = 0
    priced: Flags = field(default_factory=_empty)  # by bus, as are the next two
    lmp: Floats = field(default_factory=_empty)
    loss: Floats | None = None
    # Over the buses and then the other pricing nodes: whose price each shows, or -1 for market.dead_price.
    priced_as: Ints | None = None
    energy: float = 0
    ramp_mw: Floats | None = None  # (up, down) x units, as is the next
    ramp_price: Floats | None = None
    reserve_price: Floats = field(default_factory=_empty)  # products x units
    # By zone and requirement: the MW required, the MW cleared and the shadow price.
    requirements: dict[tuple[str, str], tuple[float, float, float]] = field(default_factory=dict)
    # By result table, without the time.
    rows: dict[str, list[tuple[Any, ...]]] = field(default_factory=lambda: defaultdict(list))
    notes: list[str] = field(default_factory=list)

    @property
    def violations(self) -> list[tuple[str, str, float]]:
        """Each one's kind, name and MW."""
        return self.rows["violations"]

    def add_requirement(
        self, zone: str, need: str, required_mw: float, cleared_mw: float, price: float
    ) -> None:
        """Where a requirement is both stated and set by risks, the larger holds, and the prices add up."""
        before_mw, _, before = self.requirements.get((zone, need), (0.0, 0.0, 0.0))
        self.requirements[zone, need] = max(required_mw, before_mw), cleared_mw, price + before

    def violate(self, kind: str, names: Sequence[str], mw: Floats, least: float = NOTHING_MW) -> None:
        found = (np.abs(mw) > least).nonzero()[0].tolist()
        self.violations.extend((kind, names[at], float(mw[at])) for at in found)
