"""What a run learnt, from which days, and what that was worth."""

from datetime import date
from typing import TYPE_CHECKING, Any

import pandas as pd

from replay.config.learn import Window
from replay.results.learned import KEPT, Learned
from reports.findings import Findings
from reports.output import wording
from reports.output.wording import count, dollars, percent, tenths, text
from reports.page import charts
from reports.page.blocks import Block, Chart, Column, Figure, Paragraph, Section, Table
from reports.sections.addition import Addition
from reports.study import Study

if TYPE_CHECKING:
    from reports.findings.learning import LearningScores

TITLE = "Learnt congestion"
_MODELS = {"replay": "The replay", "copper_plate": "A copper plate", "yesterday": "Yesterday's price"}
_CAUSES = {
    "never_seen": "Constraints never seen, or too rarely to learn",
    "wrong_factors": "Wrong shift factors",
    "wrong_shadow_prices": "Wrong shadow prices",
    "energy_and_losses": "What all nodes share, and losses",
}


def learning(findings: Findings) -> Addition:
    study = findings.study
    if study.settings.learn is None:
        return Addition()
    learned = Learned(study.run.folder)
    served = study.settings.learn.windows(study.backtest.days)
    facts = {window: found for window in served if (found := learned.facts(window)).get("days")}
    if not facts:
        return Addition()
    last = list(facts)[-1]
    limits, taught = learned.read("limits", last), _taught(study, facts)
    windows = [
        {
            "learnt_from": window.first,
            "learnt_to": window.last,
            "days": len(found["days"]),
            "notes": found["notes"],
        }
        for window, found in facts.items()
    ]
    metrics: dict[str, Any] = {"windows": windows, "constraints": limits["status"].value_counts().to_dict()}
    blocks: list[Block] = [
        Paragraph(f"{taught} No price, shadow price or output of a day reaches what is learnt for it.")
    ]
    blocks += [Paragraph(note, "note") for note in facts[last]["notes"]]
    sentences, figures, caveats, tables = [taught], [], [], {}
    if findings.prices.scored and not study.day_ahead:
        from reports.findings.learning import score_learning  # imports SciPy

        scores = score_learning(study)
        metrics |= {"mae": scores.mae, "error_split": scores.split, "never_seen": scores.never_seen}
        tables = {"learning_by_day": scores.by_day, "learning_never_seen": scores.never_seen}
        ours, plate = scores.mae["replay"], scores.mae["copper_plate"]
        verb = "beats" if ours < plate - 0.005 else "is worse than" if ours > plate + 0.005 else "ties with"
        sentences.append(f"It {verb} a copper plate, which misses by {dollars(plate)}.")
        figures.append(Figure(dollars(plate), "A copper plate's error", "one price, with nothing learnt"))
        blocks += [*_scores(study, scores), *_causes(scores)]
    if last.first > study.backtest.days[0] and study.settings.learn.days is None:
        caveats.append(Paragraph("The learning days come after the replayed ones, so this is no forecast."))
    blocks.append(_limits(limits, last))
    return Addition([Section(TITLE, blocks)], {"learning": metrics}, tables, sentences, figures, caveats)


def _taught(study: Study, facts: dict[Window, dict[str, Any]]) -> str:
    learn, days = study.settings.learn, sorted({day for found in facts.values() for day in found["days"]})
    assert learn
    span = wording.days(date.fromisoformat(days[0]), date.fromisoformat(days[-1]))
    if learn.days is None:
        return f"Its congestion was learnt from {count(len(days), 'day')}, {span}."
    often = "each day" if learn.every == 1 else f"every {learn.every} days"
    return f"Its congestion was learnt {often} from the {count(learn.days, 'day')} before, within {span}."


def _scores(study: Study, scores: "LearningScores") -> list[Block]:
    table = pd.DataFrame({"model": list(_MODELS.values()), "mae": [scores.mae[name] for name in _MODELS]})
    columns = [Column("model", "Price", text), Column("mae", "Mean absolute error", dollars)]
    note = (
        "A copper plate is the same replay with no constraint and no losses, so one price holds everywhere."
    )
    blocks: list[Block] = [Table("Error at the published nodes", table, columns, note)]
    if len(scores.by_day) >= 3:
        daily = scores.by_day.set_index(pd.to_datetime(scores.by_day["day"], utc=True))
        colours = [charts.SIMULATED, charts.GREY, charts.PALETTE[2]]
        lines = [(daily[name], colour) for name, colour in zip(_MODELS, colours, strict=True)]
        svg, remark = charts.over_time(lines, study.synthetic, paired=False)
        legend = list(zip(_MODELS.values(), colours, strict=True))
        blocks.append(Chart("Each day's mean absolute error", svg, legend, remark))
    return blocks


def _causes(scores: "LearningScores") -> list[Block]:
    if scores.split is None:
        return [
            Paragraph("The replayed days have no published constraints, so the error is not split.", "note")
        ]
    causes = pd.DataFrame([{"cause": title, **scores.split[name]} for name, title in _CAUSES.items()])
    size = Column("mae", "On its own", dollars)
    return [
        Table(
            "Where the error comes from",
            causes,
            [Column("cause", "Cause", text), Column("share", "Share", percent), size],
            "Found afterwards, with the replayed days' published shadow prices. Causes partly cancel. A "
            "wrong shadow price can also move what all nodes share.",
        ),
        Table(
            "Constraints that bound on the replayed days and were not learnt",
            _named(scores.never_seen),
            [Column("name", "Constraint", text), Column("hours", "Hours", tenths), size],
            shown=5,
        ),
    ]


def _limits(limits: pd.DataFrame, window: Window) -> Table:
    columns = [
        Column("name", "Constraint", text),
        Column("status", "Status", text),
        Column("hours", "Hours bound", tenths),
        Column("mean_shadow_price", "Shadow price"),
        Column("std_error_mw", "Limit's error, MW", tenths),
        Column("step2_price", "Penalty"),
        Column("gain", "Gain", lambda value: dollars(value, 3)),
    ]
    note = (
        f"Only those {KEPT} are enforced. The gain is how far each lowered the error on learning days set "
        "aside, and the penalty is the most that its shadow price can be."
    )
    table = _named(limits.sort_values(["gain", "hours"], ascending=False))
    return Table(f"Constraints of the learning days, {wording.days(*window)}", table, columns, note)


def _named(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(name=list(map(wording.constraint, table["constraint"], table["contingency"])))
