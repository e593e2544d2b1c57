"""Lines up simulated and published prices, so that like is compared with like."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from reports.scoring.feed import Feed
from reports.scoring.grid import Flags, Floats, Grid
from reports.study import HOUR, Study


@dataclass(frozen=True)
class Block:
    """A few days or hours of prices, as periods x nodes, with NaN for what is unknown."""

    span: slice
    simulated: Floats
    published: Floats  # less its loss component on lossless days
    as_published: Floats
    components: dict[str, tuple[Floats, Floats]]  # simulated and published, where both have them
    loss_error: Floats | float
    has_simulated: Flags
    has_published: Flags


class Matching:
    """One market's simulated and published prices on a common grid."""

    def __init__(self, study: Study) -> None:
        self.study = study
        self.simulated = Feed(study, "prices", study.interval)
        self.hourly_means = Feed(study, "hourly_prices", HOUR)
        self.published = Feed.of_input(study, "published_prices")
        if self.published.seconds == 60 * study.settings.market.settled_minutes and study.has(
            "settled_prices"
        ):
            self.simulated = Feed(study, "settled_prices", self.published.seconds)
        self.feeds = [self.simulated, self.published] if study.has("published_prices") else [self.simulated]
        self.grid = Grid.common(study.backtest, self.feeds)
        self.simulated_nodes: list[str] = sorted(study.nodes["node"])
        self.published_nodes = self.published.names()
        self.nodes = sorted(set(self.simulated_nodes) & set(self.published_nodes))
        self.given = [
            column
            for column in ("congestion", "loss")
            if study.has(f"published_prices WHERE {column} IS NOT NULL")
        ]

    @cached_property
    def lossless(self) -> Flags:
        """For each period, whether the run has no losses."""
        codes, days = pd.factorize(self.grid.times.date)
        return np.array([self.study.lossless(day) for day in days], bool)[codes]

    @property
    def loss_removed(self) -> bool:
        return "loss" in self.given and bool(self.lossless.any())

    def block(self, span: slice, nodes: Sequence[str]) -> Block:
        ours = self.grid.read(self.simulated, nodes, ["lmp", *self._simulated_components()], span)
        theirs = self.grid.read(self.published, nodes, ["lmp", *self.given], span)
        lossless = self.lossless[span, None]
        published, loss_error = theirs["lmp"], 0.0
        our_loss = ours.values.get("loss", np.zeros(published.shape))
        their_loss = np.zeros(published.shape)
        components = {}
        if "loss" in self.given:
            their_loss = np.nan_to_num(theirs["loss"])
            published = published - their_loss * lossless
        if "congestion" in self.given:
            energy = ours["lmp"] - ours["congestion"] - our_loss
            components["energy"] = energy, theirs["lmp"] - theirs["congestion"] - their_loss
            components["congestion"] = ours["congestion"], theirs["congestion"]
        if "loss" in self.given and not lossless.all():
            components["loss"] = our_loss, np.where(lossless, np.nan, theirs["loss"])
        return Block(
            span,
            ours["lmp"],
            published,
            theirs["lmp"],
            components,
            np.nan_to_num(np.subtract(*components["loss"])) if "loss" in components else loss_error,
            ours.present,
            theirs.present,
        )

    def _simulated_components(self) -> list[str]:
        wanted = ["congestion"] if "congestion" in self.given else []
        return wanted if self.lossless.all() or not self.given else [*wanted, "loss"]

    def blocks(self) -> Iterator[Block]:
        if self.nodes:
            yield from (self.block(span, self.nodes) for span in self.grid.spans(len(self.nodes)))

    def comparable(self, feed: Feed, span: slice, nodes: Sequence[str], grid: Grid | None = None) -> Floats:
        """Other published prices, less their loss component if the scored ones are."""
        columns, few = ["lmp", *["loss"] * self.loss_removed], 10 * len(nodes) < len(self.nodes)
        panel = (grid or self.grid).read(feed, nodes, columns, span, few=few)
        if not self.loss_removed:
            return panel["lmp"]
        starts = (grid or self.grid).origin + (grid or self.grid).seconds * np.arange(span.start, span.stop)
        periods = ((starts - self.grid.origin) // self.grid.seconds).clip(0, self.grid.count - 1)
        return np.asarray(panel["lmp"] - np.nan_to_num(panel["loss"]) * self.lossless[periods, None])

    def hourly(self, span: slice) -> tuple[Grid, slice, np.ndarray]:
        """A grid of clock hours, the hours that `span` touches, and each period's place among them."""
        backtest = self.grid.backtest
        origin = int(backtest.midnight(backtest.days[0]).timestamp()) - HOUR
        hours = (self.grid.origin + self.grid.seconds * np.arange(span.start, span.stop) - origin) // HOUR
        grid = Grid(backtest, origin, HOUR, int(hours[-1]) + 1)
        return grid, slice(int(hours[0]), grid.count), hours - hours[0]
