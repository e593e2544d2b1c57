"""Each node's shift factors and loss factor, from prices and shadow prices alone.

Congestion is minus the sum of factor x shadow price, so this is a regression. Its errors have heavy tails, as
some constraints are not listed. Each constraint has a prior of its own width, found from the data, so one
that is far from every node takes no blame for another's congestion.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from replay.arrays import Flags, Floats, Ints, known
from replay.learning.published import Prices

_ROUNDS = 15
_TAIL = 1  # degrees of freedom of the errors' Student distribution
_SHARED = 0.7  # the prior correlation of one element's factors under two contingencies
_POOLING = 0.15  # how many constraints' worth of evidence draws each prior towards the usual one
_WIDEST, _FIRST_WIDTH = 0.5, 0.1
_LEAST_NOISE = 0.003  # $/MWh: prices are rounded to the cent
_SKETCH = 48  # mixtures of nodes that stand for them all while the weights are found
_MAX_LOSS_FACTOR = 0.5


@dataclass(frozen=True)
class Estimate:
    value: Floats
    std_error: Floats


def shift_factors(shadow: sparse.csr_array, congestion: Floats, element: Ints) -> Estimate:
    """Constraints x nodes. `shadow` is periods x constraints, and `element` numbers what each monitors."""
    shape = (shadow.shape[1], congestion.shape[1])
    value, error = np.zeros(shape), np.zeros(shape)
    seen = np.isfinite(congestion)
    if not shape[0]:
        return Estimate(value, error)
    rows = (shadow.sum(axis=1) > 0) & seen.any(axis=1)
    shadow, target, seen = shadow[rows], -known(congestion[rows], 0), seen[rows]
    usual = seen.mean(axis=0) >= 0.9 * seen.mean(axis=0).max()
    weights, prior = _weights_and_prior(shadow, target[:, usual], seen[:, usual], element)
    weighted = (sparse.diags_array(weights) @ shadow).tocsr()
    whole = _Posterior(shadow, weighted, prior)
    for nodes in _alike(seen):
        own = seen[:, nodes[0]]
        posterior = whole if own.all() else whole.without(shadow[~own], weighted[~own])
        spread = posterior.covariance
        for some in np.array_split(nodes, -(-len(nodes) // 256)):
            value[:, some] = spread @ (weighted.T @ target[:, some])
            squares = (target[:, some] - shadow @ value[:, some]) ** 2
            noise = ((weights * own) @ squares + 1) / (own.sum() + 1)
            error[:, some] = np.sqrt(np.outer(np.diag(spread), noise))
    return Estimate(value, error)


class _Posterior:
    def __init__(self, shadow: sparse.csr_array, weighted: sparse.csr_array, prior: Floats) -> None:
        self._precision = (shadow.T @ weighted).toarray() + prior
        self.covariance: Floats = _inverse(self._precision)

    def without(self, shadow: sparse.csr_array, weighted: sparse.csr_array) -> "_Posterior":
        return _Posterior(shadow, -weighted, self._precision)


def _inverse(matrix: Floats) -> Floats:
    scale = 1 / np.sqrt(np.diag(matrix))
    scaled = matrix * np.outer(scale, scale) + 1e-12 * np.eye(len(matrix))
    return np.asarray(linalg.cho_solve(linalg.cho_factor(scaled), np.diag(scale)) * scale[:, None])


def _alike(seen: Flags) -> list[Ints]:
    """The nodes, in groups that were published in the same periods."""
    groups: dict[bytes, list[int]] = {}
    for node, pattern in enumerate(np.packbits(seen, axis=0).T):
        groups.setdefault(pattern.tobytes(), []).append(node)
    return [np.array(nodes) for nodes in groups.values()]


def _weights_and_prior(
    shadow: sparse.csr_array, target: Floats, seen: Flags, element: Ints
) -> tuple[Floats, Floats]:
    """Each period's weight and the factors' prior precision, by maximising the evidence."""
    nodes = target.shape[1]
    if not seen.all():  # a first fit stands in for the prices that are missing
        plain = _Posterior(shadow, shadow, np.eye(shadow.shape[1])).covariance @ (shadow.T @ target)
        target = np.where(seen, target, shadow @ plain.astype(np.float32))
    if nodes > _SKETCH:
        mixing = np.random.default_rng(0).normal(size=(nodes, _SKETCH)) / np.sqrt(nodes)
        target = target @ mixing.astype(np.float32)
    target = target.astype(float)
    alike = _inverse(_SHARED * (element[:, None] == element) + (1 - _SHARED) * np.eye(len(element)))
    variance = np.full(len(element), _FIRST_WIDTH**2)
    noise = max(float((target**2).mean()), _LEAST_NOISE**2)
    least_noise = max(1e-4 * noise, _LEAST_NOISE**2)
    trust = np.ones(len(target))
    for _ in range(_ROUNDS):
        weights, prior = trust / noise, alike / np.sqrt(np.outer(variance, variance))
        weighted = sparse.diags_array(weights) @ shadow
        spread = _Posterior(shadow, weighted, prior).covariance
        factors = spread @ (weighted.T @ target)
        squares = ((target - shadow @ factors) ** 2).mean(axis=1) + shadow.multiply(shadow @ spread).sum(
            axis=1
        )
        noise = max(float(np.average(squares, weights=trust)), least_noise)
        trust = (_TAIL + 1) / (_TAIL + squares / noise)
        evidence = np.clip(1 - (spread * prior).sum(axis=1), 1e-6, 1)
        size = (factors**2).mean(axis=1)
        typical = np.exp(np.average(np.log(size / evidence + 1e-8), weights=evidence))
        variance = np.minimum((size + _POOLING * typical) / (evidence + _POOLING), _WIDEST**2)
    return weights, prior


def loss_factors(prices: Prices) -> Estimate:
    """By node. The loss part of a price is minus the factor x the energy part."""
    value, error = np.zeros((2, len(prices.nodes)))
    for some in np.array_split(np.arange(len(value)), -(-len(value) // 256)):
        loss = prices.loss[:, some].astype(float)
        energy = prices.lmp[:, some] - prices.congestion[:, some] - loss
        # Weighting by the energy price's size, and not its square, keeps one spike from setting the factor.
        size, signed = known(np.abs(energy), 0), known(-loss * np.sign(energy), 0)
        total = np.maximum(size.sum(axis=0), 1e-9)
        value[some] = signed.sum(axis=0) / total
        error[some] = np.sqrt(((signed - value[some] * size) ** 2).sum(axis=0)) / total
    return Estimate(np.clip(value, -_MAX_LOSS_FACTOR, _MAX_LOSS_FACTOR), error)
