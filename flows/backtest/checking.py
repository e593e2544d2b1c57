"""Look the inputs over without solving."""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb
import pandas as pd

from flows.backtest.learning import check_replayable, untaught
from flows.backtest.period import warn_of_a_midnight_end
from flows.backtest.steps import check_report_options, ingested
from flows.progress import Progress
from flows.results.notebook import as_html
from replay.config.settings import Config
from replay.errors import DayError
from replay.store import Store
from replay.tables import TABLES


@dataclass(frozen=True, repr=False)
class Checked:
    """What `replay check` found in inputs that hold no error."""

    tables: pd.DataFrame  # table, rows, files
    days: pd.DataFrame  # day, status ("ready" or "gap"), error
    coverage: pd.DataFrame  # a row for each day and table
    notes: pd.DataFrame  # source, topic, message, count: what connectors repaired, assumed or left out
    synthetic: bool

    @property
    def ok(self) -> bool:
        return bool((self.days["status"] == "ready").all())

    def __repr__(self) -> str:
        return f"<Checked: {(self.days['status'] == 'ready').sum()} of {len(self.days)} days ready>"

    def _repr_html_(self) -> str:
        gaps = self.days[self.days["status"] != "ready"]
        title = f"{len(self.days) - len(gaps):,} of {len(self.days):,} days can be solved"
        return as_html(title + " (synthetic data)" * self.synthetic, gaps, self.tables, self.notes)


def check(config: Config, folder: Path | None, progress: Progress) -> Checked:
    from replay.inputs.loading import DayLoader
    from replay.simulation.loading import load_day
    from replay.store.coverage import coverage

    with ExitStack() as stack:
        folder = folder or Path(stack.enter_context(TemporaryDirectory(prefix="replay-check-")))
        store = stack.enter_context(ingested(config, folder, progress))
        check_report_options(config, store)
        warn_of_a_midnight_end(config, progress)
        check_replayable(config, store)
        loader, days = DayLoader(store, config.settings, config.file.parent), []
        for day in config.settings.backtest.days:
            progress.stage(f"Checking {day}")
            try:
                load_day(loader, day)
                cause = untaught(config, store, day)
                days.append((day, "gap", cause) if cause else (day, "ready", ""))
            except DayError as error:
                days.append((day, "gap", str(error)))
        return Checked(
            tables=contents(store),
            days=pd.DataFrame(days, columns=["day", "status", "error"]),
            coverage=coverage(store, config.settings),
            notes=pd.DataFrame(map(tuple, store.notes), columns=["source", "topic", "message", "count"]),
            synthetic=store.synthetic,
        )


def contents(store: Store) -> pd.DataFrame:
    with duckdb.connect() as connection:
        store.attach(connection)
        rows = [
            (table, connection.table(table).shape[0], len(store.files_of(table)))
            for table in TABLES
            if store.has(table)
        ]
    return pd.DataFrame(rows, columns=["table", "rows", "files"])
