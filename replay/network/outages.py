"""Which branches, links and units are out, and when."""

from dataclasses import dataclass
from datetime import date, datetime, timedelta

import numpy as np
import pandas as pd

from replay.arrays import Flags, Floats, Ints
from replay.config.backtest import Backtest
from replay.config.scenario import Timed
from replay.config.settings import Settings
from replay.errors import InputError, suggestion
from replay.network.grid import positions
from replay.store import Store

_DAILY_THRESHOLD = timedelta(hours=12)
_TABLE_OF = {"branch": "branches", "unit": "units", "link": "links"}


def epoch_seconds(times: "pd.Series[pd.Timestamp]", blank: float) -> Floats:
    seconds = (times - pd.Timestamp(0, tz="UTC")) / pd.Timedelta(seconds=1)
    return np.where(times.isna(), blank, seconds.to_numpy(float))


def span_of(change: Timed, backtest: Backtest) -> tuple[float, float]:
    """A what-if change's start and end in seconds since 1970, infinite where open."""
    return (
        -np.inf if change.start is None else backtest.moment(change.start).timestamp(),
        np.inf if change.end is None else backtest.moment(change.end).timestamp(),
    )


@dataclass(frozen=True)
class Spells:
    """Outages of one kind of element. Times are seconds since 1970."""

    position: Ints
    start: Floats
    end: Floats
    available_mw: Floats
    known_at: Floats  # at the latest its start

    def only(self, kept: Flags) -> "Spells":
        return Spells(*(each[kept] for each in vars(self).values()))

    def during(self, first: float, last: float) -> "Spells":
        return self.only((self.start <= last) & (self.end > first))

    def known_by(self, moment: float) -> "Spells":
        return self.only(self.known_at <= moment)

    def active(self, moments: Ints) -> Flags:
        """Moments x spells."""
        return (self.start <= moments[:, None]) & (moments[:, None] < self.end)

    def out_at(self, moment: float) -> tuple[int, ...]:
        return tuple(sorted(set(self.position[(self.start <= moment) & (moment < self.end)].tolist())))

    def out_for_most_of(self, day: date, backtest: Backtest) -> tuple[int, ...]:
        """The elements that are out for more than 12 hours of a market day, in one spell or several."""
        first, last = (backtest.midnight(day + timedelta(days=days)).timestamp() for days in (0, 1))
        spells = self.during(first, last)
        seconds: dict[int, float] = {}
        reached: dict[int, float] = {}
        for row in np.argsort(spells.start):
            element, end = int(spells.position[row]), min(spells.end[row], last)
            start = max(spells.start[row], reached.get(element, first))
            seconds[element] = seconds.get(element, 0) + max(end - start, 0)
            reached[element] = max(start, end)
        return tuple(sorted(key for key, out in seconds.items() if out > _DAILY_THRESHOLD.total_seconds()))


def read_spells(store: Store, settings: Settings, element: str, names: list[str]) -> Spells:
    """The store's outages and the scenario's. Those of elements outside `names` do not matter."""
    if not (store.has("outages") or settings.scenario.outage):
        return Spells(np.zeros(0, dtype=int), *np.zeros((4, 0)))
    table = store.read("outages")
    table = table[table["element"] == element]
    if element != "unit":
        for name in table.loc[table["available_mw"] > 0, "name"]:
            raise InputError(
                f"{store.origin('outages', element=element, name=name)}: only a unit can be derated. "
                f"Leave available_mw blank to take {element} '{name}' out, or limit it with a flowgate."
            )
    added = [outage for outage in settings.scenario.outage if outage.element == element]
    for outage in added:
        if outage.name not in (every := store.distinct(_TABLE_OF[element], element)):
            hint = suggestion(outage.name, every)
            raise InputError(f"scenario.outage: there is no {element} '{outage.name}'.{hint}")
    spans = np.array([span_of(outage, settings.backtest) for outage in added]).reshape(-1, 2)
    position = positions(pd.Series([*table["name"], *(outage.name for outage in added)], dtype=object), names)
    start = np.r_[epoch_seconds(table["start"], -np.inf), spans[:, 0]]
    end = np.r_[epoch_seconds(table["end"], np.inf), spans[:, 1]]
    available = np.r_[table["available_mw"].fillna(0), [outage.available_mw or 0 for outage in added]]
    told = [
        -np.inf if each.known_at is None else settings.backtest.moment(each.known_at).timestamp()
        for each in added
    ]
    known_at = np.minimum(np.r_[epoch_seconds(table["known_at"], -np.inf), told], start)
    return Spells(position, start, end, available, known_at).only(position >= 0)


def market_day(moment: float, backtest: Backtest) -> date:
    return datetime.fromtimestamp(moment, backtest.zone).date()
