"""From shift factors to flowgates that a dispatch can use: place the units, fit the limits, and try them."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from replay.arrays import Flags, Floats, Ints
from replay.errors import DayError
from replay.learning.conduct import Conduct, Stack
from replay.learning.limits import Evidence, Limits, fit_limits
from replay.learning.nodes import Estimate
from replay.learning.published import Prices, Shadows
from replay.learning.trial import Case, Trial, Verdict, penalties
from replay.learning.units import breaches, log_likelihood, neighbourhoods

_FOLDS = 3
_MOST_CASES = 360
_WORTH_A_THREAD = 50_000  # constraints x units, from which NumPy works long enough between calls
_WORTH_TRYING, _TRUSTED = 0.2, 0.8  # hit rates
_OFF_ITS_OFFER = 0.5  # $/MWh from its price at which a unit's output is taken not to follow its offer
_FOLLOWS = 0.8  # of the hours


@dataclass(frozen=True)
class Losses:
    """MW lost for each MW injected, and `fixed_mw` more whatever is injected."""

    at_units: Floats
    at_regions: Floats
    fixed_mw: float


@dataclass(frozen=True)
class Flowgates:
    limits: Limits
    std_error_mw: Floats  # of each limit, on days set aside; infinite if it could not be tried
    verdict: Verdict
    losses: Losses
    node_region: Ints
    follows_offer: Floats  # by unit: the share of the hours in which it did


def learn_flowgates(
    conduct: Conduct, prices: Prices, shadows: Shadows, which: Ints, at_nodes: Estimate, node_losses: Floats
) -> Flowgates:
    """`which` are the constraints of `at_nodes`, among those of `shadows`."""
    priced = prices.at(conduct.starts) >= 0
    if not (stacks := [stack for stack in conduct.stacks if priced[stack.interval] and len(stack.unit)]):
        raise DayError(
            "No learning hour has published prices, actual output and a unit that is free to move, so no "
            "limit can be tried. Add such hours, or change [learn]."
        )
    units, count = len(conduct.units), len(conduct.starts)
    fold = conduct.day % _FOLDS if conduct.day[-1] >= _FOLDS - 1 else np.arange(count) * _FOLDS // count
    share = shadows.means(conduct.starts, conduct.seconds, np.ones(len(shadows.price)))[:, which].toarray()
    binds, slack = share > 0.999, share == 0
    injection = np.hstack([conduct.output_mw, -conduct.demand_mw], dtype=np.float32)
    breach, near = breaches(conduct, prices, fold, _FOLDS), neighbourhoods(prices)
    own_node = np.array(
        [prices.nodes.index(name) if name in prices.nodes else -1 for name in conduct.regions]
    )

    importance = np.bincount(shadows.which, shadows.price)[which] * np.abs(at_nodes.value).mean(axis=1) + 1e-9
    importance /= importance.sum()

    def fit(folds: Flags) -> Limits:
        used, by_price = folds[fold, None], log_likelihood(breach[folds].sum(axis=0))
        evidence = Evidence(
            injection, binds & used, slack & used, importance, conduct.region, by_price, near, own_node
        )
        return fit_limits(evidence, at_nodes)

    with ThreadPoolExecutor(2 if len(which) * units > _WORTH_A_THREAD else 1) as pool:
        limits, *without = pool.map(fit, (np.arange(_FOLDS) != each for each in range(-1, _FOLDS)))
    losses = _losses(injection, limits, node_losses, own_node)

    at = np.array([stack.interval for stack in stacks], dtype=int)
    lmp = _prices_in(at, conduct, prices, shadows, which, at_nodes.value)
    offered, follows = _as_offered(stacks, conduct.output_mw[at], lmp[:, limits.place.argmax(axis=1)])
    excess = np.zeros((len(at), len(which)))
    for each, own in enumerate(without):
        rows = fold[at] == each
        excess[rows] = (
            np.hstack([offered[rows], injection[at[rows], units:]]) @ own.factors.value.T - own.limit_mw
        )
    centre, error = _centre_and_spread(excess, binds[at])
    choices = penalties(centre, error, [shadows.price[shadows.which == k] for k in which])
    hit_rate = _hit_rate(excess > centre, ~slack[at])
    choices[:, hit_rate < _WORTH_TRYING] = 0

    def case(place: int) -> Case:
        own, given = without[fold[at[place]]], injection[at[place]]
        room = own.limit_mw - own.factors.value[:, units:] @ given[units:]
        supply = float((1 - losses.at_units) @ given[:units])
        return Case(stacks[place], own.factors.value[:, :units], room, supply, lmp[place])

    # In this order, any first few hours are spread over the days and the clock.
    cases = [case(place) for place in np.argsort(np.arange(len(at)) * 0.618034 % 1)[:_MOST_CASES]]
    verdict = Trial(cases, at_nodes.value, node_losses, losses.at_units).judge(choices, hit_rate > _TRUSTED)
    members = conduct.region == np.arange(len(conduct.regions))[:, None]
    votes = members @ limits.place
    votes = votes + votes @ near.T + 1e-6 * members.sum(axis=1, keepdims=True)
    return Flowgates(limits, error, verdict, losses, votes.argmax(axis=0), follows)


def _losses(injection: Floats, limits: Limits, node_losses: Floats, own_node: Ints) -> Losses:
    """A unit has its node's factor. The regions' factors and a constant then make supply meet demand."""
    at_units, units = limits.place @ node_losses, len(limits.place)
    prior = np.where(own_node >= 0, node_losses[own_node], limits.regional_place @ node_losses)
    if not node_losses.any():
        return Losses(at_units, prior, 0.0)
    unmet = injection @ (1 - np.r_[at_units, prior])
    demand = injection[:, units:] * (own_node < 0)
    moves, left = demand - demand.mean(axis=0), unmet - unmet.mean()
    stiffness = (left @ left + 1) / 30 / node_losses.var().clip(1e-8) * np.eye(len(prior))
    change = np.linalg.solve(moves.T @ moves + stiffness, moves.T @ left).clip(-0.2, 0.2)
    return Losses(at_units, prior + change, float(np.median(unmet - demand @ change)))


def _prices_in(
    intervals: Ints, conduct: Conduct, prices: Prices, shadows: Shadows, which: Ints, factors: Floats
) -> Floats:
    """Intervals x nodes. Within a longer period, prices move as the shadow prices do."""
    period = prices.at(conduct.starts[intervals])
    own = shadows.means(conduct.starts, conduct.seconds)[intervals]
    usual = shadows.means(prices.starts, prices.seconds)[period]
    return np.asarray(prices.lmp[period] + (usual - own)[:, which] @ factors, dtype=np.float32)


def _as_offered(stacks: list[Stack], output: Floats, price: Floats) -> tuple[Floats, Floats]:
    """Output, with that of a replay for units that ignore their offers; and how often each follows it."""

    def at(margin: float) -> Floats:
        return np.array(
            [
                stack.floor_mw
                + np.bincount(
                    stack.unit, stack.width_mw * (stack.price <= own[stack.unit] + margin), len(own)
                )
                for stack, own in zip(stacks, price, strict=True)
            ]
        )

    follows = (
        np.isnan(price) | ((output > at(-_OFF_ITS_OFFER) - 1) & (output < at(_OFF_ITS_OFFER) + 1))
    ).mean(axis=0)
    return np.where((follows < _FOLLOWS) & np.isfinite(price), at(0), output), follows


def _centre_and_spread(excess: Floats, binds: Flags) -> tuple[Floats, Floats]:
    """By constraint: the median of flow less limit while it binds, and the standard error around that."""
    centre, spread = np.zeros(excess.shape[1]), np.full(excess.shape[1], np.inf)
    for k in range(excess.shape[1]):
        if len(seen := excess[binds[:, k] & np.isfinite(excess[:, k]), k]):
            centre[k] = np.median(seen) * len(seen) / (len(seen) + 5)
            spread[k] = np.sqrt(np.pi / 2) * np.abs(seen - centre[k]).mean()
    return centre, spread


def _hit_rate(over: Flags, bound: Flags) -> Floats:
    """By constraint: how often it bound, of the hours in which it is thought to reach its limit."""
    return np.asarray(((over & bound).sum(axis=0) + 0.5) / (over.sum(axis=0) + 1))
