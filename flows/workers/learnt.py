"""Load a run's days, each with what was learnt for it, and add what a learnt day records."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from datetime import date
from functools import cached_property, lru_cache
from pathlib import Path

import pyarrow as pa

from replay.config.learn import Window
from replay.config.settings import Config, Output, Solver
from replay.inputs.loading import DayLoader
from replay.learning.inputs import LearntInputs, copper_plate, learnt_inputs
from replay.results.day_result import DayResult
from replay.results.learned import Learned
from replay.simulation.loading import MarketDay, load_day
from replay.store import Store


class LearntDays:
    def __init__(self, folder: Path, config: Config) -> None:
        assert config.settings.learn
        self._store, self._learned, self._config = Store.open(folder), Learned(folder), config
        self._window = config.settings.learn.window
        self._loader = lru_cache(maxsize=1)(self._open)

    def _open(self, window: Window) -> tuple[LearntInputs, DayLoader]:
        settings = self._config.settings
        inputs = learnt_inputs(self._store, self._learned, window, settings.market)
        loader = DayLoader(inputs.store, settings, self._config.file.parent)
        loader.notes += inputs.notes
        return inputs, loader

    @cached_property
    def _plain_loader(self) -> DayLoader:
        settings = self._config.settings
        solver = Solver(name=settings.solver.name, options=settings.solver.options)
        plain = settings.model_copy(update={"output": Output(), "solver": solver})
        return DayLoader(copper_plate(self._store), plain, self._config.file.parent)

    def load(self, day: date) -> MarketDay:
        return load_day(self._loader(self._window(day))[1], day)

    def completed(self, day: date, result: DayResult, clear: Callable[[MarketDay], DayResult]) -> DayResult:
        """Name the constraints as the market does, and add the price of a copper plate to score against."""
        names, pieces = self._loader(self._window(day))[0].names, dict(result.pieces)

        def named(table: str) -> Callable[[], Iterator[pa.Table]]:
            return lambda: (_named(piece, names) for piece in result.pieces[table]())

        pieces |= {
            table: named(table) for table in ("constraints", "day_ahead_constraints") if table in pieces
        }
        if "system" in pieces:
            system = pa.concat_tables(clear(load_day(self._plain_loader, day)).pieces["system"]())
            pieces["copper_plate"] = lambda: [
                pa.table({"time": system["time"], "lmp": system["energy_price"]})
            ]
        return replace(result, pieces=pieces)


def _named(rows: pa.Table, names: dict[str, tuple[str, str]]) -> pa.Table:
    given = zip(rows["constraint"].to_pylist(), rows["contingency"].to_pylist(), strict=True)
    pairs = [names.get(name, (name, contingency)) for name, contingency in given]
    for place, column in enumerate(("constraint", "contingency")):
        values = pa.array([pair[place] for pair in pairs], pa.string())
        rows = rows.set_column(rows.column_names.index(column), column, values)
    return rows
