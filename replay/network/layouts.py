"""How the grid is wired in one period: its elements' ends and reactances, and each node's buses."""

from dataclasses import dataclass, field, replace

from scipy import sparse

from replay.arrays import Floats, Ints
from replay.digest import digest
from replay.network.grid import Grid


@dataclass(frozen=True)
class Layout:
    """Layouts are told apart by `key`."""

    key: str
    branch_ends: Ints = field(compare=False)  # (from, to) x branches
    x_pu: Floats = field(compare=False)
    link_ends: Ints = field(compare=False)
    shares: sparse.csr_array = field(compare=False)  # buses x buses, with a row only for each spread node

    @classmethod
    def of(cls, branch_ends: Ints, x_pu: Floats, link_ends: Ints, shares: sparse.csr_array) -> "Layout":
        return cls(digest(branch_ends, x_pu, link_ends, shares), branch_ends, x_pu, link_ends, shares)

    def applied(self, grid: Grid) -> Grid:
        (start, end), (sender, receiver) = self.branch_ends, self.link_ends
        return replace(
            grid,
            branches=replace(grid.branches, from_bus=start, to_bus=end, x_pu=self.x_pu),
            links=replace(grid.links, from_bus=sender, to_bus=receiver),
        )
