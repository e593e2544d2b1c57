"""A run's results as pandas frames."""

import json
from collections.abc import Iterable
from datetime import date
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from flows.results.notebook import as_html
from flows.results.queries import answer, overview
from flows.results.times import When
from replay.config.loading import Location
from replay.results.run import Run


class Result:
    """A run's folder. Tables are read when they are asked for."""

    def __init__(self, folder: Location) -> None:
        self._run = Run.open(folder)
        self.folder: Path = self._run.folder
        self._records = self._run.days
        scores = self.folder / "metrics.json"
        #: The contents of metrics.json; empty without a report.
        self.metrics: dict[str, Any] = json.loads(scores.read_bytes()) if scores.exists() else {}

    @cached_property
    def days(self) -> pd.DataFrame:
        """A row for each market day: day, status, reused, seconds, error, notes."""
        listed = self._run.manifest["days"]
        rows = [
            (
                day,
                record.status,
                listed.get(str(day), {}).get("reused", False),
                record.seconds,
                record.error,
                record.notes,
            )
            if (record := self._records.get(day))
            else (day, "pending", False, 0.0, None, [])
            for day in self._run.settings.backtest.days
        ]
        return pd.DataFrame(rows, columns=["day", "status", "reused", "seconds", "error", "notes"])

    @cached_property
    def prices(self) -> pd.DataFrame:
        return self.table("prices")

    @cached_property
    def dispatch(self) -> pd.DataFrame:
        return self.table("dispatch")

    @property
    def report(self) -> Path | None:
        """report.html, if there is one."""
        page = self.folder / "report.html"
        return page if page.exists() else None

    @property
    def failures(self) -> list[str]:
        """Each day that failed or is pending, and each broken threshold, in words."""
        days = self.days[self.days["status"] != "solved"]
        return [*map(on_day, days["day"], days["error"]), *self.broken_thresholds]

    @property
    def broken_thresholds(self) -> list[str]:
        return [_broken(limit) for limit in self.metrics.get("thresholds", ()) if not limit["passed"]]

    @property
    def synthetic(self) -> bool:
        return bool(self._run.manifest.get("synthetic"))

    @property
    def ok(self) -> bool:
        return not self.failures

    def table(self, name: str) -> pd.DataFrame:
        """The whole of a result table or an input table."""
        return self._run.read(name)

    def sql(self, query: str) -> pd.DataFrame:
        """Query the run's inputs and results, as they stand now, with DuckDB."""
        with answer(self.folder, query) as rows:
            return rows.df()

    def branch_flows(
        self,
        branches: str | Iterable[str] | None = None,
        times: When | Iterable[When] | None = None,
        *,
        start: When | None = None,
        end: When | None = None,
        above: float | None = None,
        day_ahead: bool = False,
    ) -> pd.DataFrame:
        """time, branch, flow_mw, limit_mw. `above=0.9` keeps the rows at 90% of their limit or more."""
        from flows.results.grid import Lines  # which imports the engine

        pieces = Lines(Run.open(self.folder), day_ahead=day_ahead).flows(branches, times, start, end, above)
        return pd.concat(pieces, ignore_index=True)

    def shift_factors(
        self, branch: str, time: When, *, contingency: str | None = None, day_ahead: bool = False
    ) -> pd.DataFrame:
        """node, factor: the MW that the branch gains when 1 MW goes from the node to the market's load."""
        from flows.results.grid import Lines

        return Lines(Run.open(self.folder), day_ahead=day_ahead).shift_factors(branch, time, contingency)

    def overview(self) -> pd.DataFrame:
        """The tables that have rows: table, kind, rows, first and last (on the market's clock), columns."""
        return overview(Run.open(self.folder))

    def balancing(self) -> dict[str, pd.DataFrame]:
        """The frames of docs/balancing.md, by name. The run needs no report for them."""
        from reports.findings.balancing import balancing_frames

        return balancing_frames(self._run)

    def __repr__(self) -> str:
        solved = (self.days["status"] == "solved").sum()
        return f"<Result {self.folder}: {solved} of {len(self.days)} days solved>"

    def _repr_html_(self) -> str:
        solved = self.days["status"] == "solved"
        title = f"{self.folder}: {solved.sum():,} of {len(self.days):,} days solved"
        return as_html(
            title + " (synthetic data)" * self.synthetic,
            " ".join(self.metrics.get("verdict", [])),
            self.days.loc[~solved, ["day", "status", "error"]],
            *self.broken_thresholds,
            f"Report: {self.report}" if self.report else "",
            self.overview().query("kind == 'result'").drop(columns="kind") if solved.any() else "",
        )


def on_day(day: date, error: object) -> str:
    cause = error if isinstance(error, str) else "not solved yet. Run the backtest again."
    return cause if cause.startswith(str(day)) else f"{day}: {cause}"


def _broken(threshold: dict[str, Any]) -> str:
    found = "there is nothing to measure" if threshold["value"] is None else f"it is {threshold['value']:.4g}"
    return f"Threshold {threshold['name']} = {threshold['limit']:g} is broken: {found}."
