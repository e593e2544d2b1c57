"""The risks that reserve covered, and the reserve that zones shared."""

from reports.findings import Findings
from reports.output.wording import tenths, text
from reports.page.blocks import Block, Column, Section, Table
from reports.sections.addition import Addition

_LEAST_PRICE = 0.0005  # below this it is only the cost that breaks ties in sharing


def risks(findings: Findings) -> Addition:
    study = findings.study
    if not study.has("covered_risks"):
        return Addition()
    hours = f"count(*) * {study.interval / 3600} AS hours"
    setters = study.frame(
        f"""SELECT zone, product, risk, {hours}, avg(mw) AS mean_mw, avg(shadow_price) AS mean_price,
            max(shadow_price) AS max_price
        FROM covered_risks WHERE shadow_price >= {_LEAST_PRICE} GROUP BY ALL
        ORDER BY sum(shadow_price) DESC, 1, 2, 3"""
    )
    shared = study.frame(
        f"""SELECT from_zone, to_zone, product, {hours}, avg(received_mw) AS mean_mw,
            max(received_mw) AS max_mw
        FROM shared_reserve GROUP BY ALL ORDER BY 1, 2, 3"""
    )
    product = Column("product", "Reserve", text)
    usual = [Column("hours", "Hours", tenths), Column("mean_mw", "Mean MW", tenths)]
    blocks: list[Block] = []
    if len(setters):
        columns = [Column("zone", "Zone", text), product, Column("risk", "Risk", text), *usual]
        columns += [Column("mean_price", "Mean price"), Column("max_price", "Highest")]
        note = (
            "A risk is a loss that reserve must cover. Its price is what one more MW of it would have cost."
        )
        blocks.append(Table("The risks that set reserve prices", setters, columns, note))
    if len(shared):
        columns = [Column("from_zone", "From", text), Column("to_zone", "To", text), product, *usual]
        blocks.append(
            Table("Reserve shared between zones", shared, [*columns, Column("max_mw", "Most MW", tenths)])
        )
    return Addition([Section("Risks", blocks)], tables={"risks": setters, "shared_reserve": shared})
