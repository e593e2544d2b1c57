"""Writes a run's metrics.json, its metrics as CSV files, and report.html."""

from collections.abc import Sequence
from pkgutil import resolve_name
from typing import Any

from replay.results.run import Run
from reports.findings import Findings, examine, summary_table
from reports.output import export
from reports.output.wording import in_currency
from reports.page.blocks import Page, Section
from reports.sections import caveats, verdict
from reports.sections.addition import Addition
from reports.study import opened

METRICS_FOLDER = "metrics"
# In the page's order. Each is a function from Findings to a Section, or to an Addition if it adds more.
SECTIONS = (
    "reports.sections.explorer:explorer",
    "reports.sections.prices:prices",
    "reports.sections.learning:learning",
    "reports.sections.diagnosis:diagnosis",
    "reports.sections.accuracy:errors",
    "reports.sections.prices:behaviour",
    "reports.sections.outcome:constraints",
    "reports.sections.outcome:generation",
    "reports.sections.outcome:reserves",
    "reports.sections.risks:risks",
    "reports.sections.outcome:violations",
    "reports.sections.day_ahead:day_ahead_prices",
    "reports.sections.settlement:settlement",
    "reports.sections.settlement:portfolio",
    "reports.sections.balancing:balancing",
    "reports.sections.quality:data_quality",
    "reports.sections.quality:provenance",
)


def build_report(run: Run) -> dict[str, Any]:
    """Score the run as it stands, and return what metrics.json holds."""
    with opened(run) as study, in_currency(study.options.currency):
        findings = examine(study)
        parts = (resolve_name(name)(findings) for name in SECTIONS)
        additions = [Addition([part]) if isinstance(part, Section) else part for part in parts]
        page = _page(findings, additions)
        html = page.html()
    found, tables = findings.metrics(), dict(findings.tables)
    for addition in additions:
        found |= addition.metrics
        tables |= addition.tables
    metrics: dict[str, Any] = export.plain({"verdict": verdict.for_terminal(page), **found})
    folder = run.folder / METRICS_FOLDER
    for name, frame in {"summary": summary_table(metrics), **tables}.items():
        if frame.empty:
            (folder / f"{name}.csv").unlink(missing_ok=True)
        else:
            export.write_csv(folder / f"{name}.csv", frame, synthetic=study.synthetic)
    export.write_json(run.folder / "metrics.json", metrics)
    export.write_text(run.folder / "report.html", html)
    return metrics


def _page(findings: Findings, additions: Sequence[Addition]) -> Page:
    study = findings.study
    return Page(
        title=study.options.title or f"Market replay: {study.run.config.name}",
        subtitle=verdict.subtitle(findings),
        synthetic=study.synthetic,
        verdict=[*verdict.sentences(findings), *(line for each in additions for line in each.sentences)],
        figures=[*verdict.figures(findings), *(figure for each in additions for figure in each.figures)],
        caveats=[*caveats.caveats(findings), *(caveat for each in additions for caveat in each.caveats)],
        sections=[section for each in additions for section in each.sections],
    )
