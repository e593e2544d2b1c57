"""The network as points and lines."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from replay.arrays import Ints
from reports.explore.layout import Points, among_neighbours, lay_out
from reports.output.wording import whole
from reports.study import Study

MOST_BUSES = 100_000


@dataclass(frozen=True)
class Drawing:
    buses: "pd.Index[str]"
    points: Points  # within a square of side 1; NaN for a bus that has no place
    lines: list[str]  # branches, then links
    ends: Ints  # lines x (from, to)
    flowgates: dict[str, list[str]]  # the branches of each
    note: str


def draw(study: Study) -> Drawing | None:
    """None on a copper plate, or for a network too large to draw."""
    buses = study.frame(
        "SELECT bus, avg(longitude) AS x, avg(latitude) AS y FROM buses GROUP BY bus ORDER BY bus"
    )
    lines = pd.concat(
        study.frame(f"SELECT DISTINCT {name} AS name, from_bus, to_bus FROM {table} ORDER BY ALL")
        for table, name in (("branches", "branch"), ("links", "link"))
    )
    if lines.empty or not 0 < len(buses) <= MOST_BUSES:
        return None
    # A bus with no branch that stands for others, as node_buses has it, is drawn at them.
    riding = buses["bus"].isin(study.column("SELECT DISTINCT node FROM node_buses"))
    buses = buses[~riding | buses["bus"].isin([*lines["from_bus"], *lines["to_bus"]])]
    names = pd.Index(buses["bus"])
    ends = np.column_stack([names.get_indexer(pd.Index(lines[end])) for end in ("from_bus", "to_bus")])
    points, note = _placed(buses["x"].to_numpy(float) + 1j * buses["y"].to_numpy(float), ends)
    points -= np.nanmin(points.real) + 1j * np.nanmin(points.imag)
    points /= max(np.nanmax(points.real), np.nanmax(points.imag)) or 1
    terms = "SELECT flowgate, list(branch ORDER BY branch) FROM flowgate_terms WHERE branch NOT NULL"
    flowgates = dict(study.connection.execute(f"{terms} GROUP BY 1 ORDER BY 1").fetchall())
    return Drawing(names, points, lines["name"].tolist(), ends, flowgates, note)


def _placed(given: Points, ends: Ints) -> tuple[Points, str]:
    known = np.isfinite(given)
    if 2 * known.sum() < len(given) or len(np.unique(given[known])) < 2:
        cause = "too few buses have" if known.any() else "the buses have no"
        return lay_out(len(given), ends), f"This is a diagram and no map, as {cause} coordinates."
    if np.abs(given[known].imag).max() <= 90 and np.abs(given[known].real).max() <= 360:  # degrees
        given = given.real * np.cos(np.radians(given[known].imag.mean())) + 1j * given.imag
    points, note = among_neighbours(given, ends), "Buses lie at their coordinates."
    if guessed := np.isfinite(points).sum() - known.sum():
        note += f" Those that have none ({whole(guessed)}) lie beside their neighbours."
    if lost := np.isnan(points).sum():
        note += f" Those with no path to a bus that has any ({whole(lost)}) are left out."
    return points, note


def node_places(study: Study, drawing: Drawing, nodes: list[str], scored: set[str]) -> Ints:
    """The bus at which each node is drawn, or -1.

    A node that stands for buses lies at the heaviest, if it tells more than they do: they have no prices
    of their own, or it is scored and they are not.
    """
    places = drawing.buses.get_indexer(pd.Index(nodes))
    members = study.frame(
        """SELECT node, bus, weight FROM nodes
        UNION ALL SELECT node, bus, sum(share) FROM node_buses GROUP BY ALL ORDER BY 3 DESC, 2"""
    )
    told = members["bus"].isin(scored).where(members["node"].isin(scored), members["bus"].isin(nodes))
    heaviest = members[~members["node"].isin(members["node"][told])].drop_duplicates("node")
    at = heaviest.set_index("node")["bus"].reindex(nodes)
    return np.where(places >= 0, places, drawing.buses.get_indexer(pd.Index(at)))
