"""PSS/E RAW cases."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from connectors.interface import Note
from connectors.network.model import BRANCH_COLUMNS, LINK_COLUMNS, RANGE_COLUMNS, Model, by_row, listed
from connectors.network.offers import Generator
from connectors.network.parsing import branch_row, bus_loads, bus_row, paired, parse
from connectors.network.raw_records import RawFile, Record, split_raw
from replay.errors import InputError
from replay.files.repeats import REPEATS, repeat_message

Row = dict[str, Any]
_ANGLE_CONTROLS = (3, 5)
_LEAST_SHIFTING_X = 1e-6  # a zero reactance would join the buses, and lose the shift


def read_raw(text: str, file: str, *, dispatch_phase_shifters: bool = False) -> Model:
    raw = split_raw(text, file)
    network = parse(raw.standard_text, "psse", file).value
    records = raw.records
    paired(file, "loads", records["load"], network.loads)
    loads = bus_loads(network)
    read_buses = paired(file, "buses", records["bus"], network.buses)
    buses = {str(bus["id"]): bus_row(record.row, bus, loads) for record, bus in read_buses}
    branches = _Branches(raw, network, buses, file)
    generators = [
        Generator(
            record.row,
            f"{unit['bus']}-{record.text(1, '1')}",
            str(unit["bus"]),
            unit["pmin"],
            unit["pmax"],
            unit["pg"],
            unit["in_service"],
        )
        for record, unit in paired(file, "generators", records["generator"], network.generators)
    ]
    links = list(_links(raw))
    columns = [*BRANCH_COLUMNS, *(RANGE_COLUMNS if dispatch_phase_shifters else []), "in_service"]
    return Model(
        file,
        by_row([*buses.values(), *branches.stars], ["bus", "area", "base_kv", "load_mw"]),
        by_row(branches.rows, columns),
        by_row(links, [*LINK_COLUMNS, "in_service"]),
        generators,
        {str(bus["id"]) for _, bus in read_buses if bus["kind"] == "ISOLATED"},
        list(_notes(raw, links, file)),
        network,
    )


class _Branches:
    """Lines, switching devices and transformers. A three-winding one is three branches to a star bus."""

    def __init__(self, raw: RawFile, network: Any, buses: dict[str, Row], file: str) -> None:
        self.rows: list[Row] = []
        self.stars: list[Row] = []
        self._buses, self._base_mva = buses, network.base_mva
        self._corrections = _correction_tables(raw)
        # Later versions have twelve ratings before a winding's control, and a node within it.
        self._control_at, self._table_at = (6, 13) if raw.version < 34 else (15, raw.version - 12)

        two = [record for record in raw.records["transformer"] if len(record.lines) == 4]
        three = [record for record in raw.records["transformer"] if len(record.lines) == 5]
        for record, branch in paired(file, "branches", [*raw.records["branch"], *two], network.branches):
            is_line = len(record.lines) == 1
            name = f"{record.bus(0)}-{record.bus(1)}-{record.text(2 if is_line else 3, '1')}"
            row = branch_row(record.row, name, branch, self._base_mva)
            if (row["from_bus"], row["to_bus"]) != (record.bus(0), record.bus(1)):
                raise InputError(f"{file}, line {record.row}: {name} was misread. Export the file again.")
            self.rows.append(row if is_line else self._as_winding(row, record, 2, branch))
        for record in raw.records["system switching device"]:
            self._add_switch(record)
        for record, transformer in paired(file, "three-winding transformers", three, network.transformers_3w):
            self._add_star(record, transformer)

    def _add_switch(self, record: Record) -> None:
        ends = {"from_id": record.bus(0), "to_id": record.bus(1), "in_service": record.number(16, 1) != 0}
        ratings = {"rate_a": record.number(4), "rate_b": record.number(5)}
        switch = {**ends, **ratings, "x": record.number(3, 0.0001), "r": 0, "tap": 1, "shift": 0}
        name = f"{record.bus(0)}-{record.bus(1)}-{record.text(2, '1')}"
        self.rows.append(branch_row(record.row, name, switch, self._base_mva))

    def _add_star(self, record: Record, transformer: Row) -> None:
        star = f"{record.bus(0)}-{record.bus(1)}-{record.bus(2)}-{record.text(3, '1')}"
        status = record.number(11, 1)
        if status:
            self.stars.append({**self._buses[record.bus(0)], "row": record.row, "bus": star, "load_mw": 0.0})
        pairs = [complex(pair["r"], pair["x"]) for pair in transformer["z"]]  # 1-2, 2-3, 3-1
        for at, winding in enumerate(transformer["windings"]):
            leg = sum(pairs) / 2 - pairs[(at + 1) % 3]
            x = round(leg.imag, 12) or (_LEAST_SHIFTING_X if winding["shift"] else 0.0)
            in_service = status not in (0, (4, 2, 3)[at])
            ends = {"from_id": winding["bus"], "to_id": star, "in_service": in_service}
            branch = {**winding, **ends, "r": leg.real, "x": x}
            row = branch_row(record.row, f"{star} w{at + 1}", branch, self._base_mva)
            self.rows.append(self._as_winding(row, record, 2 + at, winding))

    def _as_winding(self, row: Row, record: Record, line: int, winding: Row) -> Row:
        """Add the range of a phase shifter that controls flow, and apply an impedance correction."""
        control = winding.get("control")
        if control and control["enabled"] and control["mode"].endswith("active_flow"):
            row.update(shift_min_deg=control["tap_min"], shift_max_deg=control["tap_max"])
        if table := int(record.number(self._table_at, line=line)):
            if table not in self._corrections:
                raise InputError(
                    f"{record.file}, line {record.row + line}: there is no impedance correction table "
                    f"{table}. Add it, or set the transformer's TAB to 0."
                )
            in_kv = self._buses[row["from_bus"]]["base_kv"] if record.number(4, 1) == 2 else 1
            by_angle = abs(record.number(self._control_at, line=line)) in _ANGLE_CONTROLS
            setting = row["shift_deg"] if by_angle else record.number(0, in_kv, line) / in_kv
            settings, factors = zip(*self._corrections[table], strict=True)
            factor = np.interp(setting, settings, factors)
            impedance = complex(row["r_pu"], row["x_pu"]) * complex(factor)
            row.update(r_pu=impedance.real, x_pu=impedance.imag)
        return row


def _correction_tables(raw: RawFile) -> dict[int, list[tuple[float, complex]]]:
    """Factors by ratio or angle. From version 34 they are complex, and run on to a point of zeros."""
    tables: dict[int, list[tuple[float, complex]]] = {}
    width = 2 if raw.version < 34 else 3
    points: list[tuple[float, complex]] | None = None
    for record in raw.records["impedance correction"]:
        numbers = [record.number(field) for field in range(len(record.lines[0]))]
        if points is None or len(numbers) % width == 1:
            points = tables[int(numbers.pop(0))] = []
        for first in range(0, len(numbers) - 1, width):
            if factor := complex(*numbers[first + 1 : first + width]):
                points.append((numbers[first], factor))
    return {number: points for number, points in tables.items() if points}


def _links(raw: RawFile) -> Iterator[Row]:
    """DC lines at their schedules: a RAW file gives no range to dispatch them in."""
    for section in ("two-terminal dc", "vsc dc"):
        for record in raw.records[section]:
            mode = record.number(1, 1 if section == "vsc dc" else 0)
            if section == "two-terminal dc":
                kilovolts_per_1000 = record.number(4) / 1000 if mode == 2 else 1  # mode 2 sets amperes
                mw = abs(record.number(3)) * kilovolts_per_1000
            elif record.number(1, line=2) == 2:  # this converter sets the MW that it feeds to its bus
                mw = record.number(3, line=2)
            else:
                mw = -record.number(3, line=1)
            ends = {"from_bus": record.bus(0, 1), "to_bus": record.bus(0, 2), "in_service": mode != 0}
            yield {"row": record.row, "link": record.text(0), **ends, "min_mw": mw, "max_mw": mw}


def _notes(raw: RawFile, links: list[Row], file: str) -> Iterator[Note]:
    for first, repeat in raw.repeats[:1]:
        yield Note(
            REPEATS, repeat_message(f"{file}, line {repeat.row}", f"line {first.row}"), len(raw.repeats)
        )
    scheduled = (link["link"] for link in links if link["in_service"])
    yield from listed("DC lines at their schedules", f"{file}: held unless a links table is given", scheduled)
    series = [record for record in raw.records["facts"] if record.number(2) and record.number(3, 1)]
    names = (record.text(0) for record in series)
    yield from listed("devices not modelled", f"{file}: series FACTS devices are left out", names)
    rows = (record.row for record in raw.records["multi-terminal dc"])
    yield from listed("devices not modelled", f"{file}: multi-terminal DC data is left out, in lines", rows)
