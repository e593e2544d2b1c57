"""Soft floors. One that is broken is relaxed a little further, so that its penalty reaches no price."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from replay.arrays import Floats
from replay.rules.base.rule import Rule

_Data = TypeVar("_Data")


@dataclass(frozen=True)
class Soft:
    rows: str  # their slack is the variable `rows`_slack
    kind: str  # of violation. Its penalty is market.good_practice.`kind`_penalty
    names: Sequence[str]  # by member


class SoftRule(Rule[_Data]):
    """A rule with rows that `GoodPractice` prices, relaxes and reports."""

    def soft(self) -> list[Soft]:
        raise NotImplementedError

    def of_units(self, rows: str, kind: str, units: Sequence[int]) -> Soft:
        return Soft(rows, kind, [self.window.names[unit] for unit in units])


def soft_floor(m: Any, name: str, members: Any, amount: Callable[[int, int], Any]) -> None:
    """The rows `name`: amount + `name`_slack >= `name`_target."""
    target, slack = m.inputs(members), m.amounts(members)
    m.add_component(f"{name}_target", target)
    m.add_component(f"{name}_slack", slack)
    m.add_component(name, m.rows(members, rule=lambda t, g: amount(t, g) + slack[t, g] >= target[t, g]))


def floor_of(mw: Floats) -> Floats:
    """A floor of nothing is no floor, and must have no price."""
    return np.where(mw > 0, mw, -np.inf)
