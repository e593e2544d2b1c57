"""MATPOWER cases, as .m text or as .mat files."""

import re
from collections import Counter
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import loadmat
from scipy.io.matlab import MatReadError

from connectors.interface import Note
from connectors.network.model import BRANCH_COLUMNS, LINK_COLUMNS, Model, by_row
from connectors.network.offers import Generator
from connectors.network.parsing import branch_row, bus_loads, bus_row, paired, parse
from replay.errors import InputError
from replay.files.repeats import firsts
from replay.files.style import Remarks

_MATRICES = ("bus", "gen", "branch", "gencost", "dcline")
_ASSIGNMENT = re.compile(rf"^[ \t]*\w+\.({'|'.join(_MATRICES)})\s*(\(.*?\))?\s*=\s*(\[)?", re.MULTILINE)
_NUMBER = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
_PIECEWISE = 1


def read_m(text: str, file: str) -> Model:
    code = re.sub(r"%.*", "", text)
    rows = _row_lines(code, file)
    text, notes = _each_bus_once(text, rows, file)
    fuels = re.search(r"\.genfuel\s*=\s*\{(.*?)\}", code, re.DOTALL)
    return _model(text, file, rows, re.findall(r"'(.*?)'", fuels[1]) if fuels else [], notes)


def _each_bus_once(text: str, rows: dict[str, list[int]], file: str) -> tuple[str, list[Note]]:
    """Only a bus has a number. Equal rows of branches or generators are parallel circuits and twin units."""
    lines, numbers = text.split("\n"), rows.get("bus", [])
    if len(set(numbers)) < len(numbers):  # several rows share a line
        return text, []
    cells = {at: _NUMBER.findall(lines[at - 1].partition("%")[0].rpartition("[")[2]) for at in numbers}
    kept, notes = _first_buses(pd.DataFrame.from_dict(cells, "index", dtype=float), file)
    for at in set(numbers) - set(kept):
        lines[at - 1] = "];" if "]" in lines[at - 1].partition("%")[0] else ""
    numbers[:] = kept
    return "\n".join(lines), notes


def _first_buses(buses: pd.DataFrame, file: str) -> tuple[list[int], list[Note]]:
    remarks = Remarks()
    kept = buses if buses.empty else buses[firsts(buses.rename(columns=str), ["0"], "bus", file, remarks)]
    return kept.index.tolist(), [Note(*remark) for remark in remarks.listed()]


def read_mat(path: Path) -> Model:
    """Rows in messages are those of the case's matrices."""
    try:
        saved = loadmat(path, simplify_cells=True)
    except (MatReadError, NotImplementedError, ValueError, OSError, IndexError) as error:
        raise InputError(
            f"{path.name} cannot be read ({error}). Save it with savecase, or with save -v7."
        ) from None
    cases = [
        value
        for value in (saved, *saved.values())
        if isinstance(value, dict) and {"baseMVA", "bus", "branch"} <= value.keys()
    ]
    if len(cases) != 1:
        raise InputError(f"{path.name} holds {len(cases)} MATPOWER cases. Save exactly one in it.")
    case = cases[0]
    matrices = {name: np.atleast_2d(case[name]).real for name in _MATRICES if np.size(case.get(name, ()))}
    numbers = {name: list(range(1, len(matrix) + 1)) for name, matrix in matrices.items()}
    numbers["bus"], notes = _first_buses(pd.DataFrame(matrices.get("bus"), numbers.get("bus")), path.name)
    lines = ["function mpc = saved", "mpc.version = '2';", f"mpc.baseMVA = {float(case['baseMVA'])};"]
    for name, matrix in matrices.items():
        kept = (matrix[number - 1].tolist() for number in numbers[name])
        rows = (" ".join(f"{value:.17g}" for value in row) + ";" for row in kept)
        lines += [f"mpc.{name} = [", *rows, "];"]
    fuels = [str(fuel) for fuel in np.atleast_1d(case.get("genfuel", []))]
    return _model("\n".join(lines), path.name, numbers, fuels, notes)


def _row_lines(code: str, file: str) -> dict[str, list[int]]:
    """The line of each row of each matrix."""
    found: dict[str, list[int]] = {}
    for match in _ASSIGNMENT.finditer(code):
        first = code.count("\n", 0, match.end()) + 1
        if match[2] or not match[3] or match[1] in found:
            raise InputError(
                f"{file}, line {first}: MATLAB code changes '{match[1]}', and code is not run here. "
                "Load the case in MATPOWER and write it out with savecase."
            )
        body = code[match.end() : code.find("]", match.end())]
        found[match[1]] = [
            number
            for number, line in enumerate(body.split("\n"), first)
            for row in line.split(";")
            if row.strip() and "..." not in row
        ]
    return found


def _model(text: str, file: str, rows: dict[str, list[int]], fuels: list[str], notes: list[Note]) -> Model:
    network = parse(text, "matpower", file).value
    used: Counter[tuple[str, frozenset[int]]] = Counter()

    def name(kind: str, *buses: int) -> str:
        """The buses, then a count of the elements between them, as PSS/E has a circuit."""
        used[kind, frozenset(buses)] += 1
        return "-".join(map(str, (*buses, used[kind, frozenset(buses)])))

    buses = paired(file, "buses", rows.get("bus", []), network.buses)
    loads, base_mva = bus_loads(network), network.base_mva
    branches = [
        branch_row(row, name("branch", branch["from_id"], branch["to_id"]), branch, base_mva)
        for row, branch in paired(file, "branches", rows.get("branch", []), network.branches)
    ]
    links = [
        {
            "row": row,
            "link": "DC " + name("link", link["from"], link["to"]),
            "from_bus": str(link["from"]),
            "to_bus": str(link["to"]),
            "min_mw": link["pmin"],
            "max_mw": link["pmax"],
            "in_service": link["in_service"],
        }
        for row, link in paired(file, "DC lines", rows.get("dcline", []), network.hvdc)
    ]
    generators = [
        _generator(row, name("unit", unit["bus"]), unit)
        for row, unit in paired(file, "generators", rows.get("gen", []), network.generators)
    ]
    for generator, fuel in paired(file, "generators with a genfuel", generators, fuels) if fuels else ():
        generator.fuel = fuel
    return Model(
        file,
        by_row((bus_row(row, bus, loads) for row, bus in buses), ["bus", "area", "base_kv", "load_mw"]),
        by_row(branches, [*BRANCH_COLUMNS, "in_service"]),
        by_row(links, [*LINK_COLUMNS, "in_service"]),
        generators,
        {str(bus["id"]) for _, bus in buses if bus["kind"] == "ISOLATED"},
        notes,
        parsed=network,
    )


def _generator(row: int, name: str, unit: dict[str, Any]) -> Generator:
    generator = Generator(
        row, name, str(unit["bus"]), unit["pmin"], unit["pmax"], unit["pg"], unit["in_service"]
    )
    if (cost := unit["cost"]) and cost["model"] == _PIECEWISE:
        points = zip(cost["coeffs"][::2], cost["coeffs"][1::2], strict=True)
        generator.steps = [
            (mw, (dollars - dollars_before) / (mw - mw_before))
            for (mw_before, dollars_before), (mw, dollars) in pairwise(points)
            if mw > mw_before
        ]
    elif cost:
        generator.polynomial = cost["coeffs"]
    return generator
