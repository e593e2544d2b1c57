"""The terms of risks and of generic constraints."""

from replay.errors import InputError, suggestion
from replay.inputs.day import DayInputs
from replay.inputs.members import Members, read_members
from replay.store import Store

_NAMED_IN = {
    "unit": ("units", "unit"),
    "reserve": ("units", "unit"),
    "bid": ("demand_bids", "bid"),
    "branch": ("branches", "branch"),
    "link": ("links", "link"),
    "link_received": ("links", "link"),
}


def read_terms(store: Store, table: str, inputs: DayInputs) -> Members:
    terms = read_members(store, table, inputs.intervals)
    names = {element: set(store.distinct(*_NAMED_IN[element])) for element in set(terms.texts["element"])}
    for element, name in terms.names("element", "name"):
        if name not in names[element]:
            raise InputError(
                f"{store.origin(table, element=element, name=name)}: {name!r} is not in the table "
                f"{_NAMED_IN[element][0]}.{suggestion(name, names[element])} Correct it, or add it there."
            )
    return terms
