"""Checks the [report] section against the inputs, which can be done before any day is solved."""

from replay.config.settings import Config
from replay.errors import InputError, suggestion
from replay.settlement.portfolio import check_positions
from replay.store import Store

# Without a network, any bus or area that a table names becomes a bus; with one, so does a neighbour.
_NAMES = {
    "nodes": ("node",),
    "buses": ("bus", "area"),
    "units": ("bus",),
    "bids": ("bus", "sink_bus"),
    "loads": ("bus", "area"),
    "interchange": ("bus", "area"),
}


def check_nodes(config: Config, store: Store) -> None:
    options = config.settings.report
    _check_farms(config, store)
    named = {"hubs": options.hubs or [], "spreads": [node for pair in options.spreads or [] for node in pair]}
    if not (any(named.values()) or store.has("positions")):
        return
    known = {name for table, columns in _NAMES.items() for c in columns for name in store.distinct(table, c)}
    if config.settings.learn:
        known.update(store.distinct("published_prices", "node"))
    if store.has("positions"):
        published = ("published_prices", "published_day_ahead_prices")
        check_positions(store, known.union(*(store.distinct(table, "node") for table in published)))
    for key, nodes in named.items():
        for node in nodes:
            if node not in known:
                hint = suggestion(node, known) or " Name a bus, or a node of the nodes table."
                raise InputError(f"{config.file}: report.{key}: no node is named '{node}'.{hint}")


def _check_farms(config: Config, store: Store) -> None:
    for farm in config.settings.balancing.farms or ():
        if farm not in (units := store.distinct("units", "unit")):
            hint = suggestion(farm, units) or " Name a unit of the units table."
            raise InputError(f"{config.file}: balancing.farms: no unit is named '{farm}'.{hint}")
