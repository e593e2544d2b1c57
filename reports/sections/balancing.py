"""Area control error, swings of load and farms, what balancing costs a farm, and both markets' prices."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from replay.balancing.control import CPS1_PASS, CPS2_PASS
from replay.balancing.statistics import HIGH_PRICE, LOW_PRICE
from reports.findings import Findings
from reports.findings.balancing import FRAMES, Balancing, is_wanted
from reports.output.wording import (
    count,
    currency,
    dollars,
    fine_percent,
    number,
    per_mwh,
    tenths,
    text,
    whole,
)
from reports.page import balancing_charts, charts
from reports.page.blocks import Block, Chart, Column, Facts, Paragraph, Section, Table
from reports.sections.addition import Addition
from reports.study import opened

_SCHEDULES = {
    "awards": "its day-ahead award",
    "last-hour": "its mean output in the hour before",
    "true": "its true mean output in each hour",
}
_IN_METRICS = ("control_by_month", "swing_sizes", "price_statistics", "load_forecast_errors")
_MOST_SPLITS = 2


def balancing(findings: Findings) -> Addition:
    if not is_wanted(findings.study.run):
        return Addition(tables=dict.fromkeys(FRAMES, pd.DataFrame()))
    with opened(findings.study.run, as_stored=True) as study:
        found = Balancing(study)
    blocks = [block for part in (_control, _swings, _farms, _prices, _forecast) for block in part(found)]
    blocks += [Paragraph(note, "note") for note in found.notes]
    metrics = {name: found.frames[name] for name in _IN_METRICS} | {
        "control": _whole_period(found),
        "price_slope": found.farms.slope,
        "farm_costs": found.farms.costs.select_dtypes("number").sum(min_count=1).to_dict(),
        "notes": found.notes,
    }
    return Addition([Section("Balancing", blocks)], {"balancing": metrics}, found.frames)


def _whole_period(found: Balancing) -> dict[str, float]:
    scores = found.control.scores("all").drop(columns="span").iloc[0] if found.control else pd.Series()
    return {str(name): value for name, value in scores.items()}


def _score(value: float) -> str:
    return "" if np.isnan(value) else f"{tenths(value)}%"


def _control(found: Balancing) -> Iterator[Block]:
    if not (control := found.control):
        return
    scores = _whole_period(found)
    said = [f"Area control error is {tenths(scores['mean_absolute_ace_mw'])} MW on average, either way."]
    for name, least, span in (("cps1", CPS1_PASS, "12 months"), ("cps2", CPS2_PASS, "a month")):
        if not np.isnan(scores[name]):
            said.append(f"{name.upper()} is {_score(scores[name])}, where {least}% over {span} passes.")
    yield Paragraph(" ".join(said))
    if len(control.periods) > 1:
        svg, legend = balancing_charts.control_error(control.periods, found.study.synthetic)
        yield Chart("Area control error, ten-minute means", svg, legend, "Above 0, the area made too much.")
    columns = [
        Column("mean_ace_mw", "Mean error, MW", tenths),
        Column("mean_absolute_ace_mw", "Either way", tenths),
        Column("cps1", "CPS1", _score),
        Column("periods", "Ten-minute periods", whole),
        Column("violations", "Beyond L10", whole),
        Column("cps2", "CPS2", _score),
    ]
    for span in ("month", "day"):
        if len(table := found.frames[f"control_by_{span}"]) > (span == "month"):
            yield Table(f"Control, by {span}", table, [Column(span, span.title(), text), *columns], shown=5)


def _swings(found: Balancing) -> Iterator[Block]:
    colours = {"following_mw": charts.SIMULATED, "regulation_mw": charts.PUBLISHED}
    legend = list(zip(("Load following", "Regulation"), colours.values(), strict=True))
    largest = sorted(found.splits.items(), key=lambda each: -each[1]["mw"].mean())
    for name, parts in largest[:_MOST_SPLITS]:
        days = pd.DatetimeIndex(parts.index).date
        if (spreads := parts["regulation_mw"].groupby(days).std()).notna().any():
            shown = parts[days == spreads.idxmax()]
            lines = [(shown[part], colour) for part, colour in colours.items()]
            svg, note = charts.over_time(lines, found.study.synthetic, "MW", paired=False)
            yield Chart(f"{name}, around each hour's mean, on the roughest day", svg, legend, note)
    columns = [
        Column("series", "Series", text),
        Column("mean_mw", "Mean", tenths),
        Column("regulation_sd_mw", "Regulation: standard deviation", tenths),
        Column("regulation_most_mw", "Most", tenths),
        Column("following_mean_mw", "Load following: range in an hour", tenths),
        Column("following_most_mw", "Widest", tenths),
    ]
    note = (
        f"Load following is the {found.rules.regulation_minutes}-minute rolling mean, less the hour's mean. "
        "Regulation is what moves faster than that."
    )
    yield Table("Regulation and load following, in MW", found.frames["swing_sizes"], columns, note)


def _farms(found: Balancing) -> Iterator[Block]:
    costs = found.farms.costs
    if costs.empty:
        return
    sums = costs.select_dtypes("number").sum(min_count=1)

    def cost(name: str) -> str:
        each = f" ({dollars(sums[name] / sums['mwh'])}/MWh)" if sums["mwh"] > 0 else ""
        return f"{dollars(sums[name], 0)}{each}"

    said = f"Balancing costs {count(len(costs), 'farm')} {cost('settled_cost')} at the run's prices. "
    said += f"It would cost {cost('ignored_cost')} if the operator ignored what a farm does"
    if not np.isnan(found.farms.slope):
        said += f", and {cost('offset_cost')} if it offset every MW, with the price moving by "
        said += f"{dollars(100 * found.farms.slope)} for each 100 MW"
    yield Paragraph(f"{said}.")
    columns = [
        Column("unit", "Farm", text),
        Column("fuel", "Fuel", text),
        Column("mwh", "MWh", whole),
        Column("missed_mwh", "Off schedule, MWh", whole),
        Column("value", "At the hourly price", whole),
        Column("settled_cost", "Cost: as settled", whole),
        Column("ignored_cost", "If ignored", whole),
        Column("offset_cost", "If offset in full", whole),
        Column("swing_cost", "Of that, swings", whole),
    ]
    note = f"A farm's schedule is {_SCHEDULES[found.farms.schedule]}. A cost below 0 is a gain."
    yield Table(f"What balancing costs each farm, in {currency()}", costs, columns, note, shown=5)


def _prices(found: Balancing) -> Iterator[Block]:
    paired = ((key, prices.dropna()) for key, prices in found.prices.items())
    for (node, side), prices in [each for each in paired if len(each[1]) > 1][:1]:
        colours = {"real-time": charts.SIMULATED, "day-ahead": charts.PALETTE[2]}
        lines = [(prices[market], colour) for market, colour in colours.items()]
        svg, note = charts.duration(lines, found.study.synthetic)
        legend = list(zip(("Real time", "Day ahead"), colours.values(), strict=True))
        yield Chart(f"{side.title()} hourly prices at {node}, in order", svg, legend, note, wide=False)
    if len(found.forecast) > 1 and found.forecast["error_mw"].round(3).any():
        svg = balancing_charts.by_hour_of_day(found.forecast["error_mw"], found.study.synthetic)
        legend = [("Mean", charts.SIMULATED), ("Four days in five", balancing_charts.BAND)]
        yield Chart(
            "Load forecast less actual load", svg, legend[: 1 + (len(found.forecast) > 25)], wide=False
        )
    columns = [
        Column("node", "Node", text),
        Column("side", "Prices", text),
        Column("market", "Market", text),
        Column("hours", "Hours", whole),
        Column("mean", "Mean"),
        Column("highest", "Highest"),
        Column("lowest", "Lowest"),
        Column("sd", "Standard deviation"),
        Column("correlation", "Correlation", lambda value: "" if np.isnan(value) else number(value)),
        Column("share_low", f"Under {dollars(LOW_PRICE, 0)}", fine_percent),
        Column("share_high", f"Over {dollars(HIGH_PRICE, 0)}", fine_percent),
    ]
    note = "Where both markets have prices, they are compared over the hours that both have."
    yield Table(
        f"Hourly prices by market, in {per_mwh()}", found.frames["price_statistics"], columns, note, shown=8
    )


def _forecast(found: Balancing) -> Iterator[Block]:
    for _, errors in found.frames["load_forecast_errors"].iterrows():
        facts = [
            (
                "Load forecast's miss",
                f"{tenths(errors['mae_mw'])} MW ({fine_percent(errors['mape'])}) on average, "
                f"over {count(errors['hours'], 'hour')}",
            ),
            ("Its bias", f"{number(errors['bias_mw'], 1, signed=True)} MW"),
            (
                "At worst",
                f"{tenths(errors['most_over_mw'])} MW over, {tenths(errors['most_under_mw'])} under",
            ),
        ]
        if not np.isnan(correlation := errors["spread_correlation"]):
            facts.append(("Correlation with the spread", number(correlation)))
        yield Facts(facts)
