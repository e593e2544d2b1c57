"""Checks across tables, made before a run sees new inputs."""

from collections.abc import Iterator, Sequence

from replay.errors import InputError, some, suggestion
from replay.store.spellings import OUTAGE_TABLES, element_names
from replay.store.store import Store
from replay.tables import TABLES

REQUIRED = ("units", "offers", "loads")
_MAX_FAULTS = 10


def check(store: Store, day_faults: Sequence[str], required: Sequence[str] = REQUIRED) -> None:
    """Raise an InputError that lists the faults, with those that were found a day at a time."""
    faults = [
        *_missing_tables(store, required),
        *_unknown_names(store),
        *_unknown_outages(store),
        *day_faults,
    ]
    if faults:
        rest = [f"There are {len(faults) - _MAX_FAULTS} more faults."] if len(faults) > _MAX_FAULTS else []
        raise InputError("\n".join([*faults[:_MAX_FAULTS], *rest]))


def _missing_tables(store: Store, required: Sequence[str]) -> Iterator[str]:
    needed = dict.fromkeys(required, "every backtest" if required == REQUIRED else "learning")
    if store.has("day_ahead_offers"):
        needed.pop("offers", None)
    if store.has("branches"):
        needed["buses"] = "a network with branches"
    for name, user in needed.items():
        if not store.has(name):
            columns = [column.name for column in TABLES[name].columns if column.required]
            columns += [" or ".join(TABLES[name].one_of)] if TABLES[name].one_of else []
            yield (
                f"No source gives any rows of the table {name}, which {user} needs. Add {name}.csv, or a "
                f"frame, with the columns {', '.join(columns)}, "
                "or check the path, only and skip of each [[source]]."
            )


def _unknown_names(store: Store) -> Iterator[str]:
    for name, table in TABLES.items():
        for column in table.columns:
            if column.refers_to is None or not store.has(name):
                continue
            target, target_column = column.refers_to.split(".")
            if target in ("buses", *REQUIRED) and not store.has(target):
                continue  # a copper plate needs no buses, and a missing table has its own message
            known = [name for each in target_column.split("|") for name in store.distinct(target, each)]
            known += column.choices
            if unknown := sorted(set(store.distinct(name, column.name)) - set(known)):
                where = store.origin(name, **{column.name: unknown[0]})
                usual = f" These need no row there: {', '.join(column.choices)}." if column.choices else ""
                yield _unknown(where, column.name, unknown, target, known) + usual


def _unknown_outages(store: Store) -> Iterator[str]:
    if not store.has("outages"):
        return
    for element, target in OUTAGE_TABLES.items():
        known = store.distinct(target, element)
        if unknown := sorted(element_names(store, "outages", element) - set(known)):
            yield _unknown(
                store.origin("outages", element=element, name=unknown[0]), element, unknown, target, known
            )


def _unknown(where: str, column: str, unknown: list[str], target: str, known: list[str]) -> str:
    name = unknown[0]
    bare = name.removesuffix(".0").lstrip("0")
    twin = next((other for other in known if other.removesuffix(".0").lstrip("0") == bare), None)
    hint = f" Did you mean '{twin}'? Names are text, so zeros count." if twin else suggestion(name, known)
    others = f" Also unknown: {some(unknown[1:])}." if len(unknown) > 1 else ""
    return (
        f"{where}: {column} {name!r} is not in the table {target}.{hint} Correct it, or add it there.{others}"
    )
