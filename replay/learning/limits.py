"""Each constraint's limit, and its factors at the units and at the regions' demand.

While a constraint binds, its flow is its limit: factors x output, less factors x demand, is constant. At
other times it is less. That says where the units are that prices cannot place, such as wind. Each unit is at
about one node, so what one constraint learns of it passes to the others, by expectation propagation.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse, special

from replay.arrays import Flags, Floats, Ints
from replay.learning.nodes import Estimate

_ROUNDS, _ROUNDS_IF_LARGE = 5, 3
_DAMPING = 0.3
_ASTRAY = 0.08  # how far a unit's factor is from its node's, as a share of the factors' spread
_CREDENCE = 0.5  # in what the constraints say of a unit's place, as their errors are not independent
_HOPELESS = -40  # a smaller logarithm of a likelihood changes nothing, and slows the sums
_TAIL = 4
_LEAST_NOISE_MW = 0.3
_WORK = 2.5e9  # constraints x rows squared x columns, in one round
_FEWEST_ROWS, _MOST_ROWS = 40, 250


@dataclass(frozen=True)
class Evidence:
    """The intervals that teach."""

    injection_mw: Floats  # intervals x (units, then regions, whose demand is negative)
    binds: Flags  # intervals x constraints: throughout the interval
    slack: Flags  # not at all
    importance: Floats  # by constraint: its share of all congestion
    region: Ints  # by unit
    log_likelihood: Floats  # units x nodes, from prices
    near: sparse.csr_array  # nodes x nodes: each one's share of its neighbourhood
    own_node: Ints  # by region: the published node of its name, or -1


@dataclass(frozen=True)
class Limits:
    factors: Estimate  # constraints x (units, then regions)
    limit_mw: Floats
    place: Floats  # units x nodes: the probability of each
    regional_place: Floats  # regions x nodes: the same for a unit of which only the region is known


def fit_limits(evidence: Evidence, at_nodes: Estimate) -> Limits:
    units, columns = len(evidence.region), evidence.injection_mw.shape[1]
    large = len(at_nodes.value) * columns * _MOST_ROWS**2 > _WORK
    # In a large market, the constraints that move prices most get the most rows.
    rows = np.sqrt(_WORK * evidence.importance / columns) if large else np.full(len(at_nodes.value), np.inf)
    rows = np.clip(rows, _FEWEST_ROWS, _MOST_ROWS).astype(int)
    seen = np.count_nonzero(evidence.binds, axis=0) > 0
    equations = [_Equations(evidence, k, rows[k]) if binds else None for k, binds in enumerate(seen)]
    places = _Places(evidence, at_nodes)
    mean, variance = places.priors()
    value, error, limit = mean.copy(), np.sqrt(variance), np.zeros(len(mean))
    for done in range(_ROUNDS_IF_LARGE if large else _ROUNDS):
        flows = value.astype(np.float32) @ evidence.injection_mw.T
        precision, pull = np.zeros((2, *mean.shape))
        for k, each in enumerate(equations):
            if each is None:
                continue
            if done:
                each.watch(flows[k] - limit[k])
            value[k], limit[k], precision[k], pull[k] = each.solve(mean[k], variance[k])
        error = 1 / np.sqrt(precision + 1 / variance)
        places.hear(precision[:, :units], pull[:, :units])
        new_mean, new_variance = places.priors()
        old, new = _DAMPING / variance, (1 - _DAMPING) / new_variance
        mean, variance = (old * mean + new * new_mean) / (old + new), 1 / (old + new)
    return Limits(Estimate(value, error), np.where(seen, limit, np.inf), places.probability, places.by_region)


class _Places:
    """Where each unit may be, given its prices, its region and what the constraints say of its factors."""

    def __init__(self, evidence: Evidence, at_nodes: Estimate) -> None:
        self._factors, self._by_price = at_nodes.value, evidence.log_likelihood
        regions = len(evidence.own_node)
        self._members = (evidence.region == np.arange(regions)[:, None]).astype(float)
        self._region = evidence.region
        self._spread = self._factors.var(axis=1, keepdims=True) + 1e-8
        # A unit need not be at a published node, and a node's factors are themselves estimates.
        self._astray = _ASTRAY**2 * self._spread + (at_nodes.std_error**2).mean(axis=1, keepdims=True)
        self._near, self._own_node = evidence.near, evidence.own_node
        self.by_region = np.full((regions, self._factors.shape[1]), 1 / self._factors.shape[1])
        nothing = np.zeros((len(self._factors), len(self._region)))
        self.hear(nothing, nothing)

    def hear(self, precision: Floats, pull: Floats) -> None:
        """Constraints x units: the precision of what each constraint says, and that times its mean."""
        self._precision, self._pull = precision, pull
        share = 1 / (1 + precision * self._astray)
        score = (share * pull).T @ self._factors - (share * precision).T @ self._factors**2 / 2
        score = _CREDENCE * score + self._by_price
        likelihood = np.exp(np.maximum(score - score.max(axis=1, keepdims=True), _HOPELESS))
        for _ in range(3):
            self.probability = likelihood * self.by_region[self._region]
            self.probability /= self.probability.sum(axis=1, keepdims=True)
            density = (self._members @ self.probability) @ self._near + 1 / likelihood.shape[1]
            self.by_region = density / density.sum(axis=1, keepdims=True)

    def priors(self) -> tuple[Floats, Floats]:
        """Constraints x (units, regions): each factor's mean and variance, without its own rows."""
        precision, pull = self._precision, self._pull
        share = 1 / (1 + precision * self._astray)
        first, second = self._moments(self.probability)
        mean = share * (first + self._astray * pull)
        variance = share**2 * second + share * self._astray
        widest = 2 * np.maximum(second, self._spread) + self._astray
        prior = 1 / np.maximum(1 / variance - precision, 1 / widest)
        regional, scatter = self._moments(self.by_region)
        named = self._own_node >= 0  # such a region and its node are one bus
        return (
            np.hstack(
                [
                    mean + prior * (precision * mean - pull),
                    np.where(named, self._factors[:, self._own_node], regional),
                ]
            ),
            np.hstack([prior, np.where(named, 1e-14, scatter + 0.1 * self._spread)]),
        )

    def _moments(self, probability: Floats) -> tuple[Floats, Floats]:
        factors, chances = self._factors.astype(np.float32), probability.T.astype(np.float32)
        mean = (factors @ chances).astype(float)
        return mean, np.maximum(factors**2 @ chances - mean**2, 0)


class _Equations:
    """One constraint's rows: means over runs of binding intervals, then slack intervals near the limit."""

    def __init__(self, evidence: Evidence, k: int, most: int) -> None:
        self._injection, self._most = evidence.injection_mw, most
        binding, self._slack = np.flatnonzero(evidence.binds[:, k]), evidence.slack[:, k].copy()
        self._count = min(len(binding), most)
        edges = np.arange(self._count + 1) * len(binding) // self._count
        shares = np.repeat(1 / np.diff(edges), np.diff(edges)).astype(np.float32)
        means = (
            sparse.csr_array((shares, binding, edges), (self._count, len(self._injection))) @ self._injection
        )
        self._centre = means.mean(axis=0)
        self._rows = means - self._centre
        self._target, self._doubt = np.zeros(self._count), np.zeros(self._count)
        self._noise = 0.0

    def watch(self, excess: Floats) -> None:
        """Take in the slack intervals whose flow is thought to be highest."""
        candidates = np.flatnonzero(self._slack & (excess > -2 * np.sqrt(self._noise)))
        room = self._most // 10
        candidates = candidates[np.argsort(-excess[candidates])][: 5 * room]
        new = candidates[:: len(candidates) // room + 1]
        self._slack[new] = False
        depth = np.sqrt(self._noise) + np.maximum(excess[new], 0) / 2
        self._rows = np.vstack([self._rows, self._injection[new] - self._centre])
        self._target, self._doubt = np.r_[self._target, -depth], np.r_[self._doubt, depth**2]

    def solve(self, mean: Floats, variance: Floats) -> tuple[Floats, float, Floats, Floats]:
        """The factors and the limit; and what the rows alone say of each factor, as in `_Places.hear`."""
        width = np.sqrt(variance)
        scaled = self._rows * width
        kernel, expected = scaled @ scaled.T, scaled @ (mean / width)
        level = float(np.diag(kernel).mean()) + 1  # the prior variance of the limit itself
        tries, self._noise = (1, self._noise) if self._noise else (3, 0.01 * level)
        for _ in range(tries):
            root = np.linalg.cholesky(kernel + level + np.diag(self._noise + self._doubt + 1e-12 * level))
            whitening = linalg.lapack.dtrtri(root, lower=1)[0]
            surprise = whitening @ (self._target - expected)
            weights = whitening.T @ surprise
            self._reweigh(weights, (whitening**2).sum(axis=0))
        whitened = whitening @ scaled
        slope = surprise @ whitened / width
        explained = np.minimum(np.einsum("ij,ij->j", whitened, whitened), 1 - 1e-9)
        factors, precision = mean + variance * slope, explained / (1 - explained) / variance
        limit = float(factors @ self._centre - level * weights.sum())
        return factors, limit, precision, precision * mean + slope / (1 - explained)

    def _reweigh(self, weights: Floats, inverse: Floats) -> None:
        """Judge each row by what the others predict for it."""
        count, miss = self._count, weights / inverse
        predicted, spread = self._target - miss, np.maximum(1 / inverse - self._doubt, self._noise)
        share = self._noise / (self._noise + self._doubt[:count])
        change = (share * weights[:count] ** 2).sum() / (share * inverse[:count]).sum() if count > 3 else 1
        self._noise = max(self._noise * float(np.clip(change, 0.03, 10)), _LEAST_NOISE_MW**2)
        # A binding row far from the others was a violation, or had another limit.
        self._doubt[:count] = np.maximum(miss[:count] ** 2 / _TAIL - spread[:count], 0)
        # A slack row becomes the observation that has the same effect as its inequality.
        predicted, spread = predicted[count:], spread[count:]
        z = np.clip(-predicted / np.sqrt(spread), -3, 4)
        ratio = np.exp(-(z**2) / 2 - special.log_ndtr(z)) / np.sqrt(2 * np.pi)
        self._target[count:] = predicted - np.sqrt(spread) / (ratio + z)
        self._doubt[count:] = spread * (1 / (ratio * (ratio + z)) - 1)
