"""What a command prints last, and its exit status."""

import sys
import time
from collections.abc import Iterable
from typing import TYPE_CHECKING

import typer

if TYPE_CHECKING:
    from flows.results.result import Result

FAILED, BAD_INPUT = 1, 2


def close_run(result: "Result", began: float) -> None:
    from flows.backtest.summary import run_lines

    days, *rest = run_lines(result)
    print_lines([f"{days} It took {time.perf_counter() - began:.1f} s.", *rest])
    fail_on(result.failures, "run.json")


def fail_on(failures: list[str], where: str) -> None:
    from flows.backtest.summary import first_few

    if failures:
        print_lines(first_few(failures, where), error=True)
        raise typer.Exit(FAILED)


def print_lines(lines: Iterable[str], *, error: bool = False) -> None:
    sys.stdout.flush()
    for line in lines:
        print(line, file=sys.stderr if error else sys.stdout)
