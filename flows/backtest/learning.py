"""The step that learns a market's congestion."""

from datetime import date
from functools import cached_property
from pathlib import Path

import pandas as pd

from flows.progress import Progress
from replay.config.settings import Config
from replay.errors import InputError, suggestion
from replay.learning.windows import lacking, learn_window
from replay.results.learned import LEARNED, LEARNED_FOLDER, Learned
from replay.store import Store


class Learnt:
    """What a run has learnt, as frames. Tables are read when they are asked for."""

    def __init__(self, run_folder: Path, *, synthetic: bool) -> None:
        self._learned, self.folder, self.synthetic = (
            Learned(run_folder),
            run_folder / LEARNED_FOLDER,
            synthetic,
        )

    @cached_property
    def windows(self) -> pd.DataFrame:
        """A row for each window: its ends, the days that taught, the trial's errors, and notes."""
        columns = [
            "learnt_from",
            "learnt_to",
            "days",
            "trial_mae",
            "trial_copper_plate_mae",
            "notes",
            "error",
        ]
        facts = {window: self._learned.facts(window) for window in self._learned.windows()}
        rows = [
            {**each, "learnt_from": window.first, "learnt_to": window.last, "days": len(each["days"])}
            for window, each in facts.items()
        ]
        return pd.DataFrame(rows, columns=columns)

    @cached_property
    def shift_factors(self) -> pd.DataFrame:
        return self.table("shift_factors")

    @cached_property
    def limits(self) -> pd.DataFrame:
        return self.table("limits")

    def table(self, name: str) -> pd.DataFrame:
        if name not in LEARNED:
            hint = suggestion(name, LEARNED) or f" The tables are {', '.join(LEARNED)}."
            raise InputError(f"No table '{name}' is learnt.{hint}")
        return self._learned.read(name)

    def __repr__(self) -> str:
        return f"<Learnt {self.folder}>"


def with_learning_days(config: Config) -> Config:
    """The config over its learning days too, for the sources and downloads that go by the period."""
    learn, backtest = config.settings.learn, config.settings.backtest
    if learn is None:
        return config
    first, last = backtest.days[0], backtest.days[-1]
    period = {"start": min(first, learn.window(first).first), "end": max(last, learn.window(last).last)}
    settings = config.settings.model_copy(update={"backtest": backtest.model_copy(update=period)})
    return config.model_copy(update={"settings": settings})


def check_replayable(config: Config, store: Store) -> None:
    if config.settings.learn and store.has("branches"):
        raise InputError(
            f"{config.file}: [learn] stands in for a network, but a source gives branches. Leave out one of "
            "the two. `replay learn` alone still gives the shift factors."
        )


def untaught(config: Config, store: Store, day: date) -> str | None:
    """Why a day's window cannot teach its replay, as far as can be told without learning."""
    learn = config.settings.learn
    if learn and (tables := lacking(store, learn.window(day))):
        return f"The learning days, {learn.window(day)}, have no rows in {', '.join(tables)}. Add them."
    return None


def learn(config: Config, folder: Path, store: Store, progress: Progress) -> None:
    """Bring the run's `learned` folder up to date."""
    settings, learned = config.settings, Learned(folder)
    assert settings.learn
    if overlap := settings.learn.overlap(settings.backtest.days):
        raise InputError(f"{config.file}: {overlap}")
    windows, errors = settings.learn.windows(settings.backtest.days), []
    for window in windows:
        progress.stage(f"Learning from {window}")
        fresh = learn_window(store, settings, window, learned)
        facts = learned.facts(window)
        errors += [facts["error"]] if "error" in facts else []
        said = facts.get("error") or (
            f"Learnt from {window}." if fresh else f"What {window} taught is up to date."
        )
        progress.log(" ".join([said, *facts["notes"]]))
    learned.keep_only(windows)
    if len(errors) == len(windows):
        raise InputError(f"{config.file}: {errors[0]}")
