"""The day-ahead prices of a run that holds both markets."""

from reports.findings import Findings, examine_market
from reports.page.blocks import Block, Facts, Paragraph, Section
from reports.sections import accuracy, caveats, diagnosis, prices, quality, verdict
from reports.sections.addition import Addition
from reports.study import has_day_ahead, opened

TITLE = "Day-ahead prices"


def day_ahead_prices(findings: Findings) -> Addition:
    """A run with no real-time results needs none of this: its whole report is of the day-ahead market."""
    if findings.study.day_ahead or not has_day_ahead(findings.study.connection):
        return Addition()
    with opened(findings.study.run, day_ahead=True) as study:
        market, sentences = examine_market(study), []
        blocks: list[Block] = [Paragraph(f"They are not scored, because {verdict.why_unscored(market)}.")]
        if market.scored:
            lmp = market.scores.summary["lmp"]
            sentences.append(f"Its day-ahead prices miss the published ones by {verdict.miss(lmp)}.")
            blocks = [
                Paragraph(" ".join(verdict.price_sentences(study, market))),
                *(Paragraph(note, "note") for note in caveats.matching_notes(market.scores.summary)),
                *prices.against_published(study, market, most=1),
                *accuracy.brief(study, market),
                *diagnosis.constraints_found(market),
                Facts(quality.matching_facts(market)),
            ]
    return Addition(
        sections=[Section(TITLE, blocks)],
        metrics={"day_ahead": market.metrics()},
        tables={f"day_ahead_{name}": table for name, table in market.tables().items()},
        sentences=sentences,
    )
