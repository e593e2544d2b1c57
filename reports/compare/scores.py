"""Scores several runs on the nodes and periods that they all have."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
import pandas as pd

from replay.errors import InputError
from reports.compare.noise import judge
from reports.scoring.grid import Grid, ratio
from reports.scoring.matching import Matching
from reports.scoring.tally import Record, Tally
from reports.study import Study

_STATISTICS = ("n", "mae", "bias", "rmse", "median", "p95", "correlation", "within_1", "within_5")


@dataclass(frozen=True)
class Scores:
    summary: pd.DataFrame  # a row for each run
    by_day: pd.DataFrame  # a row for each run and day
    by_period: pd.DataFrame  # each run's mean price across nodes
    minutes: float
    losses_differ: bool  # whether some runs are compared with published prices less losses, and some not


def score_runs(studies: Sequence[Study], names: Sequence[str]) -> Scores:
    matchings = [Matching(study) for study in studies]
    grid = _common_grid(matchings, names)
    nodes = sorted(set.intersection(*(set(matching.simulated_nodes) for matching in matchings)))
    for matching in matchings:
        matching.grid = grid
    scored = np.flatnonzero(pd.Index(nodes).isin(set.intersection(*(set(each.nodes) for each in matchings))))
    errors = [Tally(grid, len(scored)) for _ in names]
    shifts = [Tally(grid, len(nodes)) for _ in names]  # each run's prices against the first run's
    for span in grid.spans(len(nodes) * len(names)) if nodes else ():
        ours = np.array([grid.read(each.simulated, nodes, ["lmp"], span)["lmp"] for each in matchings])
        ours[:, np.isnan(ours).any(axis=0)] = np.nan
        theirs = np.array(
            [each.comparable(each.published, span, [nodes[n] for n in scored]) for each in matchings]
        )
        theirs[:, np.isnan(theirs).any(axis=0)] = np.nan
        for position in range(len(names)):
            shifts[position].add(span, ours[position], ours[0])
            errors[position].add(span, ours[position][:, scored], theirs[position])
    if not shifts[0].overall()["n"]:
        raise InputError(
            f"The runs {', '.join(names)} have no solved interval and node in common. "
            "Compare runs of the same market and period."
        )
    days = [_days(studies[0], grid, error, shift) for error, shift in zip(errors, shifts, strict=True)]
    rows = [_row(*each, days[0]) for each in zip(names, errors, shifts, days, strict=True)]
    by_day = pd.concat(days, keys=names, names=["run"]).reset_index()
    means = {
        name: shift.by_period()["mean_simulated"].to_numpy()
        for name, shift in zip(names, shifts, strict=True)
    }
    losses_differ = len({matching.loss_removed for matching in matchings}) > 1
    return Scores(
        pd.DataFrame(rows), by_day, pd.DataFrame(means, grid.times), grid.seconds / 60, losses_differ
    )


def _common_grid(matchings: Sequence[Matching], names: Sequence[str]) -> Grid:
    backtests = [matching.study.backtest for matching in matchings]
    start: datetime = max(backtest.begins for backtest in backtests)
    end: datetime = min(backtest.ends for backtest in backtests)
    if end <= start:
        periods = "; ".join(
            f"{n} covers {b.days[0]} to {b.days[-1]}" for n, b in zip(names, backtests, strict=True)
        )
        raise InputError(f"The runs have no interval in common: {periods}. Compare runs of the same period.")
    shared = backtests[0].model_copy(update={"start": start, "end": end - backtests[0].interval})
    return Grid.common(shared, [feed for matching in matchings for feed in matching.feeds])


def _days(study: Study, grid: Grid, error: Tally, shift: Tally) -> pd.DataFrame:
    scores, prices = (
        tally.by_label(study.connection, "day", grid.days).set_index("day") for tally in (error, shift)
    )
    table = scores[["n", "mae", "bias", "rmse"]].reindex(prices.index)
    return table.assign(n=table["n"].fillna(0).astype(int), mean_price=prices["mean_simulated"])


def _row(name: str, error: Tally, shift: Tally, days: pd.DataFrame, first: pd.DataFrame) -> Record:
    scores, prices, scored = error.overall(), shift.overall(), days["n"] > 0
    daily, counts = (days["mae"] - first["mae"])[scored].to_numpy(), days["n"][scored].to_numpy(float)
    change = judge(daily, counts)
    return {
        "run": name,
        **{statistic: scores[statistic] for statistic in _STATISTICS},
        "mae_change": float(ratio(daily @ counts, counts.sum())),
        "better_days": change.better_days,
        "worse_days": change.worse_days,
        "p_value": change.p_value if scores["n"] and days is not first else np.nan,
        "verdict": "baseline" if days is first else change.verdict if scores["n"] else "not scored",
        "mean_price": prices["mean_simulated"],
        "price_change": prices["bias"],
        "price_distance": prices["mae"],
    }
