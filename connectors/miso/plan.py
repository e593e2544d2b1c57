"""Divide a folder of reports into parts, each of which is read again only when it changes."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date, timedelta
from functools import cache, partial
from pathlib import Path

import pandas as pd

from connectors.interface import Batch, Note, Part, Source
from connectors.miso import bids, constraints, interchange, load, markets, offers, outages, prices, ramps
from connectors.miso.catalogue import Catalogue, catalogue
from connectors.miso.geography import REGIONS, Geography
from connectors.miso.interchange import Borders
from connectors.miso.options import Options
from connectors.miso.sheets import Report

_Read = Callable[[], Iterable[Batch | Note]]


def plan(source: Source) -> Iterator[Part]:
    options = source.options(Options)
    geography = Geography(source, options)
    found = catalogue(source, options, geography.files("unit_buses", "places"))
    places = geography.files("places")
    if options.interchange == "balance":
        _set_aside_interchange(found)
    reported = {
        report: interchange.read(report, options)[1]
        for report in (*found.of("next-day interchange"), *found.of("interchange"))
    }
    borders = _borders(found, reported, geography)

    yield from _model(found, geography)
    yield from _real_time(found, reported, borders)
    yield from _day_ahead(found, borders)
    for report in found.of("bids"):
        yield _part([report], partial(bids.batches, report, geography), places)
    for report in found.of("load"):
        yield _part([report], partial(load.batches, report, geography), places)
    for report in reported:
        yield _part([report], partial(interchange.batches, report, borders), places, borders.names)
    yield from _prices(found, options)
    for report in found.of("outages"):
        yield _part([report], partial(outages.batches, report))
    for report in found.of("constraints"):
        yield _part([report], partial(constraints.batches, report))

    for market in ("real-time", "day-ahead"):
        energy = found.days(f"{market} offers")
        alone = [
            each.file.name
            for day, each in found.days(f"{market} reserve offers").items()
            if day not in energy
        ]
        found.note_files(f"{market} reserve offers alone", "These have no energy offers for their day", alone)
    found.notes += geography.notes()
    yield Part("the list of files", [], lambda: found.notes, repr(found.notes))


def _part(
    reports: Sequence[Report | None], read: _Read, maps: Sequence[Path] = (), also: object = ""
) -> Part:
    used = [report for report in reports if report]
    files = list(dict.fromkeys([*(report.file.path for report in used), *maps]))
    chosen = [report.label for report in used], sorted(used[0].left_to_others)
    return Part(used[0].file.name, files, read, f"{chosen} {also}")


def _borders(found: Catalogue, reported: dict[Report, pd.DataFrame], geography: Geography) -> Borders:
    if not geography.nodal:
        return Borders(geography, REGIONS)
    neighbours = sorted({name for rows in reported.values() for name in rows["name"].unique()})
    # A network that brings its own loads need not know MISO's regions.
    regional = geography.region_buses() or (found.of("load") and "loads" in geography.source.tables)
    return Borders(geography, (*(REGIONS if regional else ()), *neighbours))


def _model(found: Catalogue, geography: Geography) -> Iterator[Part]:
    if geography.nodal:
        yield Part("the unit-to-bus map", geography.files("unit_buses"), geography.mapped_units)
        return
    backtest = geography.source.backtest
    period = f"{backtest.begins} {backtest.ends}" if len(geography.options.transfer) > 1 else ""
    yield Part("the three-region model", [], geography.regional_model, period)
    if named := [*found.days("real-time offers").values(), *found.days("day-ahead offers").values()]:
        yield replace(_part(named, partial(geography.regional_units, named)), name="the units' regions")


def _real_time(found: Catalogue, reported: dict[Report, pd.DataFrame], borders: Borders) -> Iterator[Part]:
    geography, daily = borders.geography, found.days("real-time offers")
    imports: dict[date, tuple[str, pd.Series]] = {}
    for report, rows in reported.items():  # history comes last, and so wins
        hourly = rows.groupby("time")["mw"].sum()
        days = pd.DatetimeIndex(hourly.index).date
        imports |= {day: (report.label, hourly[days == day]) for day in set(days)}
    steps = cache(lambda report: ramps.largest_steps(offers.read(report)))
    back = geography.options.ramp_history_days if geography.options.ramp_rates == "estimated" else 0
    for day, report in _replayed_first(daily, geography):
        reserves, demand = found.days("real-time reserve offers").get(day), found.days("load").get(day)
        before = [daily[each] for n in range(back) if (each := day - timedelta(days=n + 1)) in daily]
        net = imports.get(day)
        yield _part(
            [report, reserves, demand, *before],
            markets.RealTimeDay(
                day, report, reserves, demand, net, partial(map, steps, before), borders
            ).read,
            geography.files("unit_buses", "places"),
            # The day's values, and not the file: a yearly one grows every day.
            (net and (net[0], net[1].to_dict()), borders.names),
        )


def _day_ahead(found: Catalogue, borders: Borders) -> Iterator[Part]:
    placed = borders.geography.region_buses() is not None
    for day, report in _replayed_first(found.days("day-ahead offers"), borders.geography):
        reserves = found.days("day-ahead reserve offers").get(day)
        by_balance = placed and day not in found.days("next-day interchange")
        demand = found.days("bids").get(day) if by_balance else None
        yield _part(
            [report, reserves, demand],
            markets.DayAheadDay(day, report, reserves, demand, borders).read,
            borders.geography.files("unit_buses", "places"),
            borders.names,
        )


def _replayed_first(daily: dict[date, Report], geography: Geography) -> list[tuple[date, Report]]:
    """Of the notes on one topic the first is shown, and it should be of a day that is replayed."""
    replayed = set(geography.source.backtest.days)
    return sorted(daily.items(), key=lambda item: item[0] not in replayed)


def _set_aside_interchange(found: Catalogue) -> None:
    names = []
    for subject in ("interchange", "next-day interchange"):
        names += [report.file.name for report in found.reports.pop(subject, [])]
        found.by_day.pop(subject, None)
    found.note_files("interchange reports not used", 'With interchange = "balance" these are not read', names)


def _prices(found: Catalogue, options: Options) -> Iterator[Part]:
    """The table has one period, so real-time prices are either all hourly or all five-minute."""
    used = options.prices or ("hourly" if found.of("hourly prices") else "five-minute")
    other = "five-minute" if used == "hourly" else "hourly"
    found.note_files(
        f"{other} prices not used",
        f'Prices are {used}. Set prices = "{other}" to score against these',
        [report.file.name for report in found.of(f"{other} prices")],
    )
    for subject, table in (
        (f"{used} prices", "published_prices"),
        ("day-ahead prices", "published_day_ahead_prices"),
    ):
        for report in found.of(subject):
            read = prices.five_minute if subject == "five-minute prices" else prices.hourly
            yield _part([report], partial(prices.eia_hubs if "hubs" in report.kind else read, report, table))
    preliminary = [
        report.file.name for report in found.of(f"{used} prices") if report.kind == "rt_lmp_prelim"
    ]
    found.note_files("preliminary prices", "No final prices are here for the days of these", preliminary)
