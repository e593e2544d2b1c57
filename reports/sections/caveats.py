"""What to bear in mind when reading a report's headline numbers."""

import os
import re

from replay.config.scenario import Scenario
from replay.errors import some
from replay.results.run import Run
from reports.findings import Findings, MarketFindings
from reports.output import wording
from reports.output.wording import count, dollars, percent, tenths
from reports.page.blocks import Paragraph
from reports.scoring.tally import Record

# Notes on these topics change what a good score means, so they are shown at the top as well.
_WEIGHTY = re.compile(r"actual output|interchange|estimat", re.IGNORECASE)
_MANY_PERIODS = 24


def caveats(findings: Findings) -> list[Paragraph]:
    study, days = findings.study, findings.days()
    warnings = [_broken(each) for each in findings.thresholds if not each["passed"]]
    if days["failed"]:
        warnings.append(
            f"{len(days['failed'])} of {count(days['planned'], 'day')} failed: {some(days['failed'])}."
        )
    if waiting := days["planned"] - days["solved"] - len(days["failed"]):
        warnings.append(f"Not solved yet: {waiting} of {count(days['planned'], 'day')}.")
    notes = [
        f"{row['meaning']}: {tenths(row['mwh'])} MWh in {count(row['hours'], 'hour')}, priced at the cap."
        for row in findings.tables["violations"].to_dict("records")
        if row["kind"] in ("shortage", "surplus")
    ]
    if findings.thresholds and all(each["passed"] for each in findings.thresholds):
        notes.append(f"Every threshold is met: {', '.join(each['name'] for each in findings.thresholds)}.")
    if study.settings.scenario != Scenario():
        changed = ", ".join(study.settings.scenario.model_dump(exclude_defaults=True))
        notes.append(f"This is a what-if run: the scenario sets {changed}.")
    if study.backtest.ramp_from == "actual" and not study.day_ahead:
        notes.append(
            "Each interval ramps from the actual output of the one before, which keeps dispatch near it."
        )
    if study.settings.market.pricing == "ex-post" and not study.day_ahead:
        notes.append("Prices are ex post: they are worked out from actual output.")
    if findings.prices.scored:
        notes += [*matching_notes(findings.prices.scores.summary), *_outlier(findings.prices)]
    topics = {
        topic: message for _, topic, message, _ in reversed(study.run.store.notes) if _WEIGHTY.search(topic)
    }
    told = [message for _, message in sorted(topics.items())]
    warned = [line for line in study.run.store.warnings if not line.startswith(tuple(told))]
    notes += [without_folders(study.run, message) for message in (*warned, *told)]
    return [*(Paragraph(text, "warning") for text in warnings), *map(Paragraph, notes)]


def without_folders(run: Run, message: str) -> str:
    """The page is forwarded, and where its author keeps the data is of no use to the reader."""
    folder = run.config.data
    return message if folder == folder.parent else message.replace(f"{folder}{os.sep}", "")


def _outlier(market: MarketFindings) -> list[str]:
    periods = market.scores.periods[market.scores.periods["n"] > 0]
    squares = periods["n"] * periods["rmse"] ** 2
    if market.exact or len(periods) < _MANY_PERIODS or squares.max() < squares.sum() / 2:
        return []
    worst = periods.iloc[int(squares.to_numpy().argmax())]
    rest = (max(squares.sum() - squares.max(), 0) / (periods["n"].sum() - worst["n"])) ** 0.5
    return [
        f"One interval, {wording.stamp(worst['time'])}, holds {percent(squares.max() / squares.sum())} of "
        f"the squared error, so it sways RMSE and correlation. Without it, RMSE is {dollars(rest)}."
    ]


def matching_notes(summary: Record) -> list[str]:
    matching, notes = summary["matching"], []
    if matching["loss_removed"] and abs(matching["mae_with_losses"] - summary["lmp"]["mae"]) >= 0.005:
        notes.append(
            "The replay has no losses, so it is compared with the published price less its loss component. "
            f"Against the whole price, the mean absolute error is {dollars(matching['mae_with_losses'])}."
        )
    left = {
        "with no published price": matching["simulated_only"],
        "with no simulated price": matching["published_only"],
        "only partly covered": matching["partly_covered"],
    }
    parts = [f"{count(amount, 'node-period')} {why}" for why, amount in left.items() if amount]
    if matching["nodes_not_simulated"]:
        parts.append(
            f"{count(matching['nodes_not_simulated'], 'published node')} that the replay does not price"
        )
    if parts:
        notes.append(f"Left unmatched: {'; '.join(parts)}.")
    return notes


def _broken(threshold: Record) -> str:
    value = threshold["value"]
    found = f"the run has {value:.4g}" if value == value else "there is nothing to measure it on"
    return f"Threshold broken: {threshold['name']} is {threshold['limit']:g}, and {found}."
