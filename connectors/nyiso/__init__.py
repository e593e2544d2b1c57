"""NYISO's masked generator bids, read from the monthly zips as they were published."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import pandas as pd

from connectors.interface import Batch, Note, Part, Source
from connectors.nyiso import bids, measured, offers
from connectors.nyiso.options import Options
from replay.errors import InputError
from replay.files import DataFile, files_in

_BUS = "NYCA"


def connect(source: Source) -> Iterator[Part]:
    options = source.options(Options)
    paths = sorted(source.path.iterdir()) if source.path.is_dir() else [source.path]
    named = [path for path in paths if "genbids" in path.name.lower() or path == source.path]
    files = [file for path in named if path.is_file() for file in files_in(path)]
    if not files:
        raise InputError(
            f"{source.label}: {source.path} has no file of generator bids, such as "
            "20191201biddata_genbids_csv.zip. Correct its path, or --data."
        )
    series = {name: source.data / Path(path).expanduser() for name, path in options.series.items()}
    for file in files:
        read = partial(_month, file, series, source, options)
        yield Part(file.name, [file.path, *series.values()], read, file.label)
    if options.reserve_mw:
        needs = pd.DataFrame({"product": list(options.reserve_mw), "mw": list(options.reserve_mw.values())})
        batch = Batch("reserve_requirements", needs, f"{source.label}.reserve_mw")
        yield Part("reserve requirements", [], lambda: [batch])


def _month(
    file: DataFile, series: dict[str, Path], source: Source, options: Options
) -> Iterator[Batch | Note]:
    markets, notes = bids.read(file, options)
    yield from notes
    units = pd.concat([market.rows[["unit"]] for market in markets.values()]).drop_duplicates()
    yield Batch("units", units.assign(bus=_BUS), file.label)
    if options.bids not in markets:
        raise InputError(f"{file.label}: it has no {options.bids} bids. Change `bids` in the [[source]].")
    outcome = measured.read(series, source.backtest.zone, options)
    yield from outcome.notes
    yield from offers.real_time(markets[options.bids], bids.quick_units(markets), outcome, options)
    if "day-ahead" in markets and "day_ahead_offers" in source.tables:
        yield from offers.day_ahead(markets["day-ahead"])
