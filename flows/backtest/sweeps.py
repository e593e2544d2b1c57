"""The same backtest under several settings, ending in one comparison."""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from flows.progress import Progress
from flows.results.notebook import as_html
from flows.results.result import Result
from replay.config.loading import load_config, parse_value, split_assignment, toml_text
from replay.config.settings import Config
from replay.errors import InputError

if TYPE_CHECKING:
    from reports.compare import Comparison

MAX_RUNS = 500
Variations = Mapping[str, Sequence[Any]] | Iterable[str]


@dataclass(frozen=True)
class Variant:
    name: str
    overrides: list[str]
    config: Config
    folder: Path


@dataclass(frozen=True, repr=False)
class Sweep:
    """A sweep's runs by name, and their comparison. The first run is the baseline."""

    folder: Path
    runs: dict[str, Result]
    comparison: "Comparison"

    @property
    def summary(self) -> pd.DataFrame:
        return self.comparison.summary

    @property
    def failures(self) -> list[str]:
        return [f"{name}: {failure}" for name, run in self.runs.items() for failure in run.failures]

    @property
    def ok(self) -> bool:
        return not self.failures

    def __repr__(self) -> str:
        return f"<Sweep {self.folder}: {len(self.runs)} runs>"

    def _repr_html_(self) -> str:
        return as_html(
            f"Sweep {self.folder}", " ".join(self.comparison.verdict), self.summary, *self.failures
        )


def beside(run_folder: Path) -> Path:
    """A sweep's folder, unless the user names one."""
    return run_folder.with_name(f"{run_folder.name}-sweep")


def variation_texts(vary: Variations) -> list[str]:
    if isinstance(vary, Mapping):
        return [
            f"{key}={values if isinstance(values, str) else ','.join(map(toml_text, values))}"
            for key, values in vary.items()
        ]
    return [vary] if isinstance(vary, str) else list(vary)


def plan(config: Config, overrides: Sequence[str], vary: Sequence[str], folder: Path) -> list[Variant]:
    """Every combination of the values, each checked before any is run."""
    axes = dict(map(_axis, vary))
    if len(axes) < len(vary):
        raise InputError("A key is varied twice. List all of its values at once: KEY=1,2,3.")
    if not 2 <= (count := math.prod(map(len, axes.values()))) <= MAX_RUNS:
        raise InputError(
            f"A sweep has from 2 to {MAX_RUNS} runs, not {count:,}. "
            "List each key's values, as in --vary market.price_cap=2000,3500."
        )
    shared = [] if config.settings.store.path else [f"store.path={toml_text(folder / 'store')}"]
    variants: dict[str, Variant] = {}
    for values in product(*axes.values()):
        chosen = dict(zip(axes, values, strict=True))
        changes = [*overrides, *shared, *(f"{key}={toml_text(value)}" for key, value in chosen.items())]
        name = _name(chosen)
        if name.casefold() in variants:
            name = f"{name}-{len(variants) + 1}"
        loaded = load_config(config.file, config.data, changes)
        variants[name.casefold()] = Variant(name, changes, loaded, folder / name)
    return list(variants.values())


def sweep(
    variants: Sequence[Variant], folder: Path, progress: Progress, run: Callable[[Variant], Result]
) -> Sweep:
    from replay.results.run import Run
    from reports.compare import compare

    results = {}
    for place, variant in enumerate(variants, start=1):
        progress.say(f"Run {place} of {len(variants)}: {variant.name}")
        results[variant.name] = run(variant)
    progress.stage("Comparing the runs")
    return Sweep(folder, results, compare([Run.open(variant.folder) for variant in variants], folder))


def _axis(text: str) -> tuple[str, list[Any]]:
    key, listed = split_assignment(text)
    values = parse_value(f"[{listed}]")
    if not isinstance(values, list):  # words without quotes
        values = [parse_value(word.strip()) for word in listed.split(",")]
    return key, values


def _name(chosen: Mapping[str, Any]) -> str:
    """A folder's name that every file system takes, and that says what its run varies."""
    ends = [key.rsplit(".", 1)[-1] for key in chosen]
    keys = ends if len(set(ends)) == len(ends) else list(chosen)
    words = (
        f"{key}-{toml_text(value).strip(chr(34))}" for key, value in zip(keys, chosen.values(), strict=True)
    )
    return re.sub(r"[^\w.+-]+", "_", "+".join(words), flags=re.ASCII)[:120].strip("._")
