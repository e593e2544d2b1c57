"""What the rules report of one interval."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from replay.arrays import Flags, Floats

NOTHING_MW = 1e-5


def _empty() -> Any:
    return np.zeros(0)


@dataclass
class Outcome:
    """Quantities come from the dispatch run, and prices from the pricing run where there is one."""

    output_mw: Floats = field(default_factory=_empty)
    reserve_mw: Floats = field(default_factory=_empty)  # products x units
    stored_mwh: Floats = field(default_factory=_empty)  # by store, at the interval's end
    load_mw: float = 0
    interchange_mw: float = 0
    losses_mw: float = 0
    cost: float = 0
    priced: Flags = field(default_factory=_empty)  # by bus, as are the next two
    lmp: Floats = field(default_factory=_empty)
    loss: Floats | None = None
    energy: float = 0
    reserve_price: Floats = field(default_factory=_empty)  # products x units
    # By result table, without the time.
    rows: dict[str, list[tuple[Any, ...]]] = field(default_factory=lambda: defaultdict(list))
    notes: list[str] = field(default_factory=list)

    @property
    def violations(self) -> list[tuple[str, str, float]]:
        """Each one's kind, name and MW."""
        return self.rows["violations"]

    def violate(self, kind: str, names: Sequence[str], mw: Floats, least: float = NOTHING_MW) -> None:
        found = (np.abs(mw) > least).nonzero()[0].tolist()
        self.violations.extend((kind, names[at], float(mw[at])) for at in found)
