"""The branches, links and nodes of each interval, where they take the place of the standing ones."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from replay.arrays import Flags, Floats, Ints
from replay.errors import InputError
from replay.inputs.series import Intervals, Stamped, places
from replay.network.grid import Branches, Grid, Links
from replay.network.layouts import Layout
from replay.network.topology import Outages
from replay.store import Store


class States:
    """The rows of branch_states or link_states in force. Arrays are intervals x elements."""

    def __init__(self, store: Store, element: str, grid: Grid, intervals: Intervals) -> None:
        self._grid = grid
        self._own: Branches | Links = grid.branches if element == "branch" else grid.links
        self._rows = rows = Stamped.read(store, f"{element}_states", intervals)
        names = self._own.names
        by_stamp = rows.row_numbers(places(rows.rows[element], names), len(names))
        self._numbers = by_stamp[rows.at(intervals.starts)]
        self.given: Flags = self._numbers >= 0

    def number(self, column: str, standing: Floats | float) -> Floats:
        return np.where(self.given, self._rows.pick(column, self._numbers), standing)

    def place(self, column: str, among: list[str]) -> Ints:
        """The place of a text in a list, or -1."""
        return np.asarray(np.append(places(self._rows.rows[column], among), -1)[self._numbers])

    def wiring(self) -> tuple[Ints, Flags]:
        """Intervals x (from, to) x elements, and which elements are open. One that leaves the grid is."""
        moved = self._grid.buses.moved_to
        position = np.array([*moved.values(), -1])
        ends = np.stack([position[self.place(end, list(moved))] for end in ("from_bus", "to_bus")], axis=1)
        inside = ends.min(axis=1) >= 0
        closed = inside & (self.number("in_service", 1) == 1)
        return np.where(inside[:, None], ends, [self._own.from_bus, self._own.to_bus]), self.given & ~closed


def with_layouts(store: Store, grid: Grid, intervals: Intervals, outages: list[Outages]) -> list[Outages]:
    """Each interval's outages, with its layout and what that has open."""
    branches, links = (States(store, element, grid, intervals) for element in ("branch", "link"))
    (branch_ends, open_branches), (link_ends, open_links) = branches.wiring(), links.wiring()
    x_pu, shares = branches.number("x_pu", grid.branches.x_pu), _node_shares(store, grid, intervals)
    for element, names, ends in (
        ("branch", grid.branches.names, branch_ends),
        ("link", grid.links.names, link_ends),
    ):
        for at in np.flatnonzero(grid.buses.is_spread[ends].any(axis=(0, 1))):
            raise InputError(
                f"{store.origin('node_buses')}: {element} '{names[at]}' ends at a node that this table "
                "spreads over buses. Give the node a row of its own in buses, with no branch or link."
            )
    layouts: dict[Layout, Layout] = {}
    found = []
    for t, out in enumerate(outages):
        layout = Layout.of(branch_ends[t], x_pu[t], link_ends[t], shares[t])
        found.append(
            replace(
                out,
                branches=_with(out.branches, open_branches[t]),
                links=_with(out.links, open_links[t]),
                layout=layouts.setdefault(layout, layout),
            )
        )
    return found


def _with(out: tuple[int, ...], also: Flags) -> tuple[int, ...]:
    return tuple(sorted({*out, *np.flatnonzero(also).tolist()}))


def _node_shares(store: Store, grid: Grid, intervals: Intervals) -> list[sparse.csr_array]:
    """A node's rows with no time hold in the periods in which it has none of its own."""
    rows, names = Stamped.read(store, "node_buses", intervals), grid.buses.names
    node, bus, share = (
        places(rows.rows["node"], names),
        places(rows.rows["bus"], names),
        rows.numbers("share"),
    )
    for at in bus[(bus >= 0) & grid.buses.is_spread[bus]]:
        raise InputError(
            f"{store.origin('node_buses', bus=names[at])}: '{names[at]}' is a node here and a bus there. "
            "Spread each node over buses that are not nodes themselves."
        )
    by_stamp, stamps = {}, rows.at(intervals.starts).tolist()
    for stamp in set(stamps):
        own = rows.stamp_of_row == stamp
        kept = (own | (~rows.timed & ~np.isin(node, node[own]))) & (node >= 0) & (bus >= 0) & (share > 0)
        by_stamp[stamp] = sparse.csr_array((share[kept], (node[kept], bus[kept])), (len(names),) * 2)
    return [by_stamp[stamp] for stamp in stamps]
