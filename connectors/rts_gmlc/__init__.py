"""The RTS-GMLC test system, in its repository's layout, with its published day-ahead solution."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Literal

from connectors.interface import Batch, Note, Part, Source
from connectors.rts_gmlc.day_ahead import DayAhead
from connectors.rts_gmlc.fleet import Fleet
from connectors.rts_gmlc.network import network_tables
from connectors.rts_gmlc.repository import Repository
from connectors.rts_gmlc.solution import QUANTITIES, Published, stacked
from replay.errors import InputError
from replay.files import Style


class Options(Style):
    solution: str = "allTX"  # a folder of published solution files
    taps: bool = False
    commitment: Literal["published", "day-ahead"] = "published"
    reserves: bool = True  # with commitment = "day-ahead"


def connect(source: Source) -> Iterable[Part]:
    options = source.options(Options)
    repository = Repository(source.path, options, source.label)
    if options.commitment == "day-ahead":
        return [_uncommitted(source, options, repository)]
    solution = {what: repository.solution_file(options.solution, what) for what in QUANTITIES}
    files = [*repository.files("DAY_AHEAD", "MW Load", "PMin MW", "PMax MW"), *solution.values()]
    return [Part("RTS-GMLC", files, lambda: _read(source, options, repository, solution))]


def _uncommitted(source: Source, options: Options, repository: Repository) -> Part:
    data = DayAhead(repository, source.backtest, options.solution, reserves=options.reserves)
    days = source.backtest.days

    def read() -> Iterator[Batch | Note]:
        yield from network_tables(repository, taps=options.taps)
        yield from data.read()
        yield from repository.notes()

    return Part("RTS-GMLC", data.files, read, depends_on=f"{days[0]} {days[-1]}")


def _read(
    source: Source, options: Options, repository: Repository, solution: dict[str, Path]
) -> Iterator[Batch | Note]:
    """The hours of the published solution. No other hour has a commitment."""
    yield from network_tables(repository, taps=options.taps)
    fleet = Fleet(repository)
    yield Batch("units", fleet.unit_table(), fleet.sheet.file)
    yield Batch("offer_blocks", fleet.blocks(), fleet.sheet.file)

    commitment, generation, price = (
        Published.read(repository, solution[what], source.backtest.zone) for what in QUANTITIES
    )
    if commitment.times.empty or not commitment.times.sort_values().equals(generation.times.sort_values()):
        raise InputError(
            f"{commitment.sheet.file} and {generation.sheet.file} must cover the same hours, "
            "and at least one. Fetch both again."
        )
    units = fleet.units["unit"]
    yield from fleet.offers(commitment.wide(units[fleet.thermal]), generation.present(units))
    loads = repository.series("DAY_AHEAD", "MW Load", commitment.times)
    yield Batch("loads", stacked(loads, "area", "mw"), "the regional load series")
    yield generation.batch("actual_output", "unit", "mw", units)
    yield price.batch("published_prices", "node", "lmp", repository.table("bus").text("Bus ID"))
    yield from repository.notes()
