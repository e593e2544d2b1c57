"""Build the grid from the store's tables and the config."""

import numpy as np
import pandas as pd
from scipy import sparse

from replay.arrays import Ints, known
from replay.config.settings import Settings
from replay.errors import InputError, some, suggestion
from replay.network.borders import Borders, draw_borders
from replay.network.grid import Branches, Buses, Event, Grid, Links, Weighted, positions
from replay.store import Store

PENALTY_COLUMNS = ["step1_pct", "step1_price", "step2_price"]
MAX_CONTINGENCY_PAIRS = 2_000_000_000  # four bytes each
_STATE_TABLES = ("branch_states", "link_states", "node_buses")

_BUS_COLUMNS = {
    "units": ["bus"],
    "loads": ["bus"],
    "interchange": ["bus"],
    "nodes": ["bus"],
    "loss_factors": ["bus"],
    "flowgate_terms": ["bus"],
    "links": ["from_bus", "to_bus"],
    "bids": ["bus", "sink_bus"],
}


def build_grid(store: Store, settings: Settings) -> tuple[Grid, list[str]]:
    """Return the grid, and notes on what was left out of it."""
    all_branches = _rerated(store.read("branches").set_index("branch").sort_index(), settings)
    all_links = store.read("links").set_index("link").sort_index()
    all_buses = bus_table(store)
    kv = all_buses["base_kv"]
    all_branches["base_kv"] = np.fmax(
        all_branches["from_bus"].map(kv).astype(float), all_branches["to_bus"].map(kv).astype(float)
    )
    borders = draw_borders(all_buses, [all_branches, all_links], settings.market)
    notes = list(borders.notes)
    buses = _buses(borders, store)
    branches = _branches(borders.remaining(all_branches), buses, store, notes)
    links = borders.remaining(all_links)
    flowgates = _flowgates(store, buses, branches, notes)
    listed, flowgate_events = _listed(store, branches, settings), _flowgate_events(store, flowgates.names)
    named = set(flowgate_events)
    grid = Grid(
        buses,
        branches,
        Links(
            list(links.index),
            positions(links["from_bus"], buses.names),
            positions(links["to_bus"], buses.names),
            links["min_mw"].to_numpy(float),
            links["max_mw"].to_numpy(float),
        ),
        flowgates,
        _nodes(store, buses, notes),
        _contingencies(listed, branches, settings, notes),
        {name: event for name, event in listed.items() if event.monitors_branches or name in named},
        flowgate_events,
        copper_plate=all_branches.empty and (all_links.empty or settings.market.islands != "all"),
        changing=tuple(filter(store.has, _STATE_TABLES)),
    )
    return grid, notes


def bus_table(store: Store) -> pd.DataFrame:
    """The buses table. A copper plate also gets a bus for each bus or area that other tables name."""
    given = store.read("buses").set_index("bus")
    if store.has("branches"):
        return given.sort_index()
    area_of: dict[str, str | None] = {}
    if given.empty:
        for table, columns in _BUS_COLUMNS.items():
            for column in columns:
                area_of |= dict.fromkeys(store.distinct(table, column))
    # Beside given buses, load in an unknown area is a slip. Interchange there is only a neighbour's.
    for table in ("loads", "interchange") if given["area"].isna().all() else ("interchange",):
        area_of |= {area: area for area in set(store.distinct(table, "area")) - set(given["area"])}
    area = pd.Series(area_of, dtype=object)
    buses = given.reindex(given.index.union(area.index)).sort_index()
    buses["area"] = buses["area"].astype(object).where(buses["area"].notna(), area.reindex(buses.index))
    return buses.fillna({"load_mw": 0.0})


def _buses(borders: Borders, store: Store) -> Buses:
    table = borders.buses
    place = {name: position for position, name in enumerate(table.index)}
    return Buses(
        list(table.index),
        [area if isinstance(area, str) else None for area in table["area"]],
        table["load_mw"].to_numpy(float),
        table["in_market"].to_numpy(bool),
        {bus: place[moved] for bus, moved in borders.bus_of.items()},
        table["priced"].astype(float).to_numpy() != 0,
        table.index.isin(store.distinct("node_buses", "node")),
    )


def _rerated(branches: pd.DataFrame, settings: Settings) -> pd.DataFrame:
    for rating in settings.scenario.rating:
        if rating.branch not in branches.index:
            hint = suggestion(rating.branch, branches.index)
            raise InputError(f"scenario.rating: the branches table has no '{rating.branch}'.{hint}")
        for column, value in rating.model_dump(exclude={"branch"}, exclude_none=True).items():
            branches.loc[rating.branch, column] = value
    return branches


def _branches(table: pd.DataFrame, buses: Buses, store: Store, notes: list[str]) -> Branches:
    x, shift, tap = (table[column].to_numpy(float) for column in ("x_pu", "shift_deg", "tap"))
    rate_a, rate_b = table["rate_a_mw"].to_numpy(float), table["rate_b_mw"].to_numpy(float)
    ranges = table[["shift_min_deg", "shift_max_deg"]].to_numpy(float)
    dispatched = ~np.isnan(ranges).all(axis=1)
    for faulty, cause in (
        (np.isnan(ranges).any(axis=1) & dispatched, "needs both shift_min_deg and shift_max_deg"),
        ((x == 0) & (dispatched | (shift != 0)), "cannot shift phase with a zero x_pu: give its reactance"),
    ):
        for name in table.index[faulty]:
            raise InputError(f"{store.origin('branches', branch=name)}: branch '{name}' {cause}.")
    in_market = table["in_market"].to_numpy(bool)
    monitored = (rate_a > 0) & in_market
    if (ties := monitored & (x == 0)).any():
        notes.append(
            f"Branches with zero x join their buses and are not monitored: {some(table.index[ties])}."
        )
    monitored &= x != 0
    return Branches(
        names=list(table.index),
        from_bus=positions(table["from_bus"], buses.names),
        to_bus=positions(table["to_bus"], buses.names),
        x_pu=x,
        r_pu=table["r_pu"].to_numpy(float),
        tap=np.where(tap == 0, 1.0, tap),
        shift_deg=np.where(dispatched, 0.0, shift),
        rate_a_mw=np.where(monitored, rate_a, np.inf),
        rate_b_mw=np.where(monitored, np.where(rate_b > 0, rate_b, rate_a), np.inf),
        own_rate_b_mw=np.where(rate_b > 0, rate_b, np.nan),
        in_market=in_market,
        rated=monitored
        | (
            in_market
            & table.index.isin(
                [name for each in ("branch_states", "ratings") for name in store.distinct(each, "branch")]
            )
        ),
        base_kv=table["base_kv"].to_numpy(float),
        penalty=table[PENALTY_COLUMNS].to_numpy(float),
        shifters=np.flatnonzero(dispatched),
        shift_range_deg=ranges[dispatched],
        nominal_shift_deg=shift[dispatched],
    )


def _matrix(
    rows: Ints, columns: Ints, values: "pd.Series[float]", shape: tuple[int, int]
) -> sparse.csr_array:
    kept = (rows >= 0) & (columns >= 0)
    return sparse.csr_array((values.to_numpy(float)[kept], (rows[kept], columns[kept])), shape=shape)


def _flowgates(store: Store, buses: Buses, branches: Branches, notes: list[str]) -> Weighted:
    terms = store.read("flowgate_terms").sort_values(["flowgate", "branch", "bus"])
    for name in sorted(set(store.distinct("flowgates", "flowgate")) - set(terms["flowgate"])):
        raise InputError(
            f"{store.origin('flowgates', flowgate=name)}: flowgate '{name}' has no terms. "
            "Add its branches or buses to flowgate_terms."
        )
    for name in sorted(set(terms["flowgate"]) & set(branches.names)):
        raise InputError(
            f"{store.origin('flowgates', flowgate=name)}: a branch is called '{name}' too, "
            "and results could not tell the two apart. Rename the flowgate."
        )
    bus, branch = positions(terms["bus"], buses.names), positions(terms["branch"], branches.names)
    for name, tie in terms.loc[
        np.isin(branch, np.flatnonzero(branches.x_pu == 0)), ["flowgate", "branch"]
    ].values:
        raise InputError(
            f"{store.origin('flowgate_terms', flowgate=name, branch=tie)}: branch '{tie}' has a zero x_pu, "
            "so its flow is not known. Give it a small reactance."
        )
    if outside := sorted(set(terms.loc[(bus < 0) & (branch < 0), "flowgate"])):
        notes.append(f"Flowgates with terms outside the market are not enforced: {some(outside)}.")
    names = sorted(set(terms["flowgate"]) - set(outside))
    row = positions(terms["flowgate"], names)
    return Weighted(
        names,
        _matrix(row, bus, terms["factor"], (len(names), len(buses.names))),
        _matrix(row, branch, terms["factor"], (len(names), len(branches.names))),
    )


def _nodes(store: Store, buses: Buses, notes: list[str]) -> Weighted:
    table = store.read("nodes").sort_values(["node", "bus"])
    is_bus = table["node"].isin(buses.names)
    table["place"] = known(table["bus"].map(buses.moved_to).to_numpy(float), -1).astype(int)
    for name in table.loc[is_bus & (table["place"] != positions(table["node"], buses.names)), "node"]:
        raise InputError(
            f"{store.origin('nodes', node=name)}: a bus is called '{name}' too, and each bus is a node "
            "already. Rename the pricing node."
        )
    table = table[~is_bus]
    kept = table[(table["place"] >= 0) & (table["weight"] > 0)]
    names = sorted(set(kept["node"]))
    if lost := sorted(set(table["node"]) - set(names)):
        notes.append(f"Pricing nodes with no weight on the market's network get no price: {some(lost)}.")
    share = kept["weight"] / kept.groupby("node")["weight"].transform("sum")
    shape = (len(names), len(buses.names))
    weights = _matrix(positions(kept["node"], names), kept["place"].to_numpy(), share, shape)
    return Weighted(names, weights, sparse.csr_array((len(names), 0)))


def _flowgate_events(store: Store, flowgates: list[str]) -> list[str | None]:
    if not store.distinct("flowgates", "contingency"):
        return [None] * len(flowgates)
    pairs = store.arrow("flowgates", columns=["flowgate", "contingency"]).to_pandas().astype(object).dropna()
    pairs = pairs.drop_duplicates()
    for name, other in pairs[pairs.duplicated("flowgate")].values:
        raise InputError(
            f"{store.origin('flowgates', flowgate=name, contingency=other)}: flowgate '{name}' has another "
            "contingency in an earlier row. Give a flowgate of its own for each."
        )
    return list(map(dict(pairs.values).get, flowgates))


def _listed(store: Store, branches: Branches, settings: Settings) -> dict[str, Event]:
    table, studied = store.read("contingencies"), settings.market.contingencies != "none"
    if studied and (table["contingency"] == "base").any():
        raise InputError(
            f"{store.origin('contingencies', contingency='base')}: 'base' is the name of the case with "
            "nothing lost. Rename the contingency."
        )
    if settings.market.reserves.deployed_flows and table["unit"].isna().all():
        raise InputError(
            "market.reserves.deployed_flows deploys reserve when a contingency loses a unit, and none does. "
            "Add rows with a `unit` to the contingencies table."
        )
    members: dict[str, tuple[list[int], list[int], list[str]]] = {}
    place = positions(table["branch"], branches.names).tolist()
    for name, branch, unit, closes in zip(
        table["contingency"], place, table["unit"], table["closes"], strict=True
    ):
        lost, closed, units = members.setdefault(name, ([], [], []))
        if unit is not None and closes:
            raise InputError(
                f"{store.origin('contingencies', contingency=name, unit=unit)}: only a branch can be closed. "
                f"Leave `closes` blank to lose unit '{unit}'."
            )
        units += [unit] * (unit is not None)
        (closed if closes else lost).extend([branch] * (branch >= 0))
    return {
        name: Event(
            tuple(sorted(lost)),
            tuple(sorted(closed)),
            tuple(sorted(units)),
            studied and bool(closed or units),
        )
        for name, (lost, closed, units) in sorted(members.items())
    }


def _contingencies(
    listed: dict[str, Event], branches: Branches, settings: Settings, notes: list[str]
) -> dict[str, tuple[int, ...]]:
    if settings.market.contingencies == "none":
        return {}
    plain = {name: event.lost for name, event in listed.items() if not event.monitors_branches}
    lost = {name: members for name, members in plain.items() if members}
    if outside := sorted(set(plain) - set(lost)):
        notes.append(f"Contingencies wholly outside the market are skipped: {some(outside)}.")
    if settings.market.contingencies == "all":
        already = set(lost.values())
        for branch, name in enumerate(branches.names):
            if (branch,) not in already and branches.x_pu[branch] != 0:
                lost[f"loss of {name}" if name in lost or name in listed or name == "base" else name] = (
                    branch,
                )
    pairs = sum(map(len, lost.values())) * int(branches.rated.sum())
    if pairs > MAX_CONTINGENCY_PAIRS:
        raise InputError(
            f"market.contingencies: {pairs:,} pairs of a lost and a monitored branch are more than the limit "
            f"of {MAX_CONTINGENCY_PAIRS:,}. List the contingencies that matter, or monitor fewer branches."
        )
    return dict(sorted(lost.items()))
