"""The few nodes that a report follows through time, and how their prices behave."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from reports.scoring.grid import Floats, Grid, ratio
from reports.scoring.matching import Matching
from reports.scoring.prices import PriceScores
from reports.scoring.tally import Record
from reports.study import HOUR
from reports.study.options import check_nodes

FOLLOWED = 4
_MOST_FOLLOWED = 12
_MOST_CHARTED = {True: 2_000_000, False: 200_000}  # nodes x periods, with and without published prices
_MOST_NODES = 2_000
_STILL = 0.005  # a smaller change is no move


@dataclass(frozen=True)
class Hubs:
    names: list[str]  # scored as hubs
    followed: list[str]  # charted
    spreads: list[tuple[str, str]]


@dataclass(frozen=True)
class PriceSeries:
    """One price through time. `side` is "simulated" or "published"."""

    node: str
    side: str
    seconds: int
    prices: "pd.Series[float]"


def choose_hubs(matching: Matching) -> Hubs:
    """Those of the config; or the pricing nodes; or else the largest load and the most congested bus."""
    study, options = matching.study, matching.study.options
    check_nodes(study.run.config, study.run.store)
    usable = matching.nodes or matching.simulated_nodes
    known = set(usable)
    names = [node for node in dict.fromkeys(options.hubs or study.pricing_nodes) if node in known]
    followed = names[: _MOST_FOLLOWED if options.hubs else FOLLOWED]
    if not followed and len(usable) > FOLLOWED:
        nodes = study.nodes[study.nodes["node"].isin(known)]
        largest = nodes["node"].iloc[int(nodes["peak_load_mw"].to_numpy().argmax())]
        followed = list(dict.fromkeys([largest, nodes["node"].iloc[0]]))
    followed = followed or usable[:FOLLOWED]
    spreads = [(node, followed[0]) for node in followed[1:]] if options.spreads is None else options.spreads
    return Hubs(names, followed, spreads)


def worth_a_look(matching: Matching, hubs: Hubs, scores: PriceScores) -> list[str]:
    """Every node, led by those that the user names and the worst of the worst periods."""
    periods, by_node = scores.periods, scores.tables["by_node"]
    in_worst_periods = periods[periods["n"] > 0].nlargest(100, "mae")["worst_node"].unique()[:10]
    worst = [
        *by_node.sort_values("mae", ascending=False, kind="stable")["node"],
        *matching.study.nodes["node"],
    ]
    named = set(matching.study.options.hubs or ()) & set(matching.simulated_nodes)
    by_turns = (node for pair in zip(hubs.names, worst, strict=False) for node in pair)
    return list(dict.fromkeys([*sorted(named), *in_worst_periods, *by_turns, *worst]))


def follow(
    matching: Matching, nodes: Sequence[str], others: Sequence[str] = ()
) -> tuple[list[PriceSeries], list[PriceSeries]]:
    """Each node's prices at the period that is scored, and at their own where that is shorter.

    The second list has the scored period alone, and as many of `others` as a page has room for. They are
    read in the same pass, because a pass over a large run takes seconds.
    """
    study, found, charted = matching.study, list[PriceSeries](), list[PriceSeries]()
    feeds = {"simulated": matching.simulated, "published": matching.published}
    if not matching.nodes:
        del feeds["published"]
        if len(matching.simulated_nodes) * matching.grid.count > 20_000_000:
            # With nothing to score, hourly means spare a pass over hundreds of millions of rows.
            feeds["simulated"] = matching.hourly_means
    for side, feed in feeds.items():
        own = Grid.common(study.backtest, [feed])
        grids = [matching.grid] if matching.nodes else [own]
        for grid in [*grids, own] if own.seconds < grids[0].seconds else grids:
            span, read = slice(0, grid.count), list(nodes)
            if grid is grids[0]:
                room = _MOST_CHARTED[bool(matching.nodes)] // grid.count
                read = list(dict.fromkeys([*nodes, *others]))[: max(len(nodes), min(room, _MOST_NODES))]
            if side == "published":
                values = matching.comparable(feed, span, read, grid)
            else:
                values = grid.read(feed, read, ["lmp"], span, few=True)["lmp"]
            series = [
                PriceSeries(node, side, grid.seconds, pd.Series(values[:, position], grid.times))
                for position, node in enumerate(read)
            ]
            found += series[: len(nodes)]
            charted += series if grid is grids[0] else []
    return found, charted


def behaviour(series: Sequence[PriceSeries]) -> pd.DataFrame:
    """How each price moves. Where both sides have a period, both are measured on the times they share."""
    rows = []
    for each in series:
        prices = each.prices
        for other in series:
            if (other.node, other.seconds) == (each.node, each.seconds):
                prices = prices.where(other.prices.reindex(prices.index).notna())
        if prices.count() > 1:
            minutes = each.seconds / 60
            rows.append(
                {"node": each.node, "side": each.side, "minutes": minutes, **_moves(prices, each.seconds)}
            )
    order = {each.node: position for position, each in reversed(list(enumerate(series)))}
    return pd.DataFrame(sorted(rows, key=lambda row: (order[row["node"]], -row["minutes"])))


def _moves(prices: "pd.Series[float]", seconds: int) -> Record:
    changes: Floats = np.diff(prices.to_numpy(float))
    # A gap stays in as NaN, so that no reversal is counted across it.
    directions = np.sign(changes[~(np.abs(changes) < _STILL)])
    times = pd.DatetimeIndex(prices.index)
    hours = prices.groupby(times - pd.to_timedelta(times.minute * 60 + times.second, unit="s"))
    whole = hours.count() == HOUR // seconds
    return {
        "mean": prices.mean(),
        "std": prices.std(ddof=0),
        "mean_change": float(ratio(np.nansum(np.abs(changes)), np.isfinite(changes).sum())),
        "range_in_hour": (hours.max() - hours.min())[whole].mean() if seconds < HOUR else np.nan,
        "reversals_per_hour": np.sum(directions[1:] * directions[:-1] < 0)
        / (prices.count() * seconds / HOUR),
    }
