"""Sets runs side by side. The first is the baseline."""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from html import escape
from pathlib import Path
from typing import Any

import pandas as pd

from replay.errors import InputError
from replay.results.run import Run
from reports.compare.noise import FEWEST_DAYS
from reports.compare.page import comparison_page
from reports.compare.scores import Scores, score_runs
from reports.output import export, wording
from reports.output.wording import count, dollars, fine_percent, number, signed, text_table
from reports.study import Study, has_day_ahead, opened

_UNSET = "(not set)"
_MOST_LINES = 25


@dataclass(frozen=True)
class Comparison:
    summary: pd.DataFrame  # a row for each run
    by_day: pd.DataFrame  # a row for each run and day
    differences: pd.DataFrame  # by config key, input file or version, with a column for each run
    verdict: list[str]
    synthetic: bool
    page: Path | None
    currency: str = "$"

    def text(self) -> str:
        shown = {"mean_price": ("mean price", number), "price_change": ("change", signed)}
        if self.summary["n"].any():
            shown = {"mae": ("MAE", number), "mae_change": ("change", signed), "bias": ("bias", signed)}
            shown |= {"rmse": ("RMSE", number), "correlation": ("corr.", number)}
            with wording.in_currency(self.currency):
                shown |= {"within_5": (f"within {dollars(5, 0)}", fine_percent)}
        rows = [
            [row["run"], *(show(row[key]) for key, (_, show) in shown.items())]
            for row in self.summary.to_dict("records")
        ]
        lines = [wording.SYNTHETIC] if self.synthetic else []
        lines += [*text_table(["Run", *(title for title, _ in shown.values())], rows), "", *self.verdict, ""]
        if self.differences.empty:
            return wording.for_terminal([*lines, "The configs, input files and versions are the same."])
        header = ["Differs in", *self.differences.columns]
        lines += text_table(header, self.differences.head(_MOST_LINES).reset_index().to_numpy(), len(header))
        if (rest := len(self.differences) - _MOST_LINES) > 0:
            lines.append(f"and {rest:,} more")
        return wording.for_terminal(lines)

    def __str__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.text())}</pre>"


def compare(runs: list[Run], out: Path | None = None) -> Comparison:
    """Score the runs on what they all cover. The folder `out` gets comparison.html and CSV files."""
    if len(runs) < 2:
        raise InputError("A comparison needs at least two runs. Name each run's folder, the baseline first.")
    with wording.in_currency(runs[0].settings.report.currency):
        return _compare(runs, out)


def _compare(runs: list[Run], out: Path | None) -> Comparison:
    names = _names(runs)
    with ExitStack() as stack:
        studies = [stack.enter_context(opened(run)) for run in runs]
        if day_ahead := any(study.day_ahead for study in studies):
            for name, study in zip(names, studies, strict=True):
                if not has_day_ahead(study.connection):
                    raise InputError(
                        f"{name} has no day-ahead prices, and another of the runs has only those. "
                        "Compare runs of the same market."
                    )
            studies = [stack.enter_context(opened(run, day_ahead=True)) for run in runs]
        scores = score_runs(studies, names)
        published = {_published_digests(study) for study in studies}
    differences, verdict = _differences(runs, names), list(_verdict(scores, len(published) > 1))
    if day_ahead:
        verdict.append("These are day-ahead prices.")
    if len(signs := dict.fromkeys(run.settings.report.currency for run in runs)) > 1:
        verdict.append(f"The runs name different currencies ({', '.join(signs)}), and nothing is converted.")
    synthetic, page = any(run.store.synthetic for run in runs), None
    if out is not None:
        page = out / "comparison.html"
        export.write_text(page, comparison_page(scores, differences, verdict, synthetic).html())
        export.write_csv(out / "comparison.csv", scores.summary, synthetic=synthetic)
        export.write_csv(out / "comparison_by_day.csv", scores.by_day, synthetic=synthetic)
    return Comparison(
        scores.summary, scores.by_day, differences, verdict, synthetic, page, wording.currency()
    )


def _names(runs: Sequence[Run]) -> list[str]:
    """The shortest ends of the runs' paths that tell them apart."""
    paths = [run.folder.parts for run in runs]
    depth = next(
        d for d in range(1, max(map(len, paths)) + 1) if len({p[-d:] for p in paths}) == len(set(paths))
    )
    names = ["/".join(parts[-depth:]) for parts in paths]
    return [f"{name} ({place + 1})" if name in names[:place] else name for place, name in enumerate(names)]


def _differences(runs: Sequence[Run], names: Sequence[str]) -> pd.DataFrame:
    facts = [dict(_facts(run)) for run in runs]
    rows = {key: [each.get(key, _UNSET) for each in facts] for run in facts for key in run}
    differing = {key: values for key, values in rows.items() if len(set(values)) > 1}
    return pd.DataFrame(list(differing.values()), pd.Index(differing, name="key", dtype=object), list(names))


def _facts(run: Run) -> Iterator[tuple[str, str]]:
    yield from _flattened("", run.settings.model_dump(mode="json", by_alias=True))
    files: dict[str, list[str]] = {}
    for file, digest in run.store.hashes.items():  # by name, as copies of a case lie in other folders
        files.setdefault(Path(file).name, []).append(digest[:10])
    yield from ((f"file {name}", " ".join(sorted(digests))) for name, digests in files.items())
    yield from ((f"version of {name}", version) for name, version in run.manifest.get("versions", {}).items())


def _flattened(key: str, value: Any) -> Iterator[tuple[str, str]]:
    """Dotted keys, as --set spells them."""
    if isinstance(value, list) and value and isinstance(value[0], dict):
        value = dict(enumerate(value, start=1))
    if isinstance(value, dict):
        for name, each in value.items():
            yield from _flattened(f"{key}.{name}" if key else name, each)
    elif value is not None and value != []:
        yield key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _verdict(scores: Scores, published_differ: bool) -> Iterator[str]:
    first, *others = scores.summary.to_dict("records")
    scored = scores.by_day[scores.by_day["n"] > 0]["day"].nunique()
    for row in sorted(others, key=lambda row: row["mae"] if scored else 0):
        if not scored:
            move = f"{dollars(abs(row['price_change']))} {'above' if row['price_change'] > 0 else 'below'}"
            yield f"Prices in {row['run']} average {move} those in {first['run']}."
            yield f"Node by node they differ by {dollars(row['price_distance'])}."
        elif row["verdict"] == "same":
            yield f"{row['run']} has the same error as {first['run']} on every day: {dollars(row['mae'])}."
        else:
            verb = "lowers" if row["mae_change"] < 0 else "raises"
            change = f"from {dollars(first['mae'])} to {dollars(row['mae'])}"
            yield f"{row['run']} {verb} the mean absolute error {change}."
            days = f"It is better than {first['run']} on {row['better_days']} of {count(scored, 'day')}"
            yield f"{days} and worse on {row['worse_days']}: {_against_noise(row)}."
    if scored:
        prices = count(first["n"], f"{wording.period(scores.minutes)} price")
        yield f"Each run is scored on the same {prices}."
    else:
        yield "No published price is matched in all of the runs, so none is scored."
    if scored and scores.losses_differ:
        yield "Only the runs without losses are compared with the published price less its loss component."
    if scored and published_differ:
        yield "The runs read their published prices from different files: each is scored on its own."


def _published_digests(study: Study) -> frozenset[str]:
    hashes, files = study.run.store.hashes, study.run.store.files_of(study.input("published_prices"))
    return frozenset(hashes[file] for file in files if file in hashes)


def _against_noise(row: dict[Any, Any]) -> str:
    if row["verdict"] == "too few days":
        return f"too few days differ to tell that from day-to-day noise, which takes {FEWEST_DAYS}"
    chance = "p < 0.001" if row["p_value"] < 0.001 else f"p = {row['p_value']:.3f}"
    return (
        f"that is {'within' if row['verdict'] == 'within noise' else 'more than'} day-to-day noise ({chance})"
    )
