"""Commitment, the spread between the two markets, who was paid what, and the user's portfolio."""

import pandas as pd

from reports.findings import Findings
from reports.findings import settlement as sums
from reports.findings.portfolio import SIDES, settle_portfolio
from reports.output.wording import (
    count,
    currency,
    dollars,
    per_mwh,
    percent,
    signed,
    tenths,
    text,
    whole,
)
from reports.page import charts
from reports.page.blocks import Block, Chart, Column, Paragraph, Section, Shares, Table
from reports.sections.addition import Addition
from reports.study import Study, opened

_PAID = (
    Column("day_ahead_mwh", "Day-ahead MWh", whole),
    Column("real_time_mwh", "Real-time MWh", whole),
    Column("day_ahead_energy", "Day-ahead energy", whole),
    Column("real_time_energy", "Deviations", whole),
    Column("reserve", "Reserve", whole),
    Column("uplift", "Uplift", whole),
    Column("total", "Total", whole),
)
_PROFIT = (Column("cost", "Offered cost", whole), Column("profit", "Profit", whole))
_TABLES = (
    "commitment_runs",
    "market_spreads",
    "settlement",
    "rents",
    "revenue_by_unit",
    "revenue_by_fuel",
    "uplift",
    "uplift_by_cause",
    "deviations",
)
_CAUSES = {
    "start_up": "Starts and stops",
    "no_load": "No-load",
    "minimum_output": "Minimum output",
    "dispatch": "Dispatch",
}


def _money(amount: float) -> str:
    return dollars(amount, 0)


def _gap(share: float) -> str:
    return f"{share:.3%}"


def settlement(findings: Findings) -> Addition:
    if not findings.study.has("uplift"):
        return Addition(tables=dict.fromkeys(_TABLES, pd.DataFrame()))
    with opened(findings.study.run, as_stored=True) as study:
        units, runs, rents = sums.by_unit(study), sums.commitment_runs(study), sums.rents(study)
        tables = {
            "commitment_runs": runs,
            "market_spreads": sums.spreads(study),
            "settlement": sums.by_kind(study),
            "rents": rents,
            "revenue_by_unit": units,
            "revenue_by_fuel": sums.by_fuel(units),
            "uplift": sums.uplift(study),
            "uplift_by_cause": sums.uplift_by_cause(study),
            "deviations": sums.deviations(study),
        }
        sections = [
            _commitment(study, runs),
            _spreads(study, tables["market_spreads"]),
            _paid(tables),
            _uplift(tables, committed=len(runs) > 0),
            _deviations(tables["deviations"]),
        ]
    totals = {
        "uplift": tables["uplift"]["total"].sum(),
        "congestion_rent": rents["congestion"].sum(),
        "loss_rent": rents["loss"].sum(),
        "uplift_by_cause": tables["uplift_by_cause"],
        "by_kind": tables["settlement"],
        "by_fuel": tables["revenue_by_fuel"],
    }
    late = f"{count(runs['timed_out'].sum(), 'commitment')} stopped at the time limit."
    late += f" The worst gap is {_gap(runs['worst_gap'].max())}."
    return Addition(
        sections=sections,
        metrics={"commitment": runs, "settlement": totals},
        tables=tables,
        caveats=[Paragraph(late, "warning")] if runs["timed_out"].any() else [],
    )


def _commitment(study: Study, runs: pd.DataFrame) -> Section:
    rules = study.settings.day_ahead
    columns = [
        Column("stage", "Stage", text),
        Column("runs", "Solves", whole),
        Column("unit_hours", "Unit-hours committed", whole),
        Column("worst_gap", "Worst gap", _gap),
        Column("seconds", "Seconds", tenths),
        Column("longest_seconds", "Longest", tenths),
        Column("timed_out", "At the time limit", whole),
        Column("shortfall_mwh", "Shortfall, MWh", tenths),
    ]
    note = (
        f"The day-ahead solve stops at a gap of {100 * rules.gap:g}%, and a later one at "
        f"{100 * rules.reliability.gap:g}% of the cost that it adds, or after "
        f"{rules.time_limit_seconds:g} seconds."
    )
    note += " A shortfall is of energy or reserve, over all the hours that the solves saw."
    return Section("Commitment", [Table("Solves, by stage", runs, columns, note)])


def _spreads(study: Study, table: pd.DataFrame) -> Section:
    blocks: list[Block] = []
    if len(prices := sums.energy_prices(study)) > 1:
        colours = {"real_time": charts.SIMULATED, "day_ahead": charts.PALETTE[2]}
        thinned = {name: charts.thinned(prices[name].asfreq("h")) for name in colours}
        lines = [(thinned[name][0], colour) for name, colour in colours.items()]
        svg, note = charts.over_time(lines, study.synthetic, paired=False)
        legend = list(zip(("Real time", "Day ahead"), colours.values(), strict=True))
        blocks.append(
            Chart(f"Simulated energy price, {thinned['day_ahead'][1] or 'hourly'} means", svg, legend, note)
        )
    if len(table):
        columns = [
            Column("node", "Node", text),
            Column("day_ahead", "Day ahead"),
            Column("real_time", "Real time"),
            Column("spread", "Spread", signed),
            Column("absolute_spread", "Absolute"),
            Column("share_above", "Hours above", percent),
            Column("published_spread", "Published spread", signed),
            Column("published_absolute_spread", "Published absolute"),
        ]
        note = f"Means in {per_mwh()}. The spread is day ahead less real time: what virtual supply earns."
        blocks.append(Table("By node, the widest spread first", table, columns, note, shown=5))
    return Section("Spreads", blocks)


def _paid(tables: dict[str, pd.DataFrame]) -> Section:
    kinds, rents = tables["settlement"], tables["rents"]
    kinds = kinds.assign(kind=kinds["kind"].str.replace("_", " ").str.capitalize())
    note = (
        "What is paid to an account is positive. The totals fall short of zero by the rents: "
        f"{_money(rents['congestion'].sum())} from congestion and {_money(rents['loss'].sum())} from losses."
    )
    fuel, unit = Column("fuel", "Fuel", text), Column("unit", "Unit", text)
    return Section(
        "Settlement",
        [
            Table(
                f"By kind of account, in {currency()}", kinds, [Column("kind", "Kind", text), *_PAID], note
            ),
            Table(
                f"Revenue by fuel, in {currency()}", tables["revenue_by_fuel"], [fuel, *_PAID[2:], *_PROFIT]
            ),
            Table(
                f"Revenue by unit, in {currency()}",
                tables["revenue_by_unit"],
                [unit, fuel, *_PAID[2:], *_PROFIT],
                shown=5,
            ),
        ],
    )


def _uplift(tables: dict[str, pd.DataFrame], *, committed: bool) -> Section:
    table = tables["uplift"]
    if table.empty:
        why = (
            "the operator's instructions left no unit short" if committed else "the data give the commitment"
        )
        return Section("Uplift", [Paragraph(f"None: {why}.")])
    columns = [
        Column("unit", "Unit", text),
        Column("fuel", "Fuel", text),
        Column("days", "Days", whole),
        Column("day_ahead", "Day ahead", whole),
        Column("real_time", "Real time", whole),
        Column("total", "Total", whole),
    ]
    note = (
        f"{_money(table['total'].sum())} repays {count(len(table), 'unit')} for what the operator's "
        "instructions lost them, day by day. Loads pay it."
    )
    causes, blocks = (
        tables["uplift_by_cause"],
        [Table(f"By unit, in {currency()}", table, columns, note, shown=5)],
    )
    if causes.empty:  # as in a run of an earlier release
        return Section("Uplift", blocks)
    amounts = causes.groupby("cause")["uplift"].sum()
    parts = [
        (f"{label}: {_money(amounts[cause])}", amounts[cause] / amounts.sum(), colour)
        for (cause, label), colour in zip(_CAUSES.items(), charts.PALETTE, strict=False)
        if cause in amounts
    ]
    return Section("Uplift", [Shares("By cause", parts), *blocks])


def _deviations(table: pd.DataFrame) -> Section:
    columns = [
        Column("unit", "Unit", text),
        Column("fuel", "Fuel", text),
        Column("instructed_mwh", "Dispatched MWh", whole),
        Column("metered_mwh", "Metered MWh", whole),
        Column("off_mwh", "Off dispatch, either way", whole),
        Column("paid", "Paid", whole),
        Column("cost", "Added cost", whole),
        Column("gain", "Gain", whole),
    ]
    note = (
        f"Units gained {_money(table['gain'].clip(lower=0).sum())} and lost "
        f"{_money(-table['gain'].clip(upper=0).sum())} by leaving their dispatch. A deviation also holds "
        "the replay's own error."
    )
    return Section(
        "Uninstructed deviations", [Table(f"By unit, in {currency()}", table, columns, note, shown=5)]
    )


def portfolio(findings: Findings) -> Addition:
    run = findings.study.run
    if not run.store.has("positions"):
        return Addition(tables=dict.fromkeys(("portfolio", "portfolio_by_day"), pd.DataFrame()))
    with opened(run, as_stored=True) as study:
        positions, days = settle_portfolio(study)
    totals = {side: positions[f"pay_off_{side}"].sum(min_count=1) for side in SIDES}
    known = [side for side in SIDES if pd.notna(totals[side])]
    label = {"simulated": "simulated", "published": "synthetic published" if study.synthetic else "published"}
    amounts = " and ".join(f"{_money(totals[side])} at {label[side]} prices" for side in known)
    summary = (
        f"The portfolio pays {amounts}."
        if known
        else "No position of the portfolio has the prices that it needs."
    )
    blocks: list[Block] = [Paragraph(summary)]
    for side in SIDES:
        if missing := positions["hours"].sum() - positions[f"hours_{side}"].sum():
            held = count(positions["hours"].sum(), "position-hour")
            note = f"Left out at {label[side]} prices, for lack of a price: {whole(missing)} of {held}."
            blocks.append(Paragraph(note, "note"))
    if known and len(days) > 1:
        colours = {"simulated": charts.SIMULATED, "published": charts.PUBLISHED}
        midnights = study.local([study.backtest.midnight(day).timestamp() for day in days["day"]])
        lines = [(days[f"pay_off_{side}"].cumsum().set_axis(midnights), colours[side]) for side in known]
        svg, note = charts.over_time(lines, study.synthetic, currency(), paired=False)
        legend = [(f"At {label[side]} prices", colours[side]) for side in known]
        blocks.append(Chart("Pay-off so far, by day", svg, legend, note))
    columns = [
        Column("position", "Position", text),
        Column("kind", "Kind", text),
        Column("node", "Node", text),
        Column("sink_node", "Sink", text),
        Column("hours", "Hours", whole),
        *(Column(f"mwh_{side}", f"MWh: {side}", whole) for side in known),
        *(Column(f"pay_off_{side}", f"Pay-off: {side}", whole) for side in known),
    ]
    if len(positions):
        blocks.append(
            Table(
                f"By position, in {currency()}",
                positions.assign(kind=positions["kind"].str.replace("_", " ")),
                columns,
            )
        )
    return Addition(
        sections=[Section("Portfolio", blocks)],
        metrics={"portfolio": totals},
        tables={"portfolio": positions, "portfolio_by_day": days},
        sentences=[summary],
    )
