"""A run opened for reading, with the few facts that every part of a report needs."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import date, datetime, timedelta
from functools import cached_property, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import duckdb
import pandas as pd

from replay.config.backtest import Backtest
from replay.config.learn import Window
from replay.config.settings import Solver
from replay.errors import InputError
from replay.results.learned import UNIT_BUS, Learned
from replay.results.run import Run
from replay.results.schema import RESULTS
from replay.store import Store

if TYPE_CHECKING:
    from replay.inputs.loading import DayLoader

HOUR = 3_600
DAY = 24 * HOUR
_OPEN = ContextVar[tuple[tuple[Run, duckdb.DuckDBPyConnection], ...]]("open", default=())
_PREFIX = "day_ahead_"
# What the day-ahead market is scored against. None: that input tells only of real time.
_DAY_AHEAD_INPUTS = {
    "published_prices": "published_day_ahead_prices",
    "actual_output": "published_day_ahead_awards",
    "published_day_ahead_prices": None,
    "published_reserve_prices": None,
    "published_constraints": None,
    "fuel_mix": None,
}


class Study:
    """One market of a run. If that is the day-ahead one, its tables answer to the real-time names."""

    def __init__(self, run: Run, connection: duckdb.DuckDBPyConnection, *, day_ahead: bool) -> None:
        self.run = run
        self.connection = connection
        self.day_ahead = day_ahead
        self.settings = run.settings
        self.backtest = _by_hour(run.settings.backtest) if day_ahead else run.settings.backtest
        self.actual = "published awards" if day_ahead else "actual output"
        self.options = run.settings.report
        self.synthetic = bool(run.store.synthetic)
        self._learnt_loader = lru_cache(1)(self._open_learnt)
        self.interval = int(self.backtest.interval.total_seconds())

    def frame(self, query: str, *parameters: object) -> pd.DataFrame:
        return self.connection.execute(query, parameters).df()

    def column(self, query: str, *parameters: object) -> list[Any]:
        return [row[0] for row in self.connection.execute(query, parameters).fetchall()]

    def has(self, table: str) -> bool:
        return _has_rows(self.connection, table)

    def period(self, table: str) -> int:
        """The seconds that a row of an input table covers."""
        return int(self.run.store.period(self.input(table)).total_seconds())

    def input(self, table: str) -> str:
        """The store's name for an input table."""
        return (self.day_ahead and _DAY_AHEAD_INPUTS.get(table)) or table

    def files(self, table: str, start: datetime, end: datetime) -> list[Path]:
        """The files of a result or input table that may hold rows from `start` up to `end`."""
        first, last = (str(self.backtest.day_of(at)) for at in (start, end - timedelta.resolution))
        if table not in RESULTS:
            store = self.run.store
            days = sorted(store.pieces(self.input(table)).items())
            return [store.folder / file for day, files in days if first <= day <= last for file in files]
        source = _day_ahead_result(table) if self.day_ahead else table
        return [file for file in (self.run.files(source) if source else []) if first <= file.stem <= last]

    def local(self, seconds: Any) -> pd.DatetimeIndex:
        """Seconds since 1970 as times on the market's clock."""
        return pd.DatetimeIndex(pd.to_datetime(seconds, unit="s", utc=True)).tz_convert(self.backtest.zone)

    def on_clock(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The frame with its times on the market's clock."""
        for name in frame.select_dtypes("datetimetz"):
            frame[name] = frame[name].dt.tz_convert(self.backtest.zone)
        return frame

    def lossless(self, day: date) -> bool:
        losses = self.settings.market.on(day).losses
        if learn := self.settings.learn:
            return losses == "none" or not Learned(self.run.folder).facts(learn.window(day)).get("has_losses")
        return losses == "none" or (losses == "given" and not self.run.store.has("loss_factors"))

    @property
    def hour_start(self) -> str:
        """SQL for the start of the clock hour of `time`, in seconds since 1970."""
        origin = int(self.backtest.midnight(self.backtest.days[0]).timestamp())
        return f"((epoch_ms(time) // 1000 - {origin}) // {HOUR} * {HOUR} + {origin})"

    @cached_property
    def loader(self) -> "DayLoader":
        """For the network and the loads. A report runs none of the user's own constraints."""
        return self._loader(self.run.store)

    def loader_on(self, day: date) -> tuple["DayLoader", dict[tuple[str, str], tuple[str, str]]]:
        """With what was learnt for the day, and the network's name for each learnt constraint."""
        if (learn := self.settings.learn) is None:
            return self.loader, {}
        return self._learnt_loader(learn.window(day))

    def _open_learnt(self, window: Window) -> tuple["DayLoader", dict[tuple[str, str], tuple[str, str]]]:
        from replay.learning.inputs import learnt_inputs

        learnt = learnt_inputs(self.run.store, Learned(self.run.folder), window, self.settings.market)
        return self._loader(learnt.store), {named: (gate, "base") for gate, named in learnt.names.items()}

    def _loader(self, store: Store) -> "DayLoader":
        from replay.inputs.loading import DayLoader  # slow to import, and many reports need no network

        settings = self.settings.model_copy(update={"solver": Solver()})
        return DayLoader(store, settings, self.run.config.file.parent)

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """Each priced node's hourly prices and load over the run, the most congested first."""
        return self.frame(
            """SELECT node, avg(lmp) AS mean, min(lmp) AS lowest, max(lmp) AS highest,
                avg(congestion) AS congestion, avg(loss) AS loss, max(load_mw) AS peak_load_mw
            FROM hourly_prices GROUP BY node ORDER BY round(abs(avg(congestion)), 6) DESC, node"""
        )

    @cached_property
    def pricing_nodes(self) -> list[str]:
        """Hubs and zones, those that span the most buses first, and those that repeat another last."""
        return self.column(
            """SELECT node FROM nodes GROUP BY node
            ORDER BY row_number() OVER (PARTITION BY list((bus, weight) ORDER BY bus) ORDER BY node),
                count(*) DESC, node"""
        )


@contextmanager
def opened(run: Run, *, day_ahead: bool = False, as_stored: bool = False) -> Iterator[Study]:
    """The real-time market, unless the day-ahead one is asked for or is all that the run has.

    `as_stored` shows both markets, each table under its own name.
    """
    with _connected(run) as connection:
        # Scoring reads a few days at a time, and would otherwise parse each file's footer every time.
        connection.execute("SET parquet_metadata_cache = true")
        # Its cache of file contents would grow with the period, and nothing is read often enough to gain.
        connection.execute("SET enable_external_file_cache = false")
        connection.execute("SET enable_progress_bar = false")
        try:
            day_ahead |= not as_stored and has_day_ahead(connection) and not _has_rows(connection, "prices")
            if day_ahead:
                _show_day_ahead(connection)
            if Learned(run.folder).windows():
                connection.execute(
                    f"""CREATE TEMP VIEW units AS SELECT * REPLACE (CASE WHEN unit IN (SELECT unit FROM
                    unit_locations) THEN '{UNIT_BUS}' || unit ELSE bus END AS bus) FROM memory.units"""
                )
            yield Study(run, connection, day_ahead=day_ahead)
        except (duckdb.IOException, duckdb.InvalidInputException) as error:
            if ".parquet" not in str(error):
                raise
            raise unreadable(str(error).splitlines()[0]) from None


@contextmanager
def _connected(run: Run) -> Iterator[duckdb.DuckDBPyConnection]:
    """A study opened within another of the same run shares its views, which are slow to make.

    It has a cursor of its own, so that the other's temporary views stay out of its sight.
    """
    shared = next((connection for other, connection in _OPEN.get() if other is run), None)
    with shared.cursor().execute("SET TimeZone = 'UTC'") if shared else run.connect() as connection:
        before = _OPEN.set((*_OPEN.get(), (run, connection)))
        try:
            yield connection
        finally:
            _OPEN.reset(before)


def unreadable(cause: str) -> InputError:
    return InputError(f"A file of the run cannot be read ({cause}). Delete it, and run the backtest again.")


def has_day_ahead(connection: duckdb.DuckDBPyConnection) -> bool:
    return _has_rows(connection, f"{_PREFIX}prices")


def _has_rows(connection: duckdb.DuckDBPyConnection, table: str) -> bool:
    return bool(connection.execute(f"SELECT 1 FROM {table} LIMIT 1").fetchall())


def _show_day_ahead(connection: duckdb.DuckDBPyConnection) -> None:
    """Temporary views hide the tables of the same names."""
    sources = {name: source for name in RESULTS if (source := _day_ahead_result(name))}
    queries = {
        name: f"FROM memory.{source}" if source else f"FROM memory.{name} WHERE false"
        for name, source in (sources | _DAY_AHEAD_INPUTS).items()
    }
    for name, query in queries.items():
        connection.execute(f"CREATE TEMP VIEW {name} AS {query}")


def _day_ahead_result(table: str) -> str | None:
    name = _PREFIX + table.removeprefix("hourly_")
    return name if name in RESULTS else None


def _by_hour(backtest: Backtest) -> Backtest:
    """The clock hours that the backtest touches."""
    first, last = (
        moment - (moment - backtest.midnight(backtest.day_of(moment))) % timedelta(hours=1)
        for moment in (backtest.begins, backtest.ends - backtest.interval)
    )
    return backtest.model_copy(update={"start": first, "end": last, "interval_minutes": 60})


def between(start: datetime, end: datetime) -> str:
    """SQL for the rows from `start` up to `end`, in the form that lets DuckDB skip whole files."""
    return f"time >= TIMESTAMPTZ '{start.isoformat()}' AND time < TIMESTAMPTZ '{end.isoformat()}'"
