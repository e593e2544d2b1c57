"""Find the names that differ from exactly one known name only in letter case."""

from collections import defaultdict
from collections.abc import Iterator

from replay.store.store import Store
from replay.tables import TABLES

Spellings = dict[str, dict[str, str]]  # of each column: a name as written, and as it is known
OUTAGE_TABLES = {"branch": "branches", "unit": "units", "link": "links"}
_ELEMENTS = {
    **{element: f"{table}.{element}" for element, table in OUTAGE_TABLES.items()},
    **{"reserve": "units.unit", "bid": "demand_bids.bid", "link_received": "links.link"},
}
_ZONES = ("risks.zone", "risk_terms.zone", "risk_shortfalls.zone", "published_reserve_prices.zone")
_SHARING = (f"{table}.{end}_zone" for table in ("sharing_links", "reserve_sharing") for end in ("from", "to"))
# These columns may hold names that nothing else knows, so no check insists on a match.
_NODES = ("buses.bus", "nodes.node")
_LOOSE = {
    "loads.area": ("buses.area",),
    "interchange.area": ("buses.area",),
    "published_prices.node": _NODES,
    "published_day_ahead_prices.node": _NODES,
    "positions.node": _NODES,
    "positions.sink_node": _NODES,
    "published_constraints.constraint": (
        "branches.branch",
        "flowgates.flowgate",
        "links.link",
        "generic_constraints.constraint",
    ),
    "published_constraints.contingency": ("contingencies.contingency",),
    "node_neighbours.node": _NODES,
    "node_neighbours.neighbour": _NODES,
    "reserve_offers.bid": ("demand_bids.bid",),
    **dict.fromkeys((*_ZONES, *_SHARING), ("units.reserve_zone",)),
}
_COPPER_PLATE = ("units.bus", "loads.bus", "interchange.bus", "nodes.bus")


def spellings(store: Store) -> dict[str, Spellings]:
    """By table. An element's name is listed under its kind of element, in place of a column."""
    found: dict[str, Spellings] = defaultdict(dict)
    for table, column, written, known in _references(store):
        by_folded = defaultdict(list)
        for name in known if (unknown := written - known) else ():
            by_folded[name.casefold()].append(name)
        alike = {name: by_folded[name.casefold()] for name in sorted(unknown)}
        if meant := {name: names[0] for name, names in alike.items() if len(names) == 1}:
            found[table][column] = meant
    return dict(found)


def names_elements(table: str) -> bool:
    return {"element", "name"} <= set(TABLES[table].names)


def element_names(store: Store, table: str, element: str) -> set[str]:
    rows = store.arrow(table, columns=["element", "name"]).to_pylist()
    return {row["name"] for row in rows if row["element"] == element}


def _references(store: Store) -> Iterator[tuple[str, str, set[str], set[str]]]:
    for name, table in TABLES.items():
        for column in table.columns if store.has(name) else ():
            targets = (column.refers_to,) if column.refers_to else _LOOSE.get(f"{name}.{column.name}", ())
            if targets and (written := set(store.distinct(name, column.name))):
                known = set(column.choices).union(*(_names(store, each) for each in targets))
                yield name, column.name, written, known
        for element in store.distinct(name, "element") if names_elements(name) else ():
            if element in _ELEMENTS:
                yield name, element, element_names(store, name, element), _names(store, _ELEMENTS[element])


def _names(store: Store, column: str) -> set[str]:
    if column != "buses.bus" or store.has("buses"):
        table, columns = column.split(".")
        return {name for each in columns.split("|") for name in store.distinct(table, each)}
    names: set[str] = set()  # with no table of buses, the first table to name a bus spells it
    for each in _COPPER_PLATE:
        folded = {name.casefold() for name in names}
        names |= {name for name in _names(store, each) if name.casefold() not in folded}
    return names
