"""What the replay did: constraints, generation, reserves and violations, beside the real ones if known."""

import re

import pandas as pd

from reports.findings import Findings
from reports.findings.outcome import NO_FUEL
from reports.output import wording
from reports.output.wording import fine_percent, percent, signed, stamp, tenths, text, whole
from reports.page import charts
from reports.page.blocks import Block, Chart, Column, Paragraph, Section, Table
from reports.sections.accuracy import STATISTICS

# In the order of the palette.
_FUELS = (
    "hydro|water",
    "gas|^ng$",
    "wind",
    "nuclear",
    "solar|pv",
    "oil|fo$",
    "stor|batt",
    "coal",
    "other|given",
)


def constraints(findings: Findings) -> Section:
    table = findings.tables["constraints"]
    if not findings.system["intervals"]:
        return Section("Constraints", [])
    columns = [
        Column("constraint", "Constraint", text),
        Column("contingency", "Contingency", text),
        Column("hours", "Hours", tenths),
        Column("rent", f"Rent,\N{NO-BREAK SPACE}{wording.currency()}", whole),
        Column("mean_shadow_price", "Mean shadow price"),
        Column("max_shadow_price", "Highest"),
        Column("step1_hours", "Hours on step\N{NO-BREAK SPACE}1", tenths),
        Column("step2_hours", "Hours on step\N{NO-BREAK SPACE}2", tenths),
        Column("max_overload_mw", "Largest overload, MW", tenths),
    ]
    note = f"Rent is shadow price times flow, and totals {wording.dollars(table['rent'].sum(), 0)}."
    note += " The steps are those of the penalty for passing a limit."
    blocks: list[Block] = [
        Paragraph("No flow constraint binds.")
        if table.empty
        else Table("Binding in the replay", table, columns, note)
    ]
    if score := findings.actuals.get("constraints"):
        columns = [
            Column("constraint", "Constraint", text),
            *(
                Column(f"hours_{side}", f"Hours: {side}", whole)
                for side in ("simulated", "published", "both")
            ),
            *(Column(f"mean_{side}", f"Shadow price: {side}") for side in ("simulated", "published")),
            Column("mae", "MAE"),
        ]
        note = (
            "Matched by name, over any contingency. A clock hour counts if the constraint binds in any part "
            f"of it. Precision is {percent(score['precision'])} and recall {percent(score['recall'])}."
        )
        blocks.append(
            Table("Against the published constraints", findings.tables["constraints_errors"], columns, note)
        )
    return Section("Constraints", blocks)


def generation(findings: Findings) -> Section:
    fuels = findings.tables["fuels"]
    if fuels.empty:
        return Section("Generation", [])
    columns = [
        Column("fuel", "Fuel", text),
        Column("mwh", "MWh", whole),
        Column("share", "Share", fine_percent),
    ]
    note = ""
    if "actual_mw" in fuels:
        columns += [Column(f"{side}_mw", f"Mean MW: {side}", whole) for side in ("simulated", "actual")]
        note = "Mean MW are over the hours and units for which both are known."
    blocks: list[Block] = [*_stack(findings), Table("Energy by fuel", fuels, columns, note)]
    if fuels["fuel"].tolist() == [NO_FUEL]:
        blocks = [Paragraph(f"The units made {whole(fuels['mwh'].sum())} MWh. The inputs name no fuels.")]
    if score := findings.actuals.get("dispatch"):
        columns = [
            Column("unit", "Unit", text),
            Column("fuel", "Fuel", text),
            Column("mean_simulated", "Simulated", tenths),
            Column("mean_published", "Actual", tenths),
            Column("mae", "MAE", tenths),
            Column("bias", "Bias", lambda value: wording.number(value, 1, signed=True)),
            Column("rmse", "RMSE", tenths),
            Column("correlation", "Corr."),
        ]
        actual = findings.study.actual
        hourly, own = fine_percent(score["hourly_error_share"]), fine_percent(score["error_share"])
        note = f"Summed over units, errors are {hourly} of {actual} by the hour"
        if score["period_minutes"] < 60:
            note += f", and {own} by the {score['period_minutes']:g} minutes of this table"
        if unmatched := score["units_without_actual"]:
            note += f". Left out for lack of {actual}: {wording.count(unmatched, 'unit')}"
        title = f"Dispatch against {actual} in MW, the worst units first"
        blocks.append(Table(title, findings.tables["dispatch_errors"], columns, f"{note}."))
    return Section("Generation", blocks)


def _stack(findings: Findings) -> list[Block]:
    table, most = findings.generation, len(charts.PALETTE)
    if len(table) < 2 or list(table.columns) == [NO_FUEL]:
        return []
    table = table.loc[:, table.abs().max() > 1e-6].asfreq("h")
    if table.shape[1] > most:
        table = pd.concat(
            [table.iloc[:, : most - 1], table.iloc[:, most - 1 :].sum(axis=1).rename("all others")], axis=1
        )
    if table.empty:
        return []
    thinned = [charts.thinned(table.iloc[:, position]) for position in range(table.shape[1])]
    colours = _fuel_colours([str(fuel) for fuel in table.columns])
    svg = charts.stacked(
        pd.concat([each for each, _ in thinned], axis=1), colours, findings.study.synthetic, "MW"
    )
    title = f"Simulated generation by fuel, {thinned[0][1] or 'hourly'} means"
    return [Chart(title, svg, list(zip(map(str, table.columns), colours, strict=True)))]


def _fuel_colours(fuels: list[str]) -> list[str]:
    """A known fuel has the same colour in every report. No two share one."""
    chosen: dict[str, str] = {}
    for pattern, colour in zip(_FUELS, charts.PALETTE, strict=True):
        for fuel in [fuel for fuel in fuels if fuel not in chosen and re.search(pattern, fuel, re.I)][:1]:
            chosen[fuel] = colour
    spare = (colour for colour in charts.PALETTE if colour not in chosen.values())
    return [chosen.get(fuel) or next(spare) for fuel in fuels]


def reserves(findings: Findings) -> Section:
    names = [Column("zone", "Zone", text), Column("product", "Product", text)]
    blocks: list[Block] = []
    if not (table := findings.tables["reserves"]).empty:
        columns = [*names, Column("mean_price", "Mean"), Column("max_price", "Highest")]
        blocks.append(Table("Reserve prices", table, columns))
    if score := findings.actuals.get("reserve_prices"):
        if score["n"]:
            note = (
                f"Over all products, MAE is {wording.number(score['mae'])} and bias {signed(score['bias'])}."
            )
            table = findings.tables["reserve_prices_errors"]
            blocks.append(Table("Against the published reserve prices", table, [*names, *STATISTICS], note))
        else:
            blocks.append(
                Paragraph("No published reserve price matches a simulated one in zone, product and time.")
            )
    return Section("Reserves", blocks)


def violations(findings: Findings) -> Section:
    table = findings.tables["violations"]
    if table.empty:
        none = Paragraph("None: there was no shortage, and no ramp or other rule gave way.")
        return Section("Violations", [none] if findings.system["intervals"] else [])
    columns = [
        Column("meaning", "What gave way", text),
        Column("name", "Where", text),
        Column("hours", "Hours", tenths),
        Column("mwh", "MWh", tenths),
        Column("max_mw", "Largest, MW", tenths),
        Column("first", "First", stamp),
        Column("last", "Last", stamp),
    ]
    blocks = [Table("Shortages, and rules that gave way", table, columns)]
    if len(table) > blocks[0].shown:  # so that many small ramps hide no shortage
        kinds = table.groupby("meaning", as_index=False, sort=False).agg(
            places=("name", "size"),
            mwh=("mwh", "sum"),
            max_mw=("max_mw", "max"),
            first=("first", "min"),
            last=("last", "max"),
        )
        blocks.insert(
            0, Table("By kind", kinds, [columns[0], Column("places", "Places", whole), *columns[3:]])
        )
    return Section("Violations", blocks)
