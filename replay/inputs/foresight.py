"""What a commitment can know of the hours ahead, at the moment when it is made."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np

from replay.arrays import Floats
from replay.config.settings import Settings
from replay.inputs.day import DayInputs
from replay.inputs.loading import DayLoader
from replay.inputs.offers import derated
from replay.inputs.reshaping import by_the_hour, joined, window
from replay.inputs.series import ByBus
from replay.network.outages import Spells
from replay.network.topology import Outages


def load_as_known(
    loader: DayLoader, day: date, settings: Settings, table: str | None, now: float
) -> DayInputs:
    """With an epoch for each interval, and without the outages that become known later than `now`."""
    inputs = by_the_hour(loader.load(day, settings, table, now))
    return replace(inputs, outages=_known_outages(inputs, loader.network.spells, now))


def _known_outages(inputs: DayInputs, spells: list[Spells], now: float) -> list[Outages]:
    """`spells` are those of the branches, and of the links."""
    starts = inputs.intervals.starts
    during = (each.during(starts[0], starts[-1]) for each in spells)
    late = [set(each.position[each.known_at > now].tolist()) for each in during]
    if not any(late):
        return inputs.outages

    def known(outages: Outages, moment: int) -> Outages:
        branches, links = (
            tuple(sorted(set(out) - hidden.difference(each.known_by(now).out_at(moment))))
            for out, hidden, each in zip((outages.branches, outages.links), late, spells, strict=True)
        )
        return replace(outages, branches=branches, links=links)

    return list(map(known, inputs.outages, starts.tolist()))


@dataclass(frozen=True)
class Foresight:
    """For commitments that are made one after another within a day. With hindsight, it is `inputs` alone."""

    inputs: DayInputs  # with an epoch for each interval, and no outage of a unit that has a `known_at`
    spells: list[Spells] | None = None  # of the units, the branches and the links
    actual: ByBus | None = None  # the load of the day's own intervals, where `inputs` has its forecast

    def available_mw(self, now: float) -> Floats:
        """Intervals x units."""
        offered, starts = self.inputs.offers.available_mw, self.inputs.intervals.starts
        if self.spells is None:
            return offered
        return np.minimum(offered, derated(self.spells[0].known_by(now), starts, offered.shape[1]))

    def seen(self, first: int, stop: int, now: float) -> DayInputs:
        """Some intervals. The forecast is taken to stay as wrong as it was in the last one that has ended."""
        inputs, intervals = window(self.inputs, first, stop), self.inputs.intervals
        if self.spells is not None:
            offers = replace(inputs.offers, available_mw=self.available_mw(now)[first:stop])
            inputs = replace(inputs, offers=offers, outages=_known_outages(inputs, self.spells[1:], now))
        last = int(now - intervals.starts[0]) // intervals.seconds - 1
        if self.actual is None or last < 0:
            return inputs
        loads = inputs.loads
        for sign, load in ((1, self.actual), (-1, self.inputs.loads)):
            loads = joined(loads, ByBus(np.tile(sign * load.values[last], (stop - first, 1)), load.shares))
        return replace(inputs, loads=loads)


def load_foresight(loader: DayLoader, day: date, settings: Settings, *, hindsight: bool) -> Foresight:
    if hindsight:
        return Foresight(by_the_hour(loader.load(day, settings)))
    inputs = by_the_hour(loader.load(day, expecting(loader, settings), None, -np.inf))
    starts, own = inputs.intervals.starts, inputs.intervals[inputs.kept]
    spells = [each.during(starts[0], starts[-1]) for each in (loader.unit_outages, *loader.network.spells)]
    actual = loader.demand.load(loader.demand.load_rows(own, settings.scenario.load), own, [])
    return Foresight(inputs, spells, actual)


def has_forecast(loader: DayLoader) -> bool:
    return "forecast" in loader.store.distinct("loads", "kind")


def expecting(loader: DayLoader, settings: Settings) -> Settings:
    """The settings that read the load forecast and the scheduled interchange."""
    kinds = {"load": "forecast" if has_forecast(loader) else "actual", "interchange": "scheduled"}
    return settings.model_copy(update={"scenario": settings.scenario.model_copy(update=kinds)})
