"""What a flow run shows in Prefect's UI besides its tasks: logs, progress and artifacts."""

import hashlib
import json
import os
import re
import threading
from collections.abc import Iterable, Mapping
from contextlib import suppress
from contextvars import copy_context
from typing import Any

from prefect import get_run_logger
from prefect.artifacts import (
    create_markdown_artifact,
    create_progress_artifact,
    create_table_artifact,
    update_progress_artifact,
)

from flows.backtest.summary import days_line, first_few, verdict_lines
from flows.backtest.sweeps import Sweep
from flows.progress import Progress
from flows.results.result import Result
from replay.results.records import DayRecord

_SCORES = ("n", "bias", "mae", "rmse", "correlation")
_PROGRESS_WAIT_SECONDS = 5


class Logged(Progress):
    """Tells the flow run, and the terminal too if there is one."""

    def __init__(self, screen: Progress) -> None:
        self._screen, self._log = screen, get_run_logger()
        self._over = False
        self._changed = threading.Event()
        self._bar = threading.Thread(target=copy_context().run, args=[self._draw], daemon=True)

    def stage(self, text: str) -> None:
        self._screen.stage(text)
        self._log.debug("%s", text)

    def say(self, text: str) -> None:
        self._screen.say(text)
        self._log.info("%s", text)

    def log(self, text: str) -> None:
        self._log.info("%s", text)

    def note(self, text: str) -> None:
        self._screen.note(text)
        self._log.warning("%s", text)

    def begin_days(self, count: int) -> None:
        self._screen.begin_days(count)
        super().begin_days(count)
        self._bar.start()

    def day(self, record: DayRecord, *, attempted: bool) -> None:
        self._screen.day(record, attempted=attempted)
        super().day(record, attempted=attempted)
        self._changed.set()

    def close(self) -> None:
        self._over = True
        self._changed.set()
        if self._bar.is_alive():
            self._bar.join(_PROGRESS_WAIT_SECONDS)

    def _draw(self) -> None:
        """Apart from the days, which must not wait for a server that is slow or lost."""
        with suppress(Exception):
            bar: Any = create_progress_artifact(0, description=f"Market days: {self.count:,}")
            last = False
            while not last and self._changed.wait():
                self._changed.clear()
                last = self._over
                update_progress_artifact(bar, 100 * self.done / self.count)


def publish_run(result: Result) -> None:
    name = result.folder.name  # so that a what-if stays out of the history of the daily run
    about = f"{_literal(name)}{' (synthetic data)' if result.synthetic else ''}"
    scores = [
        {"price": part, **{key: _rounded(found.get(key)) for key in _SCORES}}
        for part, found in _scored(result.metrics)
    ]
    if scores:
        unit = _literal(f"{result.metrics.get('currency', '$')}/MWh")
        create_table_artifact(
            scores, _key(name, "metrics"), f"Simulated minus published prices, {unit}: {about}"
        )
    days = result.days.drop(columns="notes").astype({"day": str}).fillna({"error": ""})
    create_table_artifact(
        json.loads(days.to_json(orient="records")), _key(name, "days"), f"Market days: {about}"
    )
    places = {"Report": result.report, "Results": result.folder}
    text = _markdown([days_line(result), *verdict_lines(result)], result.failures, places)
    create_markdown_artifact(text, _key(name, "report"), f"The verdict and the report's place: {about}")


def publish_sweep(sweep: Sweep) -> None:
    name, comparison = sweep.folder.name, sweep.comparison
    about = f"{_literal(name)}{' (synthetic data)' if comparison.synthetic else ''}"
    rows = json.loads(sweep.summary.to_json(orient="records", double_precision=4))
    create_table_artifact(rows, _key(name, "metrics"), f"The runs side by side: {about}")
    text = _markdown(
        comparison.verdict, sweep.failures, {"Comparison": comparison.page, "Runs": sweep.folder}
    )
    create_markdown_artifact(text, _key(name, "report"), f"The verdict and the page's place: {about}")


def _scored(metrics: dict[str, Any]) -> Iterable[tuple[str, dict[str, Any]]]:
    day_ahead = metrics.get("day_ahead") or {}
    parts = {"lmp": metrics.get("lmp"), **(metrics.get("components") or {})}
    parts["day-ahead lmp"] = day_ahead.get("lmp")
    return ((part, found) for part, found in parts.items() if found and (found["n"] or part == "lmp"))


def _markdown(verdict: list[str], failures: list[str], places: Mapping[str, object]) -> str:
    lines = [_literal(" ".join(verdict)), ""]
    lines += [f"- **Failed:** {_literal(failure)}" for failure in first_few(failures, "run.json")]
    for label, place in places.items():
        lines += ["", f"{label}:", "", *(f"    {line}" for line in str(place).splitlines())] if place else []
    return "\n".join(lines)


def _literal(text: str) -> str:
    """Keep users' names from being read as Markdown or HTML."""
    return re.sub(r"([\\`*_\[\]<>#|~!&])", r"\\\1", " ".join(text.split()))


def _key(name: str, kind: str) -> str:
    """Prefect keeps a history under each key, which may hold only a-z, 0-9 and dashes."""
    if not (name.isascii() and re.search("[a-zA-Z0-9]", name)):  # or it would be lost, in part or whole
        name += f"-{hashlib.sha256(os.fsencode(name)).hexdigest()[:8]}"
    return re.sub(r"[^a-z0-9]+", "-", f"{name}-{kind}".lower()).strip("-")


def _rounded(value: object) -> object:
    return round(value, 4) if isinstance(value, float) else value
