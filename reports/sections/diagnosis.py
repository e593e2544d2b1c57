"""Why prices differ: the error by component, and the constraints behind its congestion part."""

import pandas as pd

from reports.diagnosis.congestion import KEY
from reports.findings import Findings, MarketFindings
from reports.output import wording
from reports.output.wording import dollars, percent, stamp, text, whole
from reports.page import charts
from reports.page.blocks import Block, Chart, Column, Paragraph, Section, Shares, Table
from reports.scoring.prices import COMPONENTS
from reports.study import Study

_STATUS = {
    "found": "The constraints below explain {explained} of the congestion error, which is what differs from "
    "node to node. They come from a fit of shift factors to the errors of these same hours, so they are "
    "leads to check, not a score.",
    "not identified": "Errors differ between nodes, but at {nodes} no constraint's shift factors fit them "
    "better than chance, or than several others. Losses, the weights of a hub, or too few nodes can do that.",
    "too few nodes": "Prices are matched at {nodes}, which is too few to identify a constraint: many would "
    "fit equally well. That takes at least {needed} in the same hour.",
    "no congestion error": "Errors are alike at all nodes: no sign of a missed or invented constraint.",
    "no network": "The inputs have no branches or flowgates, so no constraint can be named.",
    "learnt": "The constraints were learnt, so the section on learnt congestion splits their error.",
    "switched off": "The search for missed constraints is switched off (report.diagnosis).",
}
_METHODS = {
    "published components": "Each component is compared with the published one.",
    "mean across nodes": "No congestion component is published, so the error that all nodes share counts as "
    "energy.",
}
_COLOURS = dict(zip(COMPONENTS, charts.PALETTE[2:], strict=False))
_SHOWN = 5
_SHARE = Column("share", "Share", percent)
_WHEN = (Column("hours", "Hours", whole), Column("first", "First", stamp), Column("last", "Last", stamp))


def diagnosis(findings: Findings) -> Section:
    study, market, title = findings.study, findings.prices, "Diagnosis"
    if not market.scored:
        return Section(title, [])
    if market.exact:
        return Section(title, [Paragraph("Every price is within a cent, so there is no error to explain.")])
    summary, outages = market.diagnosis.summary, market.diagnosis.outages
    facts = {"explained": percent(summary["explained"]), "nodes": wording.count(summary["nodes"], "node")}
    blocks = [
        *_split(market),
        *_by_day(study, market),
        Paragraph(_STATUS[summary["status"]].format(**facts, needed=summary["nodes_needed"])),
    ]
    if found := constraints_found(market):
        blocks += [*found, *_timeline(study, market)]
    if not outages.empty:
        columns = [
            Column("branch", "Branch", text),
            Column("overloads", "Overloads", text),
            _SHARE,
            *_WHEN,
        ]
        note = "Each is an outage that the inputs lack, or a contingency that did not bind in the replay."
        blocks.append(Table("Branches that are priced as if they were out", outages, columns, note, 5))
    return Section(title, blocks)


def constraints_found(market: MarketFindings) -> list[Block]:
    found = market.diagnosis.constraints
    if found.empty:
        return []
    names = [
        wording.constraint(row["constraint"], row["contingency"])
        + (f", or {row['same_pattern']}" if row["same_pattern"] else "")
        for row in found.to_dict("records")
    ]
    columns = [
        Column("name", "Constraint", text),
        Column("finding", "Probably", text),
        _SHARE,
        Column("simulated_shadow_price", "Shadow price"),
        Column("implied_shadow_price", "Implied"),
        *_WHEN,
        Column("as_if_out", "As if out", text),
    ]
    note = (
        "The share is of the congestion error. The shadow price is the replay's mean in those hours, beside "
        "the one that the published prices imply. A name in square brackets is a contingency."
    )
    if found["same_pattern"].any():
        note += ' Names joined by "or" move the published prices alike.'
    title = "Constraints that the replay probably got wrong"
    return [Table(title, found.assign(name=names), columns, note, _SHOWN)]


def _by_day(study: Study, market: MarketFindings) -> list[Block]:
    periods = market.scores.periods
    errors = periods[[f"{name}_mae" for name in COMPONENTS]].set_axis(list(COMPONENTS), axis=1)
    days, counts = periods["time"].dt.date, periods["n"].where(errors["energy"].notna())
    table = errors.mul(counts, axis=0).groupby(days).sum().div(counts.groupby(days).sum(), axis=0)
    # Components offset one another, so their errors add up to more than the day's.
    mae = (periods["mae"] * counts).groupby(days).sum() / counts.groupby(days).sum()
    table = table.mul(mae / table.sum(axis=1), axis=0)
    table = table.loc[:, table.max() >= 0.005]
    if len(table) < 3 or table.empty or market.components_cancel:
        return []
    table.index = pd.to_datetime(table.index, utc=True)
    colours = [_COLOURS[name] for name in table.columns]
    legend = list(zip(table.columns.str.capitalize(), colours, strict=True))
    svg = charts.daily_bars(table, colours, study.synthetic)
    return [Chart("Each day's mean absolute error, by the components' shares", svg, legend)]


def _timeline(study: Study, market: MarketFindings) -> list[Block]:
    hours, times = market.diagnosis.hours, pd.DatetimeIndex(market.scores.periods["time"])
    if times[-1] - times[0] < pd.Timedelta(hours=2):
        return []
    rows, labels = [], []
    for place, row in enumerate(market.diagnosis.constraints.head(_SHOWN).to_dict("records"), start=1):
        own = hours[(hours[KEY] == [row[name] for name in KEY]).all(axis=1)]
        rows.append(pd.DatetimeIndex(own["time"]))
        labels.append(
            f"{place}: {wording.constraint(row['constraint'], row['contingency'])}, {row['finding']}"
        )
    legend = list(zip(labels, charts.PALETTE, strict=False))
    return [Chart("The hours of those findings", charts.timeline(rows, times, study.synthetic), legend)]


def _split(market: MarketFindings) -> list[Block]:
    split = market.scores.summary["error_split"]
    if not split:
        return []
    parts = [
        (
            f"{name.capitalize()} {percent(split[name]['share'])} ({dollars(split[name]['mae'])})",
            split[name]["share"],
            colour,
        )
        for name, colour in _COLOURS.items()
        if split[name]["mae"] > 0
    ]
    note = f"{_METHODS[split['method']]} In brackets is each one's mean absolute error."
    if market.components_cancel:
        note += (
            " They mostly cancel in the whole price, so these shares say little. The market may take its "
            "energy price at another reference than the replay, which takes it at the load."
        )
    elif sum(split[name]["mae"] for name in COMPONENTS) > market.scores.summary["lmp"]["mae"] + 0.005:
        note += " They add up to more than that of the whole price, because they partly offset one another."
    return [Shares("Error by component", parts, note)]
