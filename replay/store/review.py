"""Go through each day of each table: tidy it if it needs that, and check it."""

from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

from replay.digest import code_digest
from replay.files.style import Remarks
from replay.store.day_checks import Finding, check_day
from replay.store.layout import key_of
from replay.store.parts import PartWriter, Summary
from replay.store.spellings import Spellings, spellings
from replay.store.store import Store
from replay.store.tidying import tidy
from replay.tables import TABLES


class Keeper(Protocol):
    def find(self, key: str) -> Summary | None: ...
    def write(self, key: str, fill: Callable[[PartWriter], None]) -> Summary: ...


class Review:
    """`tables` is what `store` reads, and is changed to read each tidied day from a part of its own.

    `passed` has a mark for each day without a fault, with its notes. A day that passed before is not read.
    """

    def __init__(self, shelf: Keeper, store: Store, tables: dict[str, Any], before: dict[str, Any]) -> None:
        self._shelf, self._store, self._tables, self._before = shelf, store, tables, before
        self.passed: dict[str, Any] = {}
        self.parts: set[str] = set()
        self.faults: list[str] = []
        self.remarks = Remarks()
        respelt = spellings(store)
        for name in filter(store.has, TABLES):
            self._review(name, respelt.get(name, {}))

    def _review(self, name: str, meant: Spellings) -> None:
        table = self._tables[name]
        misspelling = {part for part in table["parts"] if meant and self._holds(part, name, meant)}
        fault = None
        for day, pieces in list(table["days"].items()):
            respell = any(piece.rsplit("/", 2)[0] in misspelling for piece in pieces)
            key = key_of("tidied", code_digest(), pieces, meant if respell else {})
            if fault and not respell:
                continue
            tidied = self._shelf.find(key)
            found = None if tidied or respell else self._checked(name, day)
            if found is None or found.fault:
                tidied = tidied or self._shelf.write(key, partial(tidy, self._store, name, day, meant))
                table["days"][day] = [f"parts/{key}/{piece}" for piece in tidied.tables[name].days[day]]
                table["parts"].append(f"parts/{key}")
                self.parts.add(key)
                found = self._checked(name, day)
            for note in (*(tidied.notes if tidied else ()), *found.notes):
                self.remarks.add(*note)
            fault = fault or found.fault
        table["parts"] = [part for part in table["parts"] if part not in misspelling]
        self.faults += [fault] if fault else []

    def _holds(self, part: str, table: str, meant: Spellings) -> bool:
        names = Summary.read(self._store.folder / part).tables[table].names
        written = set().union(*meant.values())
        return any(not written.isdisjoint(column) for column in names.values())

    def _checked(self, name: str, day: str) -> Finding:
        mark = key_of(code_digest(), self._store.pieces(name)[day])
        if mark in self._before:
            found = Finding(None, self._before[mark])
        else:
            found = check_day(self._store, TABLES[name], day)
        if not found.fault:
            self.passed[mark] = found.notes
        return found
