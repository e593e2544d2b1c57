"""Reads a fit: which constraints bound in the published prices, and which branches were out.

A branch that is out, in fact or in a contingency, shows in a fit as one more pattern. Its weight is
then no shadow price: it is the other constraints' shadow prices times their outage factors (LODF).
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from reports.diagnosis.fit import NOISE, Constraint, Fit, Patterns
from reports.scoring.grid import Flags, Floats, Positions

_OUTAGE_TOLERANCE = 0.05
_ABSENT = 0.1  # a shadow price under this share of the other side's counts as none


@dataclass(frozen=True)
class Finding:
    """One constraint in one hour."""

    hour: int  # a row of the fitted errors
    constraint: Constraint
    finding: str
    simulated: float  # shadow price
    implied: float  # by the published prices
    explained: float  # absolute error, summed over nodes
    out: tuple[str, ...]
    twins: tuple[str, ...]


def read_fit(
    fit: Fit,
    patterns: Patterns,
    errors: Floats,
    bound: Mapping[Constraint, Floats],
    branches: Mapping[str, int],
) -> Iterator[Finding]:
    """`bound` holds the replay's signed shadow prices by hour."""
    simulated = np.column_stack([bound.get(each, np.zeros(len(errors))) for each in fit.constraints])
    reader = _Reader(fit, patterns, branches)
    left = errors - fit.weights @ fit.patterns
    for hour, ours in enumerate(simulated):
        explained = np.abs(errors[hour]).sum() - np.abs(left[hour]).sum()
        if explained <= 0:
            continue
        least = max(NOISE, float(left[hour].std()) / 2)
        # Congestion is minus shadow price times shift factor, and an error is simulated minus published.
        reading, rivals = reader.simplest(ours + fit.weights[hour], least)
        # A branch that is out adds to its host's error. What the replay priced on it stays its own.
        weights, implied = np.diag(reading.implied - ours), reading.implied.copy()
        for place in reading.hosts:
            weights[_root(reading.hosts, place), place] = implied[place]
            weights[place, place], implied[place] = -ours[place], 0
        effects = weights @ fit.patterns
        amounts = np.abs(effects).sum(axis=1)
        sizes = np.sqrt(np.einsum("ij,ij->i", effects, effects) / effects.shape[1])
        for place in np.flatnonzero(sizes > max(least, 0.02 * errors[hour].std())).tolist():
            if fit.constraints[place] not in fit.vague:
                yield Finding(
                    hour,
                    fit.constraints[place],
                    _finding(ours[place], implied[place]),
                    abs(ours[place]),
                    abs(implied[place]),
                    explained * amounts[place] / amounts.sum(),
                    tuple(
                        fit.constraints[guest][0]
                        for guest in reading.hosts
                        if _root(reading.hosts, guest) == place
                    ),
                    tuple(sorted(fit.constraints[rival][0] for rival in rivals[place])),
                )


@dataclass(frozen=True)
class _Reading:
    """One way to tell an hour's published prices."""

    implied: Floats  # signed shadow prices
    priced: frozenset[int]  # those that are large enough to see
    hosts: dict[int, int]

    @property
    def cost(self) -> float:
        """A branch that is out counts for less than a constraint, as its weight is not free."""
        return len(self.priced) - len(self.hosts) / 2


class _Reader:
    def __init__(self, fit: Fit, patterns: Patterns, branches: Mapping[str, int]) -> None:
        self._sizes = np.sqrt((fit.patterns**2).mean(axis=1))
        self._outages = _Outages(fit, patterns, branches)
        self._swaps = []
        for loop in fit.loops:
            parts = np.abs(loop) * self._sizes
            places = np.flatnonzero(parts > 0.02 * parts.max()).tolist()
            self._swaps.append((loop, places, float((loop @ fit.patterns).std())))

    def simplest(self, implied: Floats, least: float) -> tuple[_Reading, dict[int, set[int]]]:
        """The reading that needs the fewest constraints, and what could stand in for each of them.

        Around a loop, two constraints can fit just as well as one constraint and one branch that is out.
        """
        best = self._read(implied, least)
        while True:
            others = list(self._others(best, least))
            if not others or (rival := min(others, key=lambda other: other.cost)).cost >= best.cost:
                break
            best = rival
        rivals: dict[int, set[int]] = defaultdict(set)
        for other in others:
            for place in best.priced - other.priced if other.cost == best.cost else ():
                rivals[place] |= other.priced - best.priced
        return best, rivals

    def _others(self, reading: _Reading, least: float) -> Iterator[_Reading]:
        for loop, places, misfit in self._swaps:
            for place in sorted(reading.priced.intersection(places)):
                step = reading.implied[place] / loop[place]
                if abs(step) * misfit <= 2 * least:
                    yield self._read(reading.implied - step * loop, least)

    def _read(self, implied: Floats, least: float) -> _Reading:
        seen = np.abs(implied) * self._sizes > least
        hosts = self._outages.hosts(implied * seen)
        return _Reading(implied, frozenset(np.flatnonzero(seen).tolist()), hosts)


def _finding(simulated: float, implied: float) -> str:
    if abs(simulated) <= _ABSENT * abs(implied):
        return "missed"
    if implied * np.sign(simulated) <= _ABSENT * abs(simulated):
        return "invented"
    return "underpriced" if abs(implied) > abs(simulated) else "overpriced"


class _Outages:
    """Finds the branches whose weights are just what their being out would give."""

    def __init__(self, fit: Fit, patterns: Patterns, branches: Mapping[str, int]) -> None:
        own, ratings = patterns.branches, {}
        # The flow on each constraint (rows) of a transfer across each branch among them.
        self._transfers = np.zeros((len(fit.constraints),) * 2)
        for place, (name, contingency) in enumerate(fit.constraints):
            if contingency == "base" and (branch := branches.get(name)) is not None:
                ends = fit.factors[:, [own.from_bus[branch], own.to_bus[branch]]]
                self._transfers[:, place], ratings[place] = ends[:, 0] - ends[:, 1], own.rate_a_mw[branch]
        self._order = sorted(ratings, key=lambda place: -ratings[place])  # the least likely to bind first
        self._factors: dict[tuple[int, ...], Floats] = {}

    def hosts(self, implied: Floats) -> dict[int, int]:
        """For each branch that is priced as if it were out, the constraint that its loss loads most."""
        hosts: dict[int, int] = {}
        tolerance = _OUTAGE_TOLERANCE * np.abs(implied)
        terms = implied[:, None] * self._lodf(())
        self._lodge(hosts, np.abs(terms.sum(axis=0) - implied) < tolerance, np.abs(terms).argmax(axis=0))
        # Those are out for every constraint. On the network without them, a contingency is out for one.
        misses = np.abs(implied[:, None] * self._lodf(tuple(hosts)) - implied)
        misses[list(hosts)] = np.inf
        self._lodge(hosts, misses.min(axis=0) < tolerance / 2, misses.argmin(axis=0))
        return hosts

    def _lodge(self, hosts: dict[int, int], out: Flags, host: Positions) -> None:
        for place in self._order:
            if out[place] and place not in hosts and _root(hosts, int(host[place])) != place:
                hosts[place] = int(host[place])

    def _lodf(self, out: tuple[int, ...]) -> Floats:
        """Outage factors once `out` are lost. They are zero for a branch whose loss splits the network."""
        if out not in self._factors:
            transfers = self._transfers
            for place in out:
                transfers = transfers + np.outer(_shifted(transfers)[:, place], transfers[place])
            self._factors[out] = _shifted(transfers)
        return self._factors[out]


def _shifted(transfers: Floats) -> Floats:
    elsewhere = 1 - np.diag(transfers)
    factors = transfers / np.where(np.abs(elsewhere) > 1e-6, elsewhere, np.inf)
    np.fill_diagonal(factors, 0)
    return factors


def _root(hosts: Mapping[int, int], place: int) -> int:
    while place in hosts:
        place = hosts[place]
    return place
