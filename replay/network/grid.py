"""The network as labelled arrays, sorted by name so that the order of input rows changes nothing."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from replay.arrays import Flags, Floats, Ints
from replay.errors import InputError

BASE_MVA = 100.0
WHOLE_MARKET = "market"  # as an area that no bus is in: all of the market's buses


@dataclass(frozen=True)
class Buses:
    names: list[str]
    area: list[str | None]
    load_mw: Floats
    in_market: Flags
    moved_to: dict[str, int]  # the position of every input bus that remains, or of its border node
    shown: Flags  # in the prices
    is_spread: Flags  # a node that stands for shares of other buses

    def own(self) -> dict[str, int]:
        """The positions of the market's own buses, which alone keep their units and loads."""
        return {name: place for place, name in enumerate(self.names) if self.in_market[place]}

    def spread(self, area: str) -> tuple[Ints, Floats]:
        """An area's buses, and the share of each in what is given for the whole area."""
        members = np.flatnonzero(np.array(self.area, dtype=object) == area)
        if area == WHOLE_MARKET and not len(members):
            members = np.flatnonzero(self.in_market)
        load = self.load_mw[members]
        if load.sum() > 0:
            return members, load / load.sum()
        if len(members) > 1 and self.in_market[members].any():
            raise InputError(
                f"Area '{area}' has {len(members)} buses and no bus loads to spread its MW by. "
                "Fill the `load_mw` column of the buses table, or give the MW by bus."
            )
        return members, np.full(len(members), 1 / max(len(members), 1))


@dataclass(frozen=True)
class Branches:
    names: list[str]
    from_bus: Ints
    to_bus: Ints
    x_pu: Floats
    r_pu: Floats
    tap: Floats
    shift_deg: Floats  # 0 for a dispatched phase shifter
    rate_a_mw: Floats  # infinite where not monitored
    rate_b_mw: Floats
    own_rate_b_mw: Floats  # NaN where it follows rate A
    in_market: Flags  # only these can be monitored
    rated: Flags  # at some time
    base_kv: Floats
    penalty: Floats  # branches x (step1_pct, step1_price, step2_price); NaN where not given
    shifters: Ints
    shift_range_deg: Floats  # shifters x (least, most)
    nominal_shift_deg: Floats  # by shifter

    def shifts_with(self, dispatched_deg: Floats) -> Floats:
        """Every branch's phase shift."""
        degrees = self.shift_deg.copy()
        degrees[self.shifters] = dispatched_deg
        return degrees


@dataclass(frozen=True)
class Links:
    names: list[str]
    from_bus: Ints
    to_bus: Ints
    min_mw: Floats
    max_mw: Floats


@dataclass(frozen=True)
class Weighted:
    """Named weighted sums: flowgates over branch flows and bus injections, nodes over bus prices."""

    names: list[str]
    on_buses: sparse.csr_array
    on_branches: sparse.csr_array


@dataclass(frozen=True)
class Event:
    """A contingency that does more than lose branches, or that a flowgate names."""

    lost: tuple[int, ...]
    closed: tuple[int, ...]
    units: tuple[str, ...]
    monitors_branches: bool  # unless `contingencies` does, or they are turned off


@dataclass(frozen=True)
class Grid:
    buses: Buses
    branches: Branches
    links: Links
    flowgates: Weighted
    nodes: Weighted
    contingencies: dict[str, tuple[int, ...]]  # that only lose branches
    events: dict[str, Event]
    flowgate_events: list[str | None]
    copper_plate: bool
    changing: tuple[str, ...]  # the tables that lay it out by period


def positions(names: "pd.Series[str]", among: list[str]) -> Ints:
    """Each name's place in a list, or -1."""
    return pd.Index(among, dtype=object).get_indexer(pd.Index(names, dtype=object))
