"""The Python function behind each command. Each imports only what it needs, to start quickly."""

import os
from collections.abc import Iterable, Sequence
from datetime import date, datetime
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from flows.api import starter
from flows.api.given import GivenConfig, Tables, configured
from flows.backtest import checking, steps, sweeps
from flows.backtest.checking import Checked
from flows.backtest.learning import Learnt
from flows.backtest.sweeps import Sweep, Variations
from flows.prefect.setup import through_prefect
from flows.progress.display import shown
from flows.results.result import Result
from flows.results.times import When
from replay.config.loading import Location, Overrides, override_texts
from replay.errors import InputError
from replay.results.run import Run

if TYPE_CHECKING:
    from reports.compare import Comparison
    from reports.explain import Explanation


def run(
    config: GivenConfig,
    *,
    tables: Tables | None = None,
    out: Location | None = None,
    data: Location | None = None,
    overrides: Overrides = (),
    as_of: datetime | date | str | None = None,
    report: bool = True,
    prefect: bool | None = None,
    progress: bool = False,
) -> Result:
    """Ingest what changed, solve the days that are not up to date, and write the report.

    `config` is a TOML file or a mapping. `tables` maps table names to frames, which replace the sources'.
    Bad config or input raises `InputError`. Days that fail are listed in the result. With `as_of`, the
    period is that of a run scheduled for that time. `prefect=None` uses Prefect if a server is configured.
    """
    moment = None if as_of is None else _moment(as_of)
    with configured(config, data, overrides, tables) as (loaded, changes), shown(progress) as told:
        folder = steps.run_folder(loaded, out)
        if through_prefect(prefect, told):
            from flows.prefect.calls import call_backtest

            return call_backtest(loaded, folder, changes, moment, report, told)
        return steps.backtest(loaded, folder, told, as_of=moment, report=report)


def demo(
    *,
    out: Location | None = None,
    overrides: Overrides = (),
    prefect: bool | None = None,
    progress: bool = False,
) -> Result:
    """Backtest a synthetic month, with no data or config of the user's."""
    return run(starter.DEMO, out=out, overrides=overrides, prefect=prefect, progress=progress)


def init(folder: Location) -> pd.DataFrame:
    """Write a small working case and its config, and list the files. Nothing is written over."""
    return starter.write_starter(Path(folder).expanduser())


def ingest(
    config: GivenConfig,
    *,
    tables: Tables | None = None,
    out: Location | None = None,
    data: Location | None = None,
    overrides: Overrides = (),
    progress: bool = False,
) -> pd.DataFrame:
    """Load the sources into the store, and count each table's rows and files."""
    with (
        configured(config, data, overrides, tables) as (loaded, _),
        shown(progress) as told,
        steps.ingested(loaded, steps.run_folder(loaded, out), told) as store,
    ):
        return checking.contents(store)


def check(
    config: GivenConfig,
    *,
    tables: Tables | None = None,
    out: Location | None = None,
    data: Location | None = None,
    overrides: Overrides = (),
    progress: bool = False,
) -> Checked:
    """Validate the config and every day's inputs, and solve nothing. Without `out`, nothing is kept."""
    with configured(config, data, overrides, tables) as (loaded, _), shown(progress) as told:
        return checking.check(loaded, None if out is None else steps.run_folder(loaded, out), told)


def learn(
    config: GivenConfig,
    *,
    tables: Tables | None = None,
    out: Location | None = None,
    data: Location | None = None,
    overrides: Overrides = (),
    progress: bool = False,
) -> Learnt:
    """Learn the congestion of the days in [learn], and replay nothing."""
    with configured(config, data, overrides, tables) as (loaded, _), shown(progress) as told:
        return steps.learn_alone(loaded, steps.run_folder(loaded, out), told)


def open_run(folder: Location) -> Result:
    """Open a run's folder, finished or not."""
    return Result(folder)


def sql(folder: Location, query: str) -> pd.DataFrame:
    """Query a run's inputs and results with DuckDB."""
    return Result(folder).sql(query)


def branch_flows(
    folder: Location,
    branches: str | Iterable[str] | None = None,
    times: When | Iterable[When] | None = None,
    *,
    start: When | None = None,
    end: When | None = None,
    above: float | None = None,
    day_ahead: bool = False,
) -> pd.DataFrame:
    """Work out the flows on a run's branches."""
    return Result(folder).branch_flows(
        branches, times, start=start, end=end, above=above, day_ahead=day_ahead
    )


def shift_factors(
    folder: Location, branch: str, time: When, *, contingency: str | None = None, day_ahead: bool = False
) -> pd.DataFrame:
    """Work out how each node moves a branch's flow."""
    return Result(folder).shift_factors(branch, time, contingency=contingency, day_ahead=day_ahead)


def overview(folder: Location) -> pd.DataFrame:
    """List a run's tables that have rows."""
    return Result(folder).overview()


def report(folder: Location) -> Result:
    """Build a run's report again, from the days that are solved by now."""
    with steps.naming_a_full_disk(Path(folder)):
        steps.write_report(folder)
    return Result(folder)


def compare(
    *runs: Location | Result | Iterable[Location | Result], out: Location | None = None
) -> "Comparison":
    """Set runs side by side, the baseline first. The folder `out` gets a page and CSV files."""
    from reports.compare import compare as compare_runs

    named = [
        run for each in runs for run in ([each] if isinstance(each, str | os.PathLike | Result) else each)
    ]
    opened = [Run.open(each.folder if isinstance(each, Result) else each) for each in named]
    return compare_runs(opened, None if out is None else Path(out).expanduser())


def explain(folder: Location, node: str, time: datetime | str) -> "Explanation":
    """Say why a node's price in an interval is what it is."""
    from reports.explain import explain as explain_price

    return explain_price(Run.open(folder), node, time)


def sweep(
    config: GivenConfig,
    vary: Variations,
    *,
    tables: Tables | None = None,
    out: Location | None = None,
    data: Location | None = None,
    overrides: Overrides = (),
    prefect: bool | None = None,
    progress: bool = False,
) -> Sweep:
    """Run the backtest for each combination of the values in `vary`, and compare the runs."""
    varied = sweeps.variation_texts(vary)
    with configured(config, data, overrides, tables) as (loaded, changes), shown(progress) as told:
        folder = steps.run_folder(loaded, out)
        folder = sweeps.beside(folder) if out is None else folder
        variants = sweeps.plan(loaded, changes, varied, folder)
        if through_prefect(prefect, told):
            from flows.prefect.calls import call_sweep

            return call_sweep(loaded, folder, changes, varied, told)
        return sweeps.sweep(variants, folder, told, lambda v: steps.backtest(v.config, v.folder, told))


def download_miso(
    start: date | str,
    end: date | str,
    out: Location,
    *,
    reports: Sequence[str] | None = None,
    base_url: str | None = None,
    pause_seconds: float = 1,
    retries: int = 4,
    progress: bool = False,
) -> pd.DataFrame:
    """Fetch the reports of those market days that the folder lacks, and give each file's status."""
    from connectors.miso.download import BASE_URL, download

    with shown(progress) as told:
        return download(
            _moment(start).date(),
            _moment(end).date(),
            Path(out).expanduser(),
            reports=[reports] if isinstance(reports, str) else reports,
            base_url=BASE_URL if base_url is None else base_url,
            pause_seconds=pause_seconds,
            retries=retries,
            progress=lambda done, total, text: told.stage(f"{done}/{total} {text}"),
        )


def serve(
    *configs: Location,
    out: Location | None = None,
    data: Location | None = None,
    overrides: Overrides = (),
    port: int = 4200,
    limit: int = 1,
) -> pd.DataFrame:
    """Offer each config in Prefect's UI, and serve its runs until interrupted. Then list the deployments."""
    from flows.prefect import serving

    return serving.serve(configs, out, data, override_texts(overrides), port, limit)


def _moment(value: datetime | date | str) -> datetime:
    if value == "now":
        return datetime.now().astimezone()
    try:
        return datetime.fromisoformat(str(value))
    except ValueError:
        raise InputError(f"'{value}' is not a day or a time. Write 2024-07-01 or 2024-07-01T06:00.") from None
