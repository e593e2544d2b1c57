"""Which nodes' prices agree with what each masked unit did."""

import numpy as np
from scipy import sparse

from replay.arrays import Floats, Ints, known
from replay.learning.conduct import Conduct
from replay.learning.published import Prices

_MOST_COMPARISONS = 7e8  # periods x units x nodes
_FAR = 1000.0  # $/MWh that stand for no bound in a mean
_WORST_BREACH = 2.0  # $/MWh: a larger one says no more, as the unit was not following its offer
_ROUNDING = 0.01
_LEAST_DOUBT, _DOUBT_PER_BREACH = 0.7, 0.06
_NODES_A_NEIGHBOUR = 40


def breaches(conduct: Conduct, prices: Prices, group: Ints, groups: int) -> Floats:
    """Groups of intervals x units x nodes: how far, in all, the node's price breaks the unit's bounds."""
    period = prices.at(conduct.starts)
    periods, firsts, counts = np.unique(period[period >= 0], return_index=True, return_counts=True)
    firsts = np.flatnonzero(period >= 0)[firsts]
    lmp = prices.lmp[periods]
    if conduct.seconds > prices.seconds:
        lmp = _coarser(prices, conduct.starts[firsts], conduct.seconds)
    spread = known(np.fmax.reduce(lmp, axis=1) - np.fmin.reduce(lmp, axis=1), 0)
    telling = np.flatnonzero((spread > _ROUNDING) & (counts * conduct.seconds >= prices.seconds))
    units, nodes = len(conduct.units), len(prices.nodes)
    telling = telling[:: max(1, int(np.ceil(len(telling) * units * nodes / _MOST_COMPARISONS)))]
    found = np.zeros((groups, units, nodes), dtype=np.float32)
    for at in telling:
        rows = slice(firsts[at], firsts[at] + counts[at])
        least = np.maximum(conduct.least_price[rows], -_FAR * counts[at]).mean(axis=0) - _ROUNDING
        most = np.minimum(conduct.most_price[rows], _FAR * counts[at]).mean(axis=0) + _ROUNDING
        price = known(lmp[at], np.nanmedian(lmp[at]))
        total = found[group[firsts[at]]]
        bounded = np.flatnonzero((least > price.min()) | (most < price.max()))
        for some in np.array_split(bounded, len(bounded) // 32 + 1):  # each fits in the processor's cache
            breach = np.maximum(least[some, None] - price, price - most[some, None])
            total[some] += np.clip(breach, 0, _WORST_BREACH, out=breach)
    return found


def _coarser(prices: Prices, starts: Ints, seconds: int) -> Floats:
    pieces = [prices.at(starts + offset) for offset in range(0, seconds, prices.seconds)]
    return np.asarray(sum(np.where(at[:, None] >= 0, prices.lmp[at], np.nan) for at in pieces) / len(pieces))


def log_likelihood(breach: Floats) -> Floats:
    """Units x nodes. A unit that breaks its bounds at every node says less about which is its own."""
    least = breach.min(axis=1, keepdims=True)
    return np.asarray((least - breach) / (_LEAST_DOUBT + _DOUBT_PER_BREACH * least))


def neighbourhoods(prices: Prices) -> sparse.csr_array:
    """Nodes x nodes: equal weights on the few nodes whose prices are most like each one's."""
    lmp = prices.lmp[:: len(prices.lmp) // 500 + 1]
    apart = known(lmp - np.nanmedian(lmp, axis=1, keepdims=True), 0)
    apart = np.sign(apart) * np.sqrt(np.abs(apart))
    nodes, squares = len(prices.nodes), (apart**2).sum(axis=0)
    count = max(nodes // _NODES_A_NEIGHBOUR, 1)
    nearest = np.concatenate(
        [
            np.argpartition(squares - 2 * some.T @ apart, count - 1, axis=1)[:, :count].ravel()
            for some in np.array_split(apart, nodes // 500 + 1, axis=1)
        ]
    )
    entries = np.full(len(nearest), 1 / count), nearest, count * np.arange(nodes + 1)
    return sparse.csr_array(entries, shape=(nodes, nodes))
