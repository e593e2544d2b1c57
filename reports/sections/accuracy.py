"""Where and when the errors are."""

import pandas as pd

from reports.findings import Findings, MarketFindings
from reports.output import wording
from reports.output.wording import fine_percent, percent, signed, stamp, text, whole
from reports.page import charts
from reports.page.blocks import Block, Chart, Column, Section, Table
from reports.study import Study

STATISTICS = (
    Column("n", "Prices", whole),
    Column("mae", "MAE"),
    Column("bias", "Bias", signed),
    Column("rmse", "RMSE"),
    Column("median", "Median"),
    Column("p95", "95th pct."),
    Column("correlation", "Corr."),
    Column("within_1", lambda: f"Within {wording.dollars(1, 0)}", fine_percent),
    Column("within_5", lambda: f"Within {wording.dollars(5, 0)}", fine_percent),
)
_NODE = Column("node", "Node", text)
_MEANS = (Column("mean_simulated", "Simulated"), Column("mean_published", "Published"))
_WORST_PERIODS = 100


def errors(findings: Findings) -> Section:
    study, market = findings.study, findings.prices
    if not market.scored:
        return Section("Errors", [])
    tables = market.scores.tables
    worst = {
        name: tables[name].sort_values("mae", ascending=False, kind="stable")
        for name in ("by_node", "by_day", "by_hour")
    }
    hours = worst["by_hour"].assign(hour=worst["by_hour"]["hour"].map("{:02d}:00".format))
    blocks: list[Block] = [
        *brief(study, market),
        Table(
            "Spreads", tables["spreads"], [_NODE, Column("minus", "Minus", text), *_MEANS, *STATISTICS[1:]]
        ),
        _events(study, market),
    ]
    if market.exact:  # nothing is worst
        return Section("Errors", blocks)
    if len(tables["by_node"]) > len(tables["by_hub"]):
        blocks.append(Table("Nodes, the worst first", worst["by_node"], [_NODE, *STATISTICS]))
    blocks += [
        _worst_periods(market),
        Table("Days, the worst first", worst["by_day"], [Column("day", "Day", text), *STATISTICS], shown=5),
        Table(
            "Hours of the day, the worst first", hours, [Column("hour", "From", text), *STATISTICS], shown=5
        ),
    ]
    return Section("Errors", blocks)


def brief(study: Study, market: MarketFindings) -> list[Block]:
    hubs = Table("Hubs", market.scores.tables["by_hub"], [_NODE, *_MEANS, *STATISTICS[1:]])
    return [*_heat_map(study, market), _overall(market), hubs]


def _heat_map(study: Study, market: MarketFindings) -> list[Block]:
    periods = market.scores.periods
    totals = pd.DataFrame({"n": periods["n"], "error": periods["n"] * periods["mae"]})
    sums = totals.groupby([periods["time"].dt.hour, periods["time"].dt.date]).sum()
    table = (sums["error"] / sums["n"]).unstack().reindex(range(24))
    if table.count().sum() < 2 or table.max().max() < 0.005:
        return []
    svg, legend = charts.heat_map(table, study.synthetic)
    note = "White hours were not scored." if table.isna().any(axis=None) else ""
    return [Chart("Mean absolute error by day and hour", svg, legend, note)]


def _overall(market: MarketFindings) -> Table:
    summary, weighted = market.scores.summary, market.scores.summary["load_weighted"]
    rows = {
        "All prices": summary["lmp"],
        **({f"Weighted by {weighted['weights']}": weighted} if weighted else {}),
        **{row["hours"].capitalize(): row for row in market.scores.tables["by_peak"].to_dict("records")},
        **{f"{name.capitalize()} component": row for name, row in summary["components"].items()},
    }
    note = "The median and the 95th percentile are of the absolute error."
    if (stride := summary["matching"]["quantiles_from_one_in"]) > 1:
        note += f" They come from an even sample of one price in {stride}; all else uses every price."
    frame = pd.DataFrame([{**row, "scored": name} for name, row in rows.items()])
    return Table("Overall", frame, [Column("scored", "Scored", text), *STATISTICS], note)


def _events(study: Study, market: MarketFindings) -> Table:
    lmp, fields = market.scores.summary["lmp"], ("simulated", "published", "precision", "recall")
    names = {"spike": f"At or above {wording.dollars(study.options.spike_price)}", "negative": "Below zero"}
    frame = pd.DataFrame(
        [{"event": name, **{f: lmp[f"{key}_{f}"] for f in fields}} for key, name in names.items()]
    )
    columns = [
        Column("event", "Prices", text),
        *(Column(name, name.capitalize(), whole) for name in fields[:2]),
        *(Column(name, name.capitalize(), percent) for name in fields[2:]),
    ]
    note = (
        "Precision is the share of those simulated that happened. "
        "Recall is the share of those published that were simulated."
    )
    return Table("Spikes and negative prices", frame, columns, note)


def _worst_periods(market: MarketFindings) -> Table:
    periods = market.scores.periods
    columns = [
        Column("time", "Start", stamp),
        Column("mae", "MAE"),
        Column("bias", "Bias", signed),
        Column("worst_node", "Worst node", text),
        Column("worst_simulated", "Simulated there"),
        Column("worst_published", "Published there"),
    ]
    worst = periods[periods["n"] > 0].nlargest(_WORST_PERIODS, "mae")
    return Table("The worst intervals", worst, columns, "Click a row to explore that interval.", opens=True)
