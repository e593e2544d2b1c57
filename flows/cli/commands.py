"""Each command's options. Heavy imports wait until a command runs, so that help comes at once."""

import math
import shlex
import time
from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

import flows
from flows.cli.closing import BAD_INPUT, FAILED, close_run, fail_on, print_lines
from flows.cli.options import ConfigFile, Csv, Data, DayAhead, Out, Quiet, RunFolder, Set, UsePrefect
from replay import __version__

app = typer.Typer(
    help="Replay a nodal electricity market's history, and score it against the published prices.",
    epilog="Start with `replay demo`. Exit status: 0 done, 1 some days failed, 2 bad config or input.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
downloads = typer.Typer(help="Fetch a market's public reports.", no_args_is_help=True, rich_markup_mode=None)
app.add_typer(downloads, name="download")


def _show_version(asked: bool) -> None:
    if asked:
        print(f"market-replay {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


@app.command()
def demo(
    out: Annotated[Path | None, Option(metavar="DIR", help="The run's folder. Default: runs/demo.")] = None,
    overrides: Set = None,
    prefect: UsePrefect = None,
    quiet: Quiet = False,
) -> None:
    """Backtest a synthetic month; needs no data or config."""
    began = time.perf_counter()
    close_run(flows.demo(out=out, overrides=overrides or (), prefect=prefect, progress=not quiet), began)


@app.command()
def init(folder: Annotated[Path, Argument(metavar="DIR", help="Where to write the case.")]) -> None:
    """Write a small working case and a config to edit."""
    print_lines(flows.init(folder)["file"])
    print(f"\nThe case is synthetic. Next: replay run {shlex.quote(str(folder / 'backtest.toml'))}")


@app.command()
def run(
    config: ConfigFile,
    out: Out = None,
    data: Data = None,
    overrides: Set = None,
    as_of: Annotated[
        str | None,
        Option(
            metavar="TIME", help="Take the period, and download, as a run scheduled for this time (or now)."
        ),
    ] = None,
    report: Annotated[bool, Option(help="Write the report.")] = True,
    prefect: UsePrefect = None,
    quiet: Quiet = False,
) -> None:
    """Ingest what changed, solve what is new, and report."""
    began = time.perf_counter()
    result = flows.run(
        config,
        out=out,
        data=data,
        overrides=overrides or (),
        as_of=as_of,
        report=report,
        prefect=prefect,
        progress=not quiet,
    )
    close_run(result, began)


@app.command()
def ingest(
    config: ConfigFile, out: Out = None, data: Data = None, overrides: Set = None, quiet: Quiet = False
) -> None:
    """Only load the sources into the store."""
    from flows.backtest.summary import table

    print(table(flows.ingest(config, out=out, data=data, overrides=overrides or (), progress=not quiet)))


@app.command()
def check(
    config: ConfigFile,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Use and update this run's store. Default: keep nothing.")
    ] = None,
    data: Data = None,
    overrides: Set = None,
    quiet: Quiet = False,
) -> None:
    """Only validate, and show coverage and gaps."""
    from flows.backtest.summary import check_lines
    from flows.results.result import on_day

    checked = flows.check(config, out=out, data=data, overrides=overrides or (), progress=not quiet)
    print_lines(check_lines(checked))
    gaps = checked.days[checked.days["status"] == "gap"]
    if len(gaps):
        print_lines(map(on_day, gaps["day"], gaps["error"]), error=True)
        raise typer.Exit(BAD_INPUT if len(gaps) == len(checked.days) else FAILED)


@app.command()
def learn(
    config: ConfigFile, out: Out = None, data: Data = None, overrides: Set = None, quiet: Quiet = False
) -> None:
    """Only learn congestion from published prices."""
    from flows.backtest.summary import learnt_lines

    learnt = flows.learn(config, out=out, data=data, overrides=overrides or (), progress=not quiet)
    print_lines(learnt_lines(learnt))
    fail_on(list(learnt.windows["error"].dropna()), "learned/windows")


@app.command()
def report(folder: RunFolder) -> None:
    """Build a run's report again."""
    from flows.backtest.summary import run_lines

    result = flows.report(folder)
    print_lines(run_lines(result))
    fail_on(result.broken_thresholds, "metrics.json")


@app.command()
def compare(
    folders: Annotated[list[Path], Argument(metavar="DIR DIR...", help="Runs' folders, the baseline first.")],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Also write comparison.html and CSV files here.")
    ] = None,
) -> None:
    """Set runs side by side."""
    comparison = flows.compare(folders, out=out)
    print(comparison)
    if comparison.page:
        print(f"Comparison: {comparison.page}")


@app.command()
def sweep(
    config: ConfigFile,
    vary: Annotated[
        list[str],
        Option(metavar="KEY=A,B,...", help="A config key and its values. Repeat it for every combination."),
    ],
    out: Annotated[
        Path | None, Option(metavar="DIR", help="The runs' parent folder. Default: runs/<config name>-sweep.")
    ] = None,
    data: Data = None,
    overrides: Set = None,
    prefect: UsePrefect = None,
    quiet: Quiet = False,
) -> None:
    """Run under several settings, and compare the runs."""
    swept = flows.sweep(
        config, vary, out=out, data=data, overrides=overrides or (), prefect=prefect, progress=not quiet
    )
    print_lines([str(swept.comparison), f"Comparison: {swept.comparison.page}"])
    fail_on(swept.failures, "each run's run.json")


@app.command()
def explain(
    folder: RunFolder,
    node: Annotated[str, Option(metavar="N", help="A bus or a pricing node.")],
    time: Annotated[str, Option(metavar="T", help="A time on the market's clock, as in 2024-07-01T17:05.")],
) -> None:
    """Say why a price is what it is."""
    print(flows.explain(folder, node=node, time=time).text())


@app.command()
def sql(
    folder: RunFolder,
    query: Annotated[
        str,
        Argument(
            metavar="QUERY", help="DuckDB's SQL. time is in UTC, and market_time on the market's clock."
        ),
    ],
    csv: Csv = False,
) -> None:
    """Query a run's inputs and results with DuckDB."""
    from flows.results.queries import print_answer

    print_answer(folder, query, csv=csv)


@app.command()
def overview(folder: RunFolder) -> None:
    """List a run's tables that have rows."""
    from flows.backtest.summary import overview_lines

    print_lines(overview_lines(flows.open_run(folder)))


@app.command()
def branch_flows(
    folder: RunFolder,
    branches: Annotated[
        list[str] | None,
        Option("--branch", metavar="B", help="A branch or flowgate. Repeatable. Default: all branches."),
    ] = None,
    times: Annotated[
        list[str] | None,
        Option("--time", metavar="T", help="A time on the market's clock, or a day. Repeatable."),
    ] = None,
    start: Annotated[str | None, Option(metavar="T", help="The first time or day.")] = None,
    end: Annotated[str | None, Option(metavar="T", help="The last time or day.")] = None,
    above: Annotated[
        float | None,
        Option(metavar="SHARE", help="Only flows at this share of their limit or more, as in 0.9."),
    ] = None,
    day_ahead: DayAhead = False,
    csv: Csv = False,
) -> None:
    """Show the flows on a run's lines."""
    from flows.results.grid import Lines
    from flows.results.queries import print_rows
    from replay.results.run import Run

    run = Run.open(folder)
    pieces = Lines(run, day_ahead=day_ahead).flows(
        branches or None, times or None, start, end, above, math.inf
    )
    zone = run.settings.backtest.zone
    print_rows((rows.assign(time=rows["time"].dt.tz_convert(zone)) for rows in pieces), csv=csv)


@app.command()
def shift_factors(
    folder: RunFolder,
    branch: Annotated[str, Option(metavar="B", help="A branch or flowgate.")],
    time: Annotated[str, Option(metavar="T", help="A time on the market's clock, as in 2024-07-01T17:05.")],
    contingency: Annotated[str | None, Option(metavar="NAME", help="After this contingency.")] = None,
    day_ahead: DayAhead = False,
    csv: Csv = False,
) -> None:
    """Show how each node moves the flow on a line."""
    from flows.results.queries import print_rows

    print_rows(
        [flows.shift_factors(folder, branch, time, contingency=contingency, day_ahead=day_ahead)], csv=csv
    )


@downloads.command()
def miso(
    start: Annotated[str, Option(metavar="DAY", help="The first market day.")],
    end: Annotated[str, Option(metavar="DAY", help="The last market day.")],
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the files.")] = Path("data", "miso"),
    reports: Annotated[
        list[str] | None,
        Option(
            "--report",
            metavar="NAME",
            help="A report, such as rt_co. Repeatable. Default: what a replay needs.",
        ),
    ] = None,
    base_url: Annotated[str | None, Option(metavar="URL", help="A mirror of MISO's reports.")] = None,
    pause: Annotated[float, Option(metavar="SECONDS", help="The wait between requests.")] = 1,
    retries: Annotated[int, Option(metavar="N", help="Further tries after a passing fault.")] = 4,
    quiet: Quiet = False,
) -> None:
    """Fetch MISO's market reports. Read the terms of MISO's site first."""
    files = flows.download_miso(
        start,
        end,
        out,
        reports=reports,
        base_url=base_url,
        pause_seconds=pause,
        retries=retries,
        progress=not quiet,
    )
    counts = files["status"].value_counts()
    print(f"{out}: {', '.join(f'{count:,} {status}' for status, count in counts.items())}.")
    print_lines(
        f"{name}: not published yet" for name in files[files["status"] == "not published yet"]["file"]
    )
    failed = files[files["status"] == "failed"]
    if len(failed):
        print_lines(failed["file"] + ": " + failed["detail"], error=True)
        raise typer.Exit(FAILED)


@app.command()
def serve(
    configs: Annotated[list[Path], Argument(metavar="CONFIG...", help="A deployment is made for each.")],
    out: Annotated[
        Path | None,
        Option(
            metavar="DIR",
            help="The run's folder; for several configs, their parent. Default: runs/<config name>.",
        ),
    ] = None,
    data: Data = None,
    overrides: Set = None,
    port: Annotated[
        int, Option(metavar="N", help="The port of the server that is started if none is configured.")
    ] = 4200,
    limit: Annotated[int, Option(metavar="N", help="How many runs may go on at once.")] = 1,
) -> None:
    """Offer backtests in Prefect's UI, and run their schedules."""
    flows.serve(*configs, out=out, data=data, overrides=overrides or (), port=port, limit=limit)
