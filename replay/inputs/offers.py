"""Read the offers of a day by epochs: runs of intervals in which no offer, outage or what-if changes."""

from dataclasses import dataclass

import numpy as np

from replay.arrays import Flags, Floats, Ints
from replay.config.settings import Settings
from replay.errors import DayError, InputError, some, suggestion
from replay.inputs.curves import Slopes, Steps, read_points, slopes_of, steps_of
from replay.inputs.fleet import Fleet
from replay.inputs.series import Intervals, Stamped, places, utc
from replay.network.outages import Spells, span_of
from replay.tables import TABLES

_AVERAGED = ("min_mw", "max_mw", "self_schedule_mw")


@dataclass(frozen=True)
class Offers:
    """Arrays are epochs x units."""

    epoch: Ints  # by interval
    columns: dict[str, Floats]  # those of the table, NaN where blank; flags are 0 or 1
    available_mw: Floats  # 0 with no row or on outage, and infinite if not derated
    steps: Steps
    slopes: Slopes


def read_offers(
    offers: Stamped,
    blocks: Stamped,
    intervals: Intervals,
    fleet: Fleet,
    outages: Spells,
    settings: Settings,
    notes: list[str],
    table: str = "offers",
) -> Offers:
    names, starts = fleet.names, intervals.starts
    outages = outages.during(starts[0], starts[-1])
    scalings = [intervals.within(span_of(each, settings.backtest)) for each in settings.scenario.scale_offers]
    marks = np.column_stack([offers.at(starts), blocks.at(starts), outages.active(starts), *scalings])
    begins = np.r_[True, (marks[1:] != marks[:-1]).any(axis=1)]
    moments = starts[begins]

    numbers = offers.row_numbers(places(offers.rows["unit"], names), len(names))
    rows = numbers[offers.at(moments)]
    columns = {
        column.name: offers.pick(column.name, rows)
        for column in TABLES[table].columns
        if column.type in ("number", "flag")
    }
    if len(offers.stamps) and offers.period < intervals.seconds:
        for column in _AVERAGED:
            columns[column] = offers.means(offers.pick(column, numbers), intervals)[begins]
    available = np.where(rows >= 0, derated(outages, moments, len(names)), 0)

    points = read_points(blocks, names, blocks.at(moments))
    unpriced = (available > 0) & (points.count == 0) & (columns["max_mw"] > columns["min_mw"])
    unpriced &= ~fleet.having("kind", "intermittent")
    if blocks.varies:
        for moment in moments[unpriced.any(axis=1) & (blocks.at(moments) < 0)]:
            when = utc(moment).astimezone(settings.backtest.zone)
            raise DayError(
                f"The offers at {when:%Y-%m-%d %H:%M} have no offer blocks. Add that period's rows."
            )
    if unpriced.any():
        notes.append(
            f"Units with no offer blocks are offered at $0: {some(fleet.table.index[unpriced.any(0)])}."
        )
    factor = _price_factors(fleet, settings, [scaling[begins] for scaling in scalings], len(moments))
    sloped = (available > 0) & (columns["sloped"] == 1) & (points.count > 1)
    steps = steps_of(points, (available > 0) & ~sloped, factor)
    return Offers(np.cumsum(begins) - 1, columns, available, steps, slopes_of(points, sloped, factor))


def committed_at(offers: Stamped, moment: int, fleet: Fleet, outages: Spells) -> Flags:
    """Who is on line in an interval beside the day. With no offers there, nobody starts or stops."""
    moments = np.array([moment])
    if not offers.covers(Intervals(moments, 1))[0]:
        return np.ones(len(fleet), dtype=bool)
    available = derated(outages, moments, len(fleet))[0] > 0
    return np.asarray((offered_at(offers, "committed", moment, fleet) == 1) & available)


def offered_at(offers: Stamped, column: str, moment: int, fleet: Fleet) -> Floats:
    """By unit: a column of the offers in an interval beside the day, and NaN where there is no row."""
    rows = offers.row_numbers(places(offers.rows["unit"], fleet.names), len(fleet))
    return np.asarray(offers.pick(column, rows[offers.at(np.array([moment]))])[0])


def derated(outages: Spells, moments: Ints, units: int) -> Floats:
    available = np.full((len(moments), units), np.inf)
    moment, spell = np.nonzero(outages.active(moments))
    np.minimum.at(available, (moment, outages.position[spell]), outages.available_mw[spell])
    return available


def _price_factors(fleet: Fleet, settings: Settings, active: list[Flags], epochs: int) -> Floats:
    factor = np.ones((epochs, len(fleet)))
    table = fleet.table.reset_index()
    for change, during in zip(settings.scenario.scale_offers, active, strict=True):
        chosen = np.ones(len(fleet), dtype=bool)
        for column, name in (("fuel", change.fuel), ("unit", change.unit)):
            if name is not None:
                chosen &= (table[column] == name).to_numpy()
                if not chosen.any():
                    hint = suggestion(name, table[column].dropna()) or " Check it against the units table."
                    raise InputError(f"scenario.scale_offers: no unit matches {column} '{name}'.{hint}")
        factor[np.ix_(during, chosen)] *= change.factor
    return factor
