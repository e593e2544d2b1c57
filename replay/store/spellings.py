"""Find the names that differ from exactly one known name only in letter case."""

from collections import defaultdict
from collections.abc import Iterator

from replay.store.store import Store
from replay.tables import TABLES

Spellings = dict[str, dict[str, str]]  # of each column: a name as written, and as it is known
OUTAGE_TABLES = {"branch": "branches", "unit": "units", "link": "links"}
# These columns may hold names that nothing else knows, so no check insists on a match.
_NODES = ("buses.bus", "nodes.node")
_LOOSE = {
    "loads.area": ("buses.area",),
    "interchange.area": ("buses.area",),
    "published_prices.node": _NODES,
    "published_day_ahead_prices.node": _NODES,
    "positions.node": _NODES,
    "positions.sink_node": _NODES,
    "published_constraints.constraint": ("branches.branch", "flowgates.flowgate", "links.link"),
    "published_constraints.contingency": ("contingencies.contingency",),
    "published_reserve_prices.zone": ("units.reserve_zone",),
}
_COPPER_PLATE = ("units.bus", "loads.bus", "interchange.bus", "nodes.bus")


def spellings(store: Store) -> dict[str, Spellings]:
    """By table. An outage's name is listed under its kind of element, in place of a column."""
    found: dict[str, Spellings] = defaultdict(dict)
    for table, column, written, known in _references(store):
        by_folded = defaultdict(list)
        for name in known if (unknown := written - known) else ():
            by_folded[name.casefold()].append(name)
        alike = {name: by_folded[name.casefold()] for name in sorted(unknown)}
        if meant := {name: names[0] for name, names in alike.items() if len(names) == 1}:
            found[table][column] = meant
    return dict(found)


def outage_names(store: Store, element: str) -> set[str]:
    rows = store.arrow("outages", columns=["element", "name"]).to_pylist()
    return {row["name"] for row in rows if row["element"] == element}


def _references(store: Store) -> Iterator[tuple[str, str, set[str], set[str]]]:
    for name, table in TABLES.items():
        for column in table.columns if store.has(name) else ():
            targets = (column.refers_to,) if column.refers_to else _LOOSE.get(f"{name}.{column.name}", ())
            if targets and (written := set(store.distinct(name, column.name))):
                yield name, column.name, written, set().union(*(_names(store, each) for each in targets))
    for element, target in OUTAGE_TABLES.items() if store.has("outages") else ():
        yield "outages", element, outage_names(store, element), set(store.distinct(target, element))


def _names(store: Store, column: str) -> set[str]:
    if column != "buses.bus" or store.has("buses"):
        return set(store.distinct(*column.split(".")))
    names: set[str] = set()  # with no table of buses, the first table to name a bus spells it
    for each in _COPPER_PLATE:
        folded = {name.casefold() for name in names}
        names |= {name for name in _names(store, each) if name.casefold() not in folded}
    return names
