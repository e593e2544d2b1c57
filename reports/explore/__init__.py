"""What the page holds for a reader to explore. Each kind of thing has a budget, so the page stays small."""

from typing import Any

import numpy as np
import pandas as pd

from reports.explore import listings, snapshots
from reports.explore.drawing import MOST_BUSES, draw, node_places
from reports.findings import Findings
from reports.output.wording import whole
from reports.page.packing import pack, pack_clock, pack_frame
from reports.scoring.grid import Grid
from reports.scoring.hubs import PriceSeries
from reports.scoring.prices import COMPONENTS

MOST_SERIES_BYTES = 3_500_000
_MOST_IN_FULL = {"error": 10, "shadow_price": 4, "energy_price": 4}


def explore(findings: Findings) -> tuple[dict[str, Any], list[str]]:
    """The data for templates/explorer.js, and sentences on what it leaves out."""
    study, market = findings.study, findings.prices
    matching, nodes = market.matching, market.matching.simulated_nodes
    grid = matching.grid if matching.nodes else Grid.common(study.backtest, [matching.simulated])
    periods, measure = _periods(findings, grid)
    ranked = periods[measure].dropna().sort_values(ascending=False, kind="stable").index.to_numpy()
    tables, listed = listings.listings(study, grid, ranked)
    charted, series = _series(market.charted)
    places = pd.Index(nodes).get_indexer(pd.Index(charted))
    notable = ranked[
        : max(int((periods[measure].abs() >= 0.005).sum()), 1)
    ]  # nothing is "worst" with no error
    in_full = snapshots.choose(
        ranked if measure == "energy_price" else notable, grid.count, len(nodes), _MOST_IN_FULL[measure]
    )
    drawing = draw(study)
    data = {
        "clock": pack_clock(grid.times),
        "seconds": grid.seconds,
        "intervals": grid.seconds // study.interval,
        "measure": measure,
        "scored": market.scored,
        "loss_removed": matching.loss_removed,
        "periods": pack_frame(periods.assign(listed=listed)),
        "nodes": nodes,
        "charted": pack(places, 0),
        "series_clock": pack_clock(market.charted[0].prices.index),
        "series_seconds": market.charted[0].seconds,
        "series": series,
        "listings": {name: pack_frame(table) for name, table in tables.items()},
        "leads": pack_frame(_leads(market.diagnosis.hours, grid)),
        "snapshots": snapshots.snapshots(matching, grid, in_full, places),
        "network": drawing
        and {
            "buses": drawing.buses.tolist(),
            "x": pack(drawing.points.real, 5),
            "y": pack(drawing.points.imag, 5),
            "lines": drawing.lines,
            "ends": pack(drawing.ends.T, 0),
            "flowgates": list(drawing.flowgates.items()),
            "places": pack(node_places(study, drawing, nodes, set(matching.nodes)), 0),
            "note": drawing.note,
        },
    }
    notes = []
    if len(charted) < len(nodes):
        kind = "worst" if market.scored else "most congested"
        notes.append(
            f"{whole(len(charted))} of the {whole(len(nodes))} nodes are followed through time: hubs and the "
            f"{kind}. To have others, name them in report.hubs."
        )
    if market.charted[0].seconds > grid.seconds:
        notes.append("Their charts show hourly means.")
    if listed.sum() < len(ranked):
        notes.append(
            f"Constraints and marginal units are listed for the top {whole(listed.sum())} of the "
            f"{whole(len(ranked))} intervals."
        )
    if len(in_full) < len(ranked):
        notes.append(f"Only the {len(in_full)} numbered intervals hold every node's price, in its parts.")
    if not drawing and study.has("branches"):
        notes.append(f"A network of over {whole(MOST_BUSES)} buses is not drawn.")
    return data, notes


def _series(charted: list[PriceSeries]) -> tuple[list[str], dict[str, Any]]:
    """As many of the nodes as fit, and their prices by side. Restless prices take more room."""
    nodes = list(dict.fromkeys(each.node for each in charted))
    sides: dict[str, list[Any]] = {}
    for each in charted:
        sides.setdefault(each.side, []).append(each.prices.to_numpy())
    while True:
        packed = {side: pack(prices[: len(nodes)]) for side, prices in sides.items()}
        size = sum(len(each["packed"]) for each in packed.values())
        if size <= MOST_SERIES_BYTES or len(nodes) == 1:
            return nodes, packed
        nodes = nodes[: max(1, int(0.95 * len(nodes) * MOST_SERIES_BYTES / size))]


def _periods(findings: Findings, grid: Grid) -> tuple[pd.DataFrame, str]:
    """A row for each period, and the column that says which are worth a look."""
    study, market = findings.study, findings.prices
    periods = study.frame(
        f"""SELECT {grid.period_of_time} AS period, avg(load_mw) AS load_mw,
            avg(energy_price) AS energy_price, avg(coalesce(shadow_price, 0)) AS shadow_price
        FROM system LEFT JOIN (SELECT time, sum(shadow_price) AS shadow_price FROM constraints GROUP BY 1)
        USING (time) GROUP BY 1"""
    )
    periods = periods.set_index("period").reindex(range(grid.count)).astype(float)
    without_error = "shadow_price" if periods["shadow_price"].max() > 0 else "energy_price"
    if not market.scored:
        return periods, without_error
    scores = market.scores.periods
    columns = ["n", "bias", "worst_node", "worst_simulated", "worst_published"]
    parts = {f"{name}_error": scores[f"{name}_mae"] for name in COMPONENTS if not market.components_cancel}
    exact = (scores["worst_simulated"] - scores["worst_published"]).abs() <= 0.01 + 1e-6
    periods = periods.join(scores[columns]).assign(error=scores["mae"], exact=exact, **parts)
    return periods, without_error if market.exact and findings.system["intervals"] else "error"


def _leads(hours: pd.DataFrame, grid: Grid) -> pd.DataFrame:
    """The diagnosis's findings, each with its first period and the number that it lasts."""
    hours = hours.sort_values(["time", "share"], ascending=[True, False], kind="stable")
    return pd.DataFrame(
        {
            "period": grid.times.get_indexer(pd.Index(hours["time"])),
            "periods": np.rint(hours["hours"].to_numpy(float) * 3600 / grid.seconds).astype(int),
            "name": hours["constraint"].to_numpy(),
            **{name: hours[name].to_numpy() for name in ("contingency", "finding", "as_if_out")},
            "main": (hours["share"] >= hours.groupby("time")["share"].transform("max") / 3).to_numpy(bool),
            "simulated": hours["simulated_shadow_price"].to_numpy(float),
            "implied": hours["implied_shadow_price"].to_numpy(float),
        }
    )
