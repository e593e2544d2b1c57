"""What the commands print when they end."""

from collections.abc import Iterator
from textwrap import fill

import pandas as pd

from flows.backtest.checking import Checked
from flows.backtest.learning import Learnt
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


def learnt_lines(learnt: Learnt) -> Iterator[str]:
    """Of the last window that taught anything."""
    if learnt.synthetic:
        yield SYNTHETIC
    windows = learnt.windows[learnt.windows["error"].isna()]
    last = windows.iloc[-1]
    among = f", the last of {len(windows):,} windows" if len(windows) > 1 else ""
    yield f"Learnt from {counted(last['days'], 'day')}, {last['learnt_from']} to {last['learnt_to']}{among}."
    statuses = learnt.limits["status"][learnt.limits["learnt_from"] == last["learnt_from"]].value_counts()
    if len(statuses):
        yield f"Constraints: {', '.join(f'{count:,} {status}' for status, count in statuses.items())}."
    if pd.isna(last["trial_mae"]):
        yield "Limits are not learnt: that takes offers, loads and actual_output, and no branches."
    else:
        yield (
            f"On learning days set aside, the error at the nodes is {last['trial_mae']:.2f} a MWh, and a "
            f"copper plate's is {last['trial_copper_plate_mae']:.2f}. Those days chose the constraints, so "
            "this is no score."
        )
    yield from last["notes"]
    yield f"Tables: {learnt.folder}"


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
