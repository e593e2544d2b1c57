"""Finds the few constraints whose shift factors explain a pattern of price errors across nodes.

Constraints are added one at a time, each the one that removes the most squared error once those before
it are fitted again (orthogonal least squares). The matrix of all shift factors is never formed: one
solve of the network scores every branch against a pattern.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np

from reports.scoring.grid import Floats
from reports.study.nodes import node_weights

if TYPE_CHECKING:
    from replay.network.network import Network

Constraint = tuple[str, str]  # name and contingency

_MOST_ADDED = 16
_PROBES = 64  # random vectors that estimate the length of every branch's pattern
_SHORTLIST = 16  # the best estimates, which are then scored exactly
_CHANCE = 0.05
_TWIN = 0.9995  # patterns this alike cannot be told apart
MOST_TWINS = 3
NOISE = 0.01  # $/MWh: published prices are rounded to the cent


@dataclass(frozen=True)
class Fit:
    constraints: list[Constraint]
    factors: Floats  # constraints x buses
    patterns: Floats  # constraints x nodes, less their mean
    weights: Floats  # hours x constraints: errors = weights @ patterns + what is left
    loops: Floats  # rows of weights that add up to almost no pattern, so that one twin can replace another
    vague: set[Constraint]  # those with too many twins to name


class Patterns:
    """Shift factors at the published nodes, for one state of the network."""

    def __init__(self, network: "Network", time: datetime, nodes: Sequence[str]) -> None:
        self.network, self._time, self._topology = network, time, network.topology(time)
        self._nodes = node_weights(network, nodes, self._topology.priced)
        self.branches, flowgates = self._topology.grid.branches, network.grid.flowgates.names
        self._factors: dict[Constraint, Floats] = {}
        self._flowgates = [(name, "base") for name in flowgates]
        self._flowgate_patterns = self.at_nodes(self._flowgates)
        self.names: list[str] = [*network.branches, *flowgates]
        self.ratings = np.concatenate([network.rate_a, np.zeros(len(flowgates))])

    def exists(self, constraint: Constraint) -> bool:
        """One that bound later in the same period may belong to another state of the network."""
        return self.network.has(self._topology, constraint)

    def factors(self, constraints: Sequence[Constraint]) -> Floats:
        if new := [constraint for constraint in constraints if constraint not in self._factors]:
            rows = np.nan_to_num(self.network.shift_factors(self._time, new))
            self._factors.update(zip(new, rows, strict=True))
        rows = np.array([self._factors[constraint] for constraint in constraints])
        return np.asarray(rows, float).reshape(len(constraints), self._nodes.shape[1])

    def at_nodes(self, constraints: Sequence[Constraint]) -> Floats:
        return centred((self._nodes @ self.factors(constraints).T).T)

    def overlap(self, vectors: Floats) -> Floats:
        """Every candidate's pattern times each of `vectors`, which are rows with a mean of zero."""
        gates = self._flowgate_patterns @ vectors.T
        if not self.network.branches:
            return gates
        angles = np.nan_to_num(self._topology.angles(self._nodes.T @ vectors.T))
        across = angles[self.branches.from_bus] - angles[self.branches.to_bus]
        return np.vstack([self._topology.susceptance[:, None] * across, gates])


def centred(rows: Floats) -> Floats:
    """Rows less their means: what all nodes share is the energy price, or the choice of reference."""
    return np.asarray(rows - rows.mean(axis=1, keepdims=True))


def fit(patterns: Patterns, errors: Floats, bound: Sequence[Constraint]) -> Fit:
    """Explain `errors` (hours x nodes, centred), starting from the constraints `bound` in the replay."""
    search = _Search(patterns, errors, {name for name, _ in bound})
    # A choice of constraints is unique only while they number at most half the free prices.
    room = max(1, (errors.shape[1] - 1) // 2)
    for constraint, pattern in zip(bound[:room], patterns.at_nodes(bound[:room]), strict=True):
        search.take(constraint, pattern)
    for _ in range(min(_MOST_ADDED, max(1, room - len(search.chosen)))):
        if not search.take_best():
            break
    chosen = _pruned(search.chosen, patterns.at_nodes(search.chosen), errors, set(bound))
    vague = {each for each in chosen if len(search.twins.get(each, ())) > MOST_TWINS}
    twins = [twin for each in chosen if each not in vague for twin in search.twins.get(each, ())]
    spare = [twin for twin in dict.fromkeys(twins) if twin not in chosen]
    rows, count = patterns.at_nodes([*chosen, *spare]), len(chosen)
    solved = np.linalg.solve(
        rows[:count] @ rows[:count].T, rows[:count] @ np.vstack([errors, rows[count:]]).T
    )
    weights = np.hstack([solved.T[: len(errors)], np.zeros((len(errors), len(spare)))])
    loops = np.hstack([solved.T[len(errors) :], -np.eye(len(spare))])
    return Fit([*chosen, *spare], patterns.factors([*chosen, *spare]), rows, weights, loops, vague)


class _Search:
    def __init__(self, patterns: Patterns, errors: Floats, familiar: set[str]) -> None:
        self.patterns, self.familiar = patterns, familiar
        self.chosen: list[Constraint] = []
        self.twins: dict[Constraint, list[Constraint]] = {}
        nodes = errors.shape[1]
        self.basis = np.zeros((0, nodes))
        self.floor = errors.size * (NOISE / 2) ** 2
        self.hours = len(errors)
        random = np.random.default_rng(0)
        probes = random.normal(0, _PROBES**-0.5, (_PROBES, nodes)) if nodes > _PROBES else np.eye(nodes)
        # The errors and the probes, and every candidate against them, are kept clear of the basis.
        self.vectors = np.vstack([errors, centred(probes)])
        self.overlaps = patterns.overlap(self.vectors)
        self.shortest = np.maximum(1e-6 * _squares(self.overlaps[:, self.hours :]), 1e-12)

    def take(self, constraint: Constraint, pattern: Floats) -> None:
        rest = self._clear(pattern)
        if rest @ rest <= max(1e-6 * float(pattern @ pattern), 1e-12):
            return
        direction = rest / np.linalg.norm(rest)
        along = self.vectors @ direction
        self.vectors -= np.outer(along, direction)
        self.overlaps -= self.patterns.overlap(direction[None]) * along
        self.basis = np.vstack([self.basis, direction])
        self.chosen.append(constraint)

    def take_best(self) -> bool:
        left = float(_squares(self.vectors[: self.hours]).sum())
        lengths = _squares(self.overlaps[:, self.hours :])
        usable = np.flatnonzero(lengths > self.shortest)
        if left <= self.floor or not len(usable):
            return False
        estimates = _squares(self.overlaps[:, : self.hours])[usable] / lengths[usable]
        shortlist = usable[np.argsort(-estimates, kind="stable")[:_SHORTLIST]]
        constraints = [(self.patterns.names[position], "base") for position in shortlist]
        rows = self.patterns.at_nodes(constraints)
        directions = self._clear(rows)
        directions /= np.sqrt(_squares(directions)).clip(1e-12)[:, None]
        gains = _squares(directions @ self.vectors[: self.hours].T)
        free = self.basis.shape[1] - 1 - len(self.basis)
        # How often the best of so many unrelated patterns would fit this well.
        if len(usable) * max(1 - gains.max() / left, 0) ** ((free - 1) / 2) > _CHANCE:
            return False
        alike = np.flatnonzero(np.abs(directions @ directions[gains.argmax()]) > _TWIN)
        as_good = [place for place in alike if gains.max() - gains[place] <= left - gains.max() + self.floor]
        # Prices cannot choose among these. Take one that bound in the replay, or else the weakest.
        best = min(
            as_good,
            key=lambda p: (constraints[p][0] not in self.familiar, self.patterns.ratings[shortlist[p]], p),
        )
        self.twins[constraints[best]] = sorted(constraints[place] for place in as_good if place != best)
        self.take(constraints[best], rows[best])
        return True

    def _clear(self, rows: Floats) -> Floats:
        return np.asarray(rows - (rows @ self.basis.T) @ self.basis)


def _pruned(
    chosen: list[Constraint], rows: Floats, errors: Floats, keep: set[Constraint]
) -> list[Constraint]:
    """Drop early picks that later ones made needless."""
    gram, moments = rows @ rows.T, rows @ errors.T
    places = list(range(len(chosen)))
    while optional := [index for index, place in enumerate(places) if chosen[place] not in keep]:
        inverse = np.linalg.inv(gram[np.ix_(places, places)])
        weights = inverse @ moments[places]
        left = max(float(_squares(errors).sum() - np.vdot(weights, moments[places])), 0)
        losses = _squares(weights) / np.diag(inverse)
        least = min(optional, key=losses.__getitem__)
        if losses[least] > max(0.02 * left, errors.size * (NOISE / 2) ** 2):
            break
        del places[least]
    return [chosen[place] for place in places]


def _squares(rows: Floats) -> Floats:
    return np.asarray(np.einsum("ij,ij->i", rows, rows))
