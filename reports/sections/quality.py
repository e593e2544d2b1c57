"""How far the inputs can be trusted, and where the run came from."""

import json
from collections import defaultdict
from datetime import date
from pathlib import PurePath

import pandas as pd

from replay.errors import some
from reports.findings import Findings, MarketFindings
from reports.output import wording
from reports.output.wording import count, text, whole
from reports.page.blocks import Block, Column, Facts, Folded, Section, Table
from reports.sections.caveats import without_folders
from reports.sections.verdict import why_unscored


def data_quality(findings: Findings) -> Section:
    run, days = findings.study.run, findings.days()
    failed = pd.DataFrame([{"day": day, "error": run.days[day].error} for day in days["failed"]])
    notes = pd.DataFrame(
        [tuple(note) for note in run.store.notes], columns=["source", "topic", "message", "count"]
    )
    for table, column in ((notes, "message"), (failed, "error")):
        if column in table:
            table[column] = [without_folders(run, each) for each in table[column]]
    note_columns = [Column(name, name.capitalize(), text) for name in ("source", "topic", "message")]
    tables = [
        Table("Days that failed", failed, [Column("day", "Day", text), Column("error", "Why", text)]),
        Table(
            "What the sources repaired, assumed or left out",
            notes,
            [*note_columns, Column("count", "Count", whole)],
            shown=20,
        ),
        _day_notes(findings),
        _coverage(findings.tables["coverage"]),
    ]
    facts = [("Days solved", f"{days['solved']} of {days['planned']}"), *matching_facts(findings.prices)]
    return Section("Data quality", [Facts(facts), *tables])


def matching_facts(market: MarketFindings) -> list[tuple[str, str]]:
    if not market.scored:
        return [("Prices matched", f"none, because {why_unscored(market)}")] if market.simulated else []
    matching, matched = market.scores.summary["matching"], market.scores.summary["lmp"]["n"]
    periods = {
        side: wording.period(matching[f"{side}_minutes"]) for side in ("period", "simulated", "published")
    }
    basis = (
        "the published price less its loss component"
        if matching["loss_removed"]
        else "the whole published price"
    )
    compared = "{period} means of {simulated} simulated and {published} published prices"
    if len(set(periods.values())) == 1:
        compared = "{period} prices"
    unpriced = matching["names_not_simulated"]
    rest = matching["nodes_not_simulated"] - len(unpriced[:10])
    names = f": {', '.join(unpriced[:10])}{f' and {rest:,} more' if rest else ''}" if unpriced else ""
    return [
        ("Matched", f"{count(matched, 'node-period')} at {count(matching['nodes'], 'node')}"),
        ("Compared as", compared.format(**periods)),
        ("Compared with", basis),
        (
            "No published price",
            count(matching["simulated_only"], "node-period") + _besides(matching["nodes_not_published"]),
        ),
        (
            "No simulated price",
            count(matching["published_only"], "node-period")
            + _besides(matching["nodes_not_simulated"])
            + names,
        ),
        ("Only partly covered", count(matching["partly_covered"], "node-period")),
    ]


def _besides(nodes: int) -> str:
    return f", and all periods of {count(nodes, 'other node')}" if nodes else ""


def _day_notes(findings: Findings) -> Table:
    days: dict[str, list[date]] = defaultdict(list)
    for day, record in findings.study.run.days.items():
        for note in record.notes:
            days[note].append(day)
    rows = [{"note": note, "days": len(when), "which": some(when, 2)} for note, when in days.items()]
    columns = [Column("note", "Note", text), Column("which", "When", text), Column("days", "Days", whole)]
    return Table("What the solver skipped or assumed", pd.DataFrame(rows), columns)


def _coverage(by_day: pd.DataFrame) -> Table:
    rows = [
        {
            "table": table,
            "rows": days["rows"].sum(),
            "share": days["periods"].sum() / days["expected"].sum(),
            "gaps": some(days.loc[days["periods"] < days["expected"], "day"], 3),
        }
        for table, days in by_day.groupby("table", sort=False)
        if table != "published_constraints"  # it has rows only while something binds
    ]
    columns = [
        Column("table", "Table", text),
        Column("rows", "Rows read", whole),
        Column("share", "Periods with rows", wording.fine_percent),
        Column("gaps", "Days with empty periods", text),
    ]
    return Table("Coverage of the inputs", pd.DataFrame(rows), columns, shown=20)


def provenance(findings: Findings) -> Section:
    run = findings.study.run
    market, backtest = run.settings.market, run.settings.backtest
    rules = {
        name: getattr(market, name)
        for name in ("pricing", "losses", "contingencies", "topology", "commitment")
    }
    rules |= {name: getattr(backtest, name) for name in ("horizon", "start_of_day", "ramp_from")}
    versions = run.manifest.get("versions", {})
    facts = [
        ("Config", run.config.file.name),
        ("Sources", ", ".join(dict.fromkeys(source.kind for source in run.settings.source))),
        ("Rules", ", ".join(f"{name} = {value}" for name, value in rules.items())),
        ("Solving time", f"{wording.tenths(sum(record.seconds for record in run.days.values()))} s"),
        ("Versions", ", ".join(f"{name} {version}" for name, version in versions.items())),
    ]
    files = pd.DataFrame(
        [{"file": PurePath(file).name, "hash": digest} for file, digest in sorted(run.store.hashes.items())]
    )
    blocks: list[Block] = [Facts(facts)]
    if not files.empty:
        blocks.append(
            Table(
                "Input files", files, [Column("file", "File", text), Column("hash", "SHA-256", text)], shown=5
            )
        )
    config = json.dumps(run.settings.model_dump(mode="json", by_alias=True), indent=2, ensure_ascii=False)
    return Section("Provenance", [*blocks, Folded("The whole config", config)])
