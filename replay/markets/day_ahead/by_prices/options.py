"""Choices of the cheapest among some options, softened so that their cost is smooth in the prices."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from replay.arrays import Floats, Ints

_FAR = 40.0  # softnesses from the best, beyond which an option has no share


class Options:
    """An option costs `cost + uses @ costs`. `choice` says whose each is, and rises without a gap."""

    def __init__(self, uses: sparse.csr_array, cost: Floats, choice: Ints, size: Floats) -> None:
        """`size` is by choice: the MW by which its options differ."""
        self.uses, self.cost, self.choice, self.size = uses, cost, choice, size
        self._counts = np.bincount(choice, minlength=len(size))
        self.firsts = np.cumsum(self._counts) - self._counts
        self.share: Floats = np.zeros(len(cost))  # of its choice, as last chosen

    def __len__(self) -> int:
        return len(self.size)

    def costs(self, costs: Floats) -> Floats:
        return np.asarray(self.cost + self.uses @ costs[: self.uses.shape[1]])

    def choose(self, costs: Floats, softness: float) -> Floats:
        """The cost of each choice. `softness` is in $/MWh, and at 0 the cost is exact."""
        if not len(self):
            return np.zeros(0)
        each = self.costs(costs)
        least = np.minimum.reduceat(each, self.firsts)
        if not softness:
            return least
        width = softness * self.size
        each -= least.repeat(self._counts)
        each *= (-1 / width).repeat(self._counts)
        self.share = np.exp(np.maximum(each, -_FAR, out=each), out=each)
        total = np.bincount(self.choice, self.share)
        self.share *= (1 / total).repeat(self._counts)
        return np.asarray(least - width * np.log(total))

    def used(self, times: Floats) -> Floats:
        """What the choices use, if each is made so many times."""
        return np.asarray((self.share * times.repeat(self._counts)) @ self.uses)


@dataclass(frozen=True)
class Menu:
    """Options in any order, each with a few terms. A term that is not there has an amount of 0."""

    choice: Ints
    cost: Floats
    places: Ints  # options x terms
    amounts: Floats


def options_of(menus: list[Menu], places: int, size: Floats) -> Options:
    terms = menus[0].places.shape[1]
    choice, cost, at, amounts = map(
        np.concatenate, zip(*(vars(menu).values() for menu in menus), strict=True)
    )
    order = np.argsort(choice, kind="stable")
    starts = np.arange(len(order) + 1, dtype=np.int32) * terms
    entries = amounts[order].ravel(), at[order].clip(min=0).astype(np.int32).ravel(), starts
    uses = sparse.csr_array(entries, (len(order), places))
    uses.eliminate_zeros()
    return Options(uses, cost[order], choice[order], size)
