"""What the commands print when they end."""

from collections.abc import Iterator
from textwrap import fill

import pandas as pd

from flows.backtest.checking import Checked
from flows.results.result import Result
from replay.errors import some

SYNTHETIC = "The data is synthetic."
_MOST_LINES = 20


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def days_line(result: Result) -> str:
    days = result.days
    solved = days["status"] == "solved"
    counts = {
        "solved": (solved & ~days["reused"]).sum(),
        "up to date": (solved & days["reused"]).sum(),
        "failed": (days["status"] == "failed").sum(),
        "not solved yet": (days["status"] == "pending").sum(),
    }
    first, last = days["day"].iloc[0], days["day"].iloc[-1]
    period = f"{first}" if first == last else f"{first} to {last}"
    states = ", ".join(f"{number:,} {state}" for state, number in counts.items() if number)
    return f"{counted(len(days), 'day')}, {period}: {states}."


def verdict_lines(result: Result) -> list[str]:
    """The report's verdict, which begins by saying so if the data is synthetic."""
    return list(result.metrics.get("verdict", [SYNTHETIC] if result.synthetic else []))


def run_lines(result: Result) -> Iterator[str]:
    yield days_line(result)
    yield from verdict_lines(result)
    yield f"Results: {result.folder}"
    if result.report:
        yield f"Report:  {result.report}"


def overview_lines(result: Result) -> Iterator[str]:
    yield days_line(result) + f" {SYNTHETIC}" * result.synthetic
    tables = result.overview()
    for kind, rows in tables.groupby("kind", sort=False):
        yield f"\n{str(kind).capitalize()} tables"
        for row in rows.to_dict("records"):
            span = (
                f", {row['first']:%Y-%m-%d %H:%M} to {row['last']:%Y-%m-%d %H:%M}"
                if pd.notna(row["first"])
                else ""
            )
            yield f"  {row['table']}: {counted(row['rows'], 'row')}{span}"
            yield fill(row["columns"], 100, initial_indent=" " * 6, subsequent_indent=" " * 6)
    yield "\nThese times are on the market's clock. In `replay sql`, the column time is in UTC,"
    yield "and each table that has it also has market_time, market_day and hour_ending."


def check_lines(checked: Checked) -> Iterator[str]:
    if checked.synthetic:
        yield SYNTHETIC
    yield table(checked.tables)
    yield ""
    yield from _coverage_lines(checked.coverage)
    for note in checked.notes.to_dict("records"):
        yield f"Note ({note['source']}, {note['topic']}, {counted(note['count'], 'time')}): {note['message']}"
    ready = int((checked.days["status"] == "ready").sum())
    yield f"{ready:,} of {counted(len(checked.days), 'day')} can be solved."


def _coverage_lines(coverage: pd.DataFrame) -> Iterator[str]:
    for name, days in coverage.groupby("table", sort=False):
        short = days[days["missing"] != ""]
        line = f"{name} covers {days['periods'].sum():,} of {counted(days['expected'].sum(), 'period')}."
        lacking = some((f"{day} {span}" for day, span in zip(short["day"], short["missing"], strict=True)), 3)
        yield f"{line} No rows for {lacking}." if lacking else line


def table(frame: pd.DataFrame) -> str:
    return "(no rows)" if frame.empty else frame.to_string(index=False)


def first_few(lines: list[str], where: str) -> list[str]:
    rest = len(lines) - _MOST_LINES
    return lines if rest <= 0 else [*lines[:_MOST_LINES], f"... and {rest:,} more: see {where}."]
