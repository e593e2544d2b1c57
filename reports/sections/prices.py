"""Prices through time, simulated beside published."""

from itertools import cycle

import pandas as pd

from reports.findings import Findings, MarketFindings
from reports.output import wording
from reports.output.wording import dollars, signed, text
from reports.page import charts
from reports.page.blocks import Block, Chart, Column, Section, Table
from reports.study import Study

_COLOURS = {"published": charts.PUBLISHED, "simulated": charts.SIMULATED}
_MOST_DOTS = 5_000
Sides = dict[str, "pd.Series[float]"]


def prices(findings: Findings) -> Section:
    study, market = findings.study, findings.prices
    if market.scored:
        return Section("Prices", against_published(study, market))
    blocks: list[Block] = []
    if len(findings.system_series) > 1:
        energy = findings.system_series.set_index("time")["energy_price"].asfreq(f"{study.interval}s")
        blocks += _over_time(study, "Energy price", {"simulated": energy})
        blocks += _over_energy(study, market, energy)
        blocks.append(_duration(study, "energy price", {"simulated": energy}))
        system = findings.system_series
        system = system.sample(min(len(system), _MOST_DOTS), random_state=0)
        svg, note = charts.against_load(
            system["load_mw"].to_numpy(), system["energy_price"].to_numpy(), study.synthetic
        )
        blocks.append(Chart("Energy price against load", svg, (), note, wide=False))
    if not (table := findings.tables["node_prices"]).empty:
        columns = [
            Column("node", "Node", text),
            *(Column(name, name.capitalize()) for name in ("mean", "lowest", "highest")),
            Column("congestion", "Mean congestion", signed),
            Column("loss", "Mean loss", signed),
        ]
        blocks.append(Table("Hourly prices by node, the most congested first", table, columns))
    return Section("Prices", blocks)


def _over_energy(study: Study, market: MarketFindings, energy: "pd.Series[float]") -> list[Block]:
    """What congestion and losses add at each hub. Its whole price would mostly repeat the energy price."""
    groups: list[tuple[pd.Series[float], list[str]]] = []  # equal lines would hide one another
    means = ""
    for each in market.series:
        added = each.prices - energy.resample(f"{each.seconds}s").mean().reindex(each.prices.index)
        if added.abs().max() >= 0.005:
            series, means = charts.thinned(added)
            names = next((names for line, names in groups if (line - series).abs().max() < 0.005), None)
            if names is None:
                groups.append((series, names := []))
            names.append(_named(study, each.node))
    if not groups:
        return []
    drawn = list(zip(groups, cycle(charts.PALETTE)))
    lines = [(series, colour) for (series, _), colour in drawn]
    legend = [(", ".join(names), colour) for (_, names), colour in drawn]
    svg, note = charts.over_time(lines, study.synthetic, paired=False)
    title = "Congestion and loss in the price" + (f", {means} means" if means else "")
    return [Chart(title, svg, legend, note)]


def _named(study: Study, node: str) -> str:
    """A bare number would not read as a name."""
    return f"Bus {node}" if node.isdecimal() and node not in study.pricing_nodes else node


def against_published(study: Study, market: MarketFindings, most: int | None = None) -> list[Block]:
    """Charts of the followed nodes, or of `most` of them, the worst first."""
    matching, periods = market.scores.summary["matching"], market.scores.periods.set_index("time")
    panels: dict[str, Sides] = {}
    if not market.hubs.names and len(market.hubs.followed) < matching["nodes"]:
        title = f"Mean of {wording.count(matching['nodes'], 'node')}"
        panels[title] = {side: periods[f"mean_{side}"] for side in _COLOURS}
    for each in market.series:
        if each.seconds == matching["period_minutes"] * 60:
            panels.setdefault(_named(study, each.node), {})[each.side] = each.prices
    pairs = {title: both for title, sides in panels.items() if len(both := pd.DataFrame(sides).dropna())}
    errors = {title: (both["simulated"] - both["published"]).abs().mean() for title, both in pairs.items()}
    titles = sorted(errors, key=lambda title: -round(errors[title], 2))[:most]
    blocks: list[Block] = []
    for title in titles:
        error = f"Mean absolute error of the {wording.period(matching['period_minutes'])} prices"
        blocks += _over_time(study, title, panels[title], f"{error}: {dollars(errors[title])}.")
    # An odd number, so that the scatter plot fills the last row.
    for title in titles[: 3 if len(titles) > 2 else 1]:
        if len(pairs[title]) > 1:
            blocks.append(_duration(study, title, {side: pairs[title][side] for side in _COLOURS}))
    if sum(len(pairs[title]) for title in titles) > 1:
        dots = pd.concat([pairs[title] for title in titles], ignore_index=True)
        note = "Each dot is one price of the charts above." if len(periods) > 1 else ""
        blocks.append(_scatter(study, dots, note))
    return blocks


def _scatter(study: Study, dots: pd.DataFrame, note: str) -> Chart:
    if len(dots) > _MOST_DOTS:
        # The extremes stay in, so that the chart owns up to any spike that it leaves out.
        kept = dots.sample(_MOST_DOTS, random_state=0).index.union([*dots.idxmin(), *dots.idxmax()])
        note, dots = f"A random sample of about {_MOST_DOTS:,} of the prices above.", dots.loc[kept]
    svg, cut = charts.scatter(dots["published"].to_numpy(), dots["simulated"].to_numpy(), study.synthetic)
    return Chart("Simulated against published", svg, (), f"{note} {cut}".strip(), wide=False)


def _legend(sides: Sides) -> list[tuple[str, str]]:
    return [(side.capitalize(), colour) for side, colour in _COLOURS.items() if side in sides]


def _over_time(study: Study, title: str, sides: Sides, lead: str = "") -> list[Block]:
    if len(sides["simulated"]) < 2:
        return []
    lines, means = [], ""
    for side in _COLOURS:
        if side in sides:
            series, means = charts.thinned(sides[side])
            lines.append((series, _COLOURS[side]))
    svg, note = charts.over_time(lines, study.synthetic)
    return [
        Chart(f"{title}, {means} means" if means else title, svg, _legend(sides), f"{lead} {note}".strip())
    ]


def _duration(study: Study, title: str, sides: Sides) -> Chart:
    svg, note = charts.duration([(series, _COLOURS[side]) for side, series in sides.items()], study.synthetic)
    return Chart(f"Duration curve: {title}", svg, _legend(sides), note, wide=False)


def behaviour(findings: Findings) -> Section:
    columns = [
        Column("node", "Node", text),
        Column("side", "Price", text),
        Column("minutes", "Minutes", wording.whole),
        Column("mean", "Mean"),
        Column("std", "Standard deviation"),
        Column("mean_change", "Change between intervals"),
        Column("range_in_hour", "Range within the hour"),
        Column("reversals_per_hour", "Reversals an hour"),
    ]
    note = "Change and range are means. A reversal is a rise after a fall, or a fall after a rise."
    table = Table("How prices move", findings.prices.behaviour, columns, note, shown=12)
    return Section("Price behaviour", [] if findings.prices.behaviour.empty else [table])
