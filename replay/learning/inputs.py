"""What was learnt, as the input tables that the ordinary engine reads.

Each published node becomes a bus, and so does each unit. Load and interchange stay at the regions' buses. A
constraint becomes a flowgate with a term for every bus.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import timedelta
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from replay.arrays import Floats
from replay.config.learn import Window
from replay.config.market import Market
from replay.errors import DayError, InputError, some
from replay.learning.published import label
from replay.network.building import bus_table
from replay.results.learned import KEPT, UNIT_BUS, Learned
from replay.store import Store
from replay.store.layout import ALWAYS, TYPES
from replay.tables import TABLES

_KEY = ["constraint", "contingency"]
_FIXED_LOSSES = "fixed losses"  # the bus at which they are drawn
_NEGLIGIBLE = 1e-6


class Overlaid(Store):
    """A store with other rows for all times in some tables. Their timed rows stay only in `timed`."""

    def __init__(self, store: Store, tables: Mapping[str, pd.DataFrame], timed: tuple[str, ...] = ()) -> None:
        super().__init__(store.folder, store.inputs)
        self._store, self._timed = store, timed
        self._own = {table: _as_stored(table, frame) for table, frame in tables.items()}

    def has(self, table: str) -> bool:
        return bool(self.pieces(table))

    def period(self, table: str) -> timedelta:
        return self._store.period(table)

    def files_of(self, table: str) -> list[str]:
        return self._store.files_of(table)

    def pieces(self, table: str) -> dict[str, list[str]]:
        given = self._store.pieces(table)
        if table not in self._own:
            return given
        timed = {day: files for day, files in given.items() if day != ALWAYS and table in self._timed}
        return timed | ({ALWAYS: []} if len(self._own[table]) else {})

    def day(self, table: str, day: str, columns: list[str]) -> pa.Table:
        if table in self._own and day == ALWAYS:
            return self._own[table].select(columns)
        return self._store.day(table, day, columns)

    def distinct(self, table: str, column: str) -> list[str]:
        if table not in self._own:
            return self._store.distinct(table, column)
        own = self._own[table][column].unique().drop_null().to_pylist()
        return sorted({*own, *(self._store.distinct(table, column) if table in self._timed else ())})

    def origin(self, table: str, /, **key: Any) -> str:
        return self._store.origin(table, **key)


def _as_stored(table: str, frame: pd.DataFrame) -> pa.Table:
    columns = {}
    for column in TABLES[table].columns:
        kind = TYPES[column.type]
        given = column.name in frame and frame[column.name].notna().any()
        values = pa.array(frame[column.name], kind) if given else pa.nulls(len(frame), kind)
        columns[column.name] = (
            values if column.default is None else values.fill_null(pa.scalar(column.default, kind))
        )
    return pa.table(columns)


def copper_plate(store: Store) -> Store:
    """The same market with one price."""
    return Overlaid(store, dict.fromkeys(("flowgates", "flowgate_terms", "loss_factors"), pd.DataFrame()))


@dataclass(frozen=True)
class LearntInputs:
    store: Store
    names: dict[str, tuple[str, str]]  # each learnt flowgate's constraint and contingency
    notes: list[str]


def learnt_inputs(store: Store, learned: Learned, window: Window, market: Market) -> LearntInputs:
    facts = learned.facts(window)
    if not facts:
        raise InputError(f"{learned.run_folder} has not learnt from {window}. Run `replay run` again.")
    if "error" in facts:
        raise DayError(facts["error"])
    if "trial_mae" not in facts:
        raise DayError(
            f"The units cannot be placed: no day from {window} has offers, loads and actual_output beside "
            "its prices. Add them, or change [learn]. `replay learn` gives the shift factors without them."
        )
    notes, losses = list[str](), market.losses != "none" or bool(market.change)
    at_nodes, at_units = learned.read("loss_factors", window), learned.read("unit_locations", window)
    regions, units = bus_table(store), store.read("units")
    placed = units["unit"].isin(at_units["unit"])
    unit_buses = pd.Series(units["bus"][placed].to_numpy(), UNIT_BUS + units["unit"][placed])
    node_buses = _node_buses(store, at_nodes, regions.index, units["bus"].mode()[0], notes)
    region_of = pd.concat([unit_buses, node_buses])
    if len(clash := region_of.index[region_of.index.duplicated() | region_of.index.isin(regions.index)]):
        raise InputError(
            f"learn: a unit's own bus would be called '{clash[0]}', as a node is. Rename the node."
        )

    limits = learned.read("limits", window).set_index(_KEY)
    limits = limits[limits["status"] == KEPT]
    names = {label(*name): name for name in limits.index}
    if taken := sorted(names.keys() & set(store.distinct("flowgates", "flowgate"))):
        notes.append(
            f"The flowgates table has these too, so what was learnt of them is not used: {some(taken)}."
        )
        limits = limits.drop([names.pop(name) for name in taken])
    own_terms, nodes = store.read("flowgate_terms"), store.read("nodes")
    inherited = own_terms.merge(region_of.rename("bus").rename_axis("new").reset_index(), on="bus")
    tables = {
        "buses": _buses(regions, region_of),
        "units": units.assign(bus=units["bus"].mask(placed, UNIT_BUS + units["unit"])),
        "nodes": pd.concat([nodes[~nodes["node"].isin(node_buses.index)], _hubs(nodes, node_buses.index)]),
        "flowgates": _joined(_for_all_times(store, "flowgates"), _flowgates(limits)),
        "flowgate_terms": _joined(
            own_terms, inherited.assign(bus=inherited["new"]), _terms(learned, window, limits, regions.index)
        ),
        "loss_factors": pd.DataFrame(),
    }
    if losses and facts["has_losses"]:
        by_node = at_nodes.set_index("node")["factor"]
        by_unit = at_units.groupby(UNIT_BUS + at_units["unit"])["loss_factor"].first()
        factors = pd.concat([pd.Series(facts["region_loss_factors"]), by_node, by_unit])
        factors = factors.groupby(level=0).first().reindex(tables["buses"]["bus"]).dropna()
        tables["loss_factors"] = factors.rename("factor").rename_axis("bus").reset_index()
        kinds = sorted({"actual", *store.distinct("interchange", "kind")})
        fixed = pd.DataFrame({"bus": _FIXED_LOSSES, "mw": -facts["fixed_losses_mw"], "kind": kinds})
        tables["interchange"] = _joined(_for_all_times(store, "interchange"), fixed)
        tables["buses"] = _joined(
            tables["buses"], tables["buses"].tail(1).assign(bus=_FIXED_LOSSES, load_mw=0.0)
        )
    if losses and store.has("loss_factors"):
        notes.append("The loss_factors table is not used: losses are learnt from the published prices.")
    return LearntInputs(Overlaid(store, tables, timed=("flowgates", "interchange")), names, notes)


def _joined(*frames: pd.DataFrame) -> pd.DataFrame:
    return pd.concat([frame.dropna(axis=1, how="all") for frame in frames], ignore_index=True)


def _for_all_times(store: Store, table: str) -> pd.DataFrame:
    frame: pd.DataFrame = store.day(table, ALWAYS, TABLES[table].names).to_pandas()
    return frame


def _node_buses(
    store: Store, at_nodes: pd.DataFrame, regions: "pd.Index[str]", usual: str, notes: list[str]
) -> "pd.Series[str]":
    """The region of each published node: by the nodes table, or else by the units near it."""
    given = store.read("nodes").sort_values("weight").groupby("node")["bus"].last()
    learnt = at_nodes.set_index("node")["region"]
    names = pd.Index(sorted({*store.distinct("published_prices", "node"), *learnt.index} - set(regions)))
    if len(new := names.difference(learnt.index)):
        notes.append(
            f"Nodes with no price on the learning days get no learnt congestion or loss: {some(new)}."
        )
    return given.reindex(names).combine_first(learnt.reindex(names)).fillna(usual)


def _hubs(nodes: pd.DataFrame, own_buses: "pd.Index[str]") -> pd.DataFrame:
    hubs = nodes["node"][nodes["node"].isin(own_buses)].unique()
    return pd.DataFrame({"node": hubs, "bus": hubs, "weight": 1.0})


def _buses(regions: pd.DataFrame, region_of: "pd.Series[str]") -> pd.DataFrame:
    """An area's load must stay where it was, though the area gains buses."""
    unloaded = regions.groupby("area", dropna=False)["load_mw"].transform("sum") == 0
    new = pd.DataFrame({"bus": region_of.index, "area": regions["area"].reindex(region_of).to_numpy()})
    return _joined(
        regions.assign(load_mw=regions["load_mw"].mask(unloaded, 1)).rename_axis("bus").reset_index(), new
    )


def _flowgates(limits: pd.DataFrame) -> pd.DataFrame:
    """A penalty's first step is a share of the limit, so no limit may be just 0."""
    first = limits["step1_from_mw"].to_numpy()
    limit: Floats = np.where(np.abs(first) < _NEGLIGIBLE, _NEGLIGIBLE, first)
    return pd.DataFrame(
        {
            "flowgate": [label(*name) for name in limits.index],
            "max_mw": limit,
            "step1_pct": 100 + 100 * (limits["step2_from_mw"].to_numpy() - first) / np.abs(limit),
            "step1_price": limits["step1_price"].to_numpy(),
            "step2_price": limits["step2_price"].to_numpy(),
        }
    )


def _terms(learned: Learned, window: Window, limits: pd.DataFrame, regions: "pd.Index[str]") -> pd.DataFrame:
    gates = limits.reset_index()[_KEY].assign(flowgate=[label(*name) for name in limits.index])
    at_nodes, at_units, at_regions = (
        learned.read(table, window).merge(gates, on=_KEY)
        for table in ("shift_factors", "unit_factors", "region_factors")
    )
    at_nodes = at_nodes[~at_nodes["node"].isin(regions)]
    terms = _joined(
        at_nodes.assign(bus=at_nodes["node"]),
        at_units.assign(bus=UNIT_BUS + at_units["unit"]),
        at_regions.assign(bus=at_regions["region"]),
    )
    return terms.reindex(columns=["flowgate", "bus", "factor"])
