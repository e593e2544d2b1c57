"""The page that sets runs side by side."""

from itertools import cycle

import pandas as pd

from reports.compare.scores import Scores
from reports.output import wording
from reports.output.wording import dollars, signed, text, whole
from reports.page import charts
from reports.page.blocks import Block, Chart, Column, Figure, Page, Paragraph, Section, Table
from reports.sections.accuracy import STATISTICS

_MOST_FIGURES = 6


def comparison_page(scores: Scores, differences: pd.DataFrame, verdict: list[str], synthetic: bool) -> Page:
    summary, times = scores.summary, scores.by_period.index
    key, label = ("mae", "mean absolute error") if summary["n"].any() else ("mean_price", "mean price")
    figures = [
        Figure(dollars(row[key]), row["run"], label) for row in summary.head(_MOST_FIGURES).to_dict("records")
    ]
    sections = [
        Section("Errors", _errors(scores, synthetic) if summary["n"].any() else []),
        Section("Prices", _prices(scores, synthetic)),
        Section("What differs", [_differences(differences)]),
    ]
    subtitle = f"{wording.days(times[0], times[-1])} · the baseline is {summary['run'].iloc[0]}"
    return Page(f"Comparison of {len(summary)} runs", subtitle, synthetic, verdict, figures, [], sections)


def _chart(title: str, table: pd.DataFrame, synthetic: bool) -> list[Block]:
    if len(table) < 2:
        return []
    legend = list(zip(map(str, table.columns), cycle(charts.PALETTE)))
    thinned = [charts.thinned(table[name]) for name, _ in legend]
    lines = [(series, colour) for (series, _), (_, colour) in zip(thinned, legend, strict=True)]
    svg, note = charts.over_time(lines, synthetic, paired=False)
    return [Chart(f"{title}, {thinned[0][1]} means" if thinned[0][1] else title, svg, legend, note)]


def _errors(scores: Scores, synthetic: bool) -> list[Block]:
    run, names = Column("run", "Run", text), list(scores.summary["run"])
    change = [
        run,
        Column("mae_change", "Change in MAE", signed),
        Column("better_days", "Days better", whole),
        Column("worse_days", "Days worse", whole),
        Column("p_value", "p-value", lambda value: wording.number(value, 3)),
        Column("verdict", "Verdict", text),
    ]
    note = "The p-value is how often a change so large would come about if each day's sign were a coin toss."
    daily = scores.by_day.pivot(index="day", columns="run", values="mae")[names]
    days = daily.set_axis(range(len(names)), axis=1).rename(columns=str).reset_index()
    day_columns = [
        Column("day", "Day", text),
        *(Column(str(place), name) for place, name in enumerate(names)),
    ]
    return [
        Table("On the common prices", scores.summary, [run, *STATISTICS]),
        Table("Against the baseline", scores.summary.iloc[1:], change, note),
        *_chart(
            "Mean absolute error by day", daily.set_axis(pd.to_datetime(daily.index, utc=True)), synthetic
        ),
        Table("Each day's mean absolute error", days, day_columns, shown=7),
    ]


def _prices(scores: Scores, synthetic: bool) -> list[Block]:
    columns = [
        Column("run", "Run", text),
        Column("mean_price", "Mean price"),
        Column("price_change", "Less the baseline's", signed),
        Column("price_distance", "Mean absolute difference"),
    ]
    table = Table("Simulated prices", scores.summary, columns)
    return [*_chart("Mean price across nodes", scores.by_period, synthetic), table]


def _differences(differences: pd.DataFrame) -> Block:
    if differences.empty:
        return Paragraph("The configs, input files and versions are the same.")
    columns = [Column(str(place), str(name), text) for place, name in enumerate(differences.columns)]
    frame = differences.set_axis([column.key for column in columns], axis=1).reset_index()
    note = "An input file is shown by the start of its SHA-256."
    return Table(
        "Config keys, input files and versions", frame, [Column("key", "Key", text), *columns], note, 25
    )
