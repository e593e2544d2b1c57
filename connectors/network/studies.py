"""PSS/E study files: contingencies (.con), monitored elements (.mon) and their subsystems (.sub)."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from connectors.interface import Batch, Note
from connectors.network.model import Model, by_row, listed
from connectors.network.parsing import parse, statements
from replay.errors import InputError
from replay.files.repeats import REPEATS, repeat_message

_MOST_NAMED = 100
_CASE = re.compile(r"^\s*CONTINGENCY\b", re.IGNORECASE)
_EVERY_BRANCH = re.compile(r"\s*MONITOR\s+ALL\s+(BRANCHES|LINES)\s*", re.IGNORECASE)


@dataclass(frozen=True)
class Text:
    file: str
    content: str


class _Unusable(Exception):
    """Why a contingency cannot be stated as a loss of branches."""


class Studies:
    """Finds the elements that study files name in a PSS/E or MATPOWER network."""

    def __init__(self, model: Model, subsystems: Text | None) -> None:
        self._model, self._subsystems = model, subsystems
        if subsystems:
            parse(subsystems.content, "psse-sub", subsystems.file)
        branches = model.branches
        self._live = set(branches.loc[branches["in_service"], "branch"])
        self._injecting = {unit.bus for unit in model.generators if unit.in_service}
        self._injecting |= {*model.buses.loc[model.buses["load_mw"] != 0, "bus"]}
        self._injecting |= {*model.links["from_bus"], *model.links["to_bus"]}
        self._by_key: dict[tuple[frozenset[str], str], list[str]] = defaultdict(list)
        self._at_bus: dict[str, list[str]] = defaultdict(list)
        self._ends: dict[str, tuple[str, str]] = {}
        for name, start, end in branches[["branch", "from_bus", "to_bus"]].itertuples(index=False):
            is_winding = not end.isdigit()
            *buses, circuit = end.split("-", 3) if is_winding else name.split("-", 2)
            self._by_key[frozenset(buses), circuit.upper()].append(name)
            self._ends[name] = (start, end)
            if name in self._live:
                self._at_bus[start].append(name)
                self._at_bus[end].append(name)

    def contingencies(self, con: Text) -> Iterator[Batch | Note]:
        """Each case becomes a contingency, or is named in a note with the reason why not."""
        content = statements(con.content, "psse-con", con.file)
        cases = content.get("cases", [])
        rows = [row for row, line in enumerate(con.content.split("\n"), 1) if _CASE.match(line)]
        if len(rows) != len(cases) or not (cases or content.get("automatic")):
            raise InputError(
                f"{con.file} starts {len(rows):,} contingencies, and {len(cases):,} could be read. "
                "Each needs a CONTINGENCY line and an END line, before the file's last END."
            )
        if content.get("automatic"):
            for rule in content["automatic"]:
                self._buses_of(rule["subsystem"], con.file)
            assert self._subsystems
            expanded, _ = self._model.parsed.expand_contingencies(con.content, self._subsystems.content)
            cases = statements(expanded, "psse-con", con.file).get("cases", [])
            rows += [0] * (len(cases) - len(rows))
        kept, skipped = [], defaultdict(list)
        seen: Counter[str] = Counter()
        first_rows: dict[str, int] = {}
        for row, case in zip(rows, cases, strict=True):
            if (said := repr((case["name"], case.get("actions")))) in first_rows:
                yield Note(REPEATS, repeat_message(f"{con.file}, line {row}", f"line {first_rows[said]}"))
                continue
            first_rows[said] = row
            seen[case["name"]] += 1
            name = case["name"] + (f" ({seen[case['name']]})" if seen[case["name"]] > 1 else "")
            try:
                kept += [{"row": row, "contingency": name, "branch": lost} for lost in self._lost(case)]
            except _Unusable as reason:
                skipped[str(reason)].append(name)
        if kept:
            yield Batch("contingencies", by_row(kept, ["contingency", "branch"]), con.file)
        for why, names in skipped.items():
            yield from listed(f"contingencies that {why}", f"{con.file}: not used", names, _MOST_NAMED)
        repeated = (name for name, count in seen.items() if count > 1)
        yield from listed("repeated contingency names", f"{con.file}: later ones are numbered", repeated)
        yield from _unread(con, content.get("retained", []))

    def _lost(self, case: dict[str, Any]) -> list[str]:
        lost: set[str] = set()
        emptied = []
        for action in case.get("actions", []):
            if action["kind"] == "disconnect_bus":
                bus = str(action["bus"])
                if bus in self._injecting:
                    raise _Unusable("change generation or load")
                if bus not in self._at_bus:
                    raise _Unusable("name an element that the network lacks")
                lost.update(self._at_bus[bus])
                emptied.append(bus)
            elif action["kind"] in ("open_branch", "open_three_winding"):
                if not (names := self._find(action)):
                    raise _Unusable("name an element that the network lacks")
                lost.update(names)
                if "buses" in action:  # its star bus goes with it, and so does an idle tertiary
                    ends = {bus for name in names for bus in self._ends[name]} - self._injecting
                    emptied += [bus for bus in ends if set(self._at_bus.get(bus, ())) <= set(names)]
            elif re.search("unit|machine|load|generation|dispatch", action["kind"]):
                raise _Unusable("change generation or load")
            else:
                raise _Unusable("do more than open branches")
        lost &= self._live
        # An empty bus stays on one branch, which then carries nothing. Cut off, it would count as an island.
        attached: set[str] = set()
        for _ in emptied:
            for bus in sorted(set(emptied) - attached):
                anchors = (
                    name
                    for name in self._at_bus[bus]
                    if all(end == bus or end in attached or end not in emptied for end in self._ends[name])
                )
                if anchor := next(anchors, None):
                    lost.discard(anchor)
                    attached.add(bus)
        if not lost:
            raise _Unusable("open no branch that carries power")
        return sorted(lost)

    def _find(self, element: dict[str, Any]) -> list[str]:
        buses = element.get("buses") or (element["from"], element["to"])
        return self._by_key.get((frozenset(map(str, buses)), element["circuit"].strip().upper()), [])

    def monitor(self, mon: Text) -> list[Batch | Note]:
        """Strip the ratings of branches that the file does not monitor. Its interfaces become flowgates."""
        content = statements(mon.content, "psse-mon", mon.file)
        retained = content.get("retained", [])
        unread = [line for line in retained if not _EVERY_BRANCH.fullmatch(line["text"])]
        watched = set(self._ends) if len(unread) < len(retained) else set()
        gates: list[dict[str, Any]] = []
        terms: list[dict[str, Any]] = []
        missing: list[str] = []
        unused: list[str] = []
        for statement in content.get("statements", []):
            kind, elements = statement["kind"], statement.get("branches", [])
            unknown = [element for element in elements if not self._find(element)]
            missing += [f"{element['from']}-{element['to']}-{element['circuit']}" for element in unknown]
            if kind == "branches":
                watched.update(name for element in elements for name in self._find(element))
            elif kind in ("branches_in_subsystem", "ties_from_subsystem"):
                watched.update(self._of_subsystem(statement, mon.file))
            elif kind == "interface" and (rating := statement.get("rating_mw")) and not unknown:
                gate = {"row": _line_of(mon, statement["name"]), "flowgate": statement["name"]}
                gates.append({**gate, "min_mw": -rating, "max_mw": rating})
                terms += [
                    {
                        **gate,
                        "branch": name,
                        "factor": 1 if self._ends[name][0] == str(element["from"]) else -1,
                    }
                    for element in elements
                    for name in self._find(element)
                    if name in self._live
                ]
            else:
                unused.append(f"interface {statement['name']}" if kind == "interface" else kind)
        if not watched and not terms:
            raise InputError(
                f"{mon.file} monitors no branch of {self._model.file}. Check that the two belong together."
            )
        branches = self._model.branches
        branches.loc[~branches["branch"].isin(watched), ["rate_a_mw", "rate_b_mw"]] = 0.0
        with_terms = {term["flowgate"] for term in terms}
        unused += [f"interface {gate['flowgate']}" for gate in gates if gate["flowgate"] not in with_terms]
        gates = [gate for gate in gates if gate["flowgate"] in with_terms]
        tables = [
            Batch("flowgates", by_row(gates, ["flowgate", "min_mw", "max_mw"]), mon.file),
            Batch("flowgate_terms", by_row(terms, ["flowgate", "branch", "factor"]), mon.file),
        ]
        return [
            *(tables if terms else []),
            *listed("monitored branches that the network lacks", mon.file, missing),
            *listed("monitoring not used", f"{mon.file}: voltages, or no rating or branch", unused),
            *_unread(mon, unread),
        ]

    def _of_subsystem(self, statement: dict[str, Any], file: str) -> Iterator[str]:
        inside = self._buses_of(statement["subsystem"], file)
        for (buses, _), names in self._by_key.items():
            is_tie = not buses <= inside
            if not buses.isdisjoint(inside) and is_tie == (statement["kind"] == "ties_from_subsystem"):
                yield from names

    def _buses_of(self, subsystem: str, file: str) -> set[str]:
        if self._subsystems is None:
            raise InputError(f"{file} names the subsystem '{subsystem}'. Give its .sub file as `subsystems`.")
        try:
            return set(
                map(str, self._model.parsed.select_subsystem_buses(self._subsystems.content, subsystem))
            )
        except ValueError:
            raise InputError(
                f"{file} names the subsystem '{subsystem}', which {self._subsystems.file} lacks. Add it."
            ) from None


def _line_of(text: Text, name: str) -> int:
    return text.content.count("\n", 0, max(text.content.find(name), 0)) + 1


def _unread(text: Text, retained: list[dict[str, Any]]) -> list[Note]:
    lines = (f"line {line['line']} ({line['text'].strip()})" for line in retained)
    return listed("statements not understood", text.file, lines)
