"""pandapower networks: JSON files and the library's built-in cases."""

import inspect
import json
from typing import Any

import numpy as np
import pandapower as pp
import pandapower.networks
import pandas as pd
from pandapower.converter.pypower import to_ppc
from pandapower.pd2ppc import _pd2ppc
from pandapower.pypower.idx_brch import BR_R, BR_X, SHIFT, TAP
from pandapower.pypower.idx_bus import GS, PD

from connectors.network.model import BASE_MVA, BRANCH_COLUMNS, LINK_COLUMNS, Model, by_row, listed
from connectors.network.offers import Generator
from replay.errors import InputError, suggestion

_BRANCH_TABLES = ("line", "trafo", "trafo3w", "impedance", "switch", "dcline")
_UNIT_TABLES = ("ext_grid", "gen", "sgen")
_NOT_MODELLED = ("tcsc", "vsc", "line_dc", "vsc_stacked", "vsc_bipolar")
_SIDES = ("hv", "mv", "lv")
_SWITCH_X_SHARE = 1 / np.sqrt(5)  # pandapower's default R/X of 2
_UNLIMITED_MW = 1e6


def built_in(name: str) -> Any:
    cases = dict(inspect.getmembers(pandapower.networks.power_system_test_cases, inspect.isfunction))
    cases = {key: case for key, case in cases.items() if key.startswith(("case", "GB", "iceland"))}
    if name not in cases:
        hint = suggestion(name, cases) or f" It has: {', '.join(cases)}."
        raise InputError(f"pandapower has no built-in case '{name}'.{hint}")
    return cases[name]()


def from_json(text: str, file: str) -> Any:
    try:
        net = pp.from_json_string(text, convert=True)
    except Exception as error:  # pandapower lets through whatever its decoders raise
        raise InputError(f"{file} cannot be read ({error}). Save it with pandapower.to_json.") from None
    if not isinstance(net, pp.pandapowerNet):
        raise InputError(f"{file} is not a pandapower network. Save it with pandapower.to_json.")
    return net


def read_net(net: Any, file: str, *, by_index: bool = False) -> Model:
    """Read a network, which is changed on the way. Rows in messages are pandapower's indices."""
    if net.bus.empty:
        raise InputError(f"{file} holds no buses. Check that it is a whole network case.")
    for table in _NOT_MODELLED:
        if table in net and net[table]["in_service"].any():
            raise InputError(
                f"{file}: elements of '{table}' are in service, and cannot be modelled. "
                "Replace them with an impedance or a dcline, or take them out of service."
            )
    net.switch["in_service"] = net.switch["closed"]
    names: dict[str, pd.Series[str]] = {}
    unnamed = []
    for kind, tables in (("buses", ("bus",)), ("branches", _BRANCH_TABLES), ("units", _UNIT_TABLES)):
        given = {table: _elements(net, table)["name"].map(_text) for table in tables}
        every = pd.Series([name for column in given.values() for name in column], dtype=object)
        if by_index or (every == "").any() or every.duplicated().any():
            unnamed.append(kind)
            for table, column in given.items():
                prefix = "" if table == "bus" else f"{table} "
                given[table] = pd.Series([f"{prefix}{at}" for at in column.index], column.index, object)
        names.update(given)
    lead = f"{file}: some names are blank or repeated, so pandapower's indices name the"
    notes = [] if by_index else listed("elements named by index", lead, unnamed)

    bus = names["bus"]
    dead = set(bus[~net.bus["in_service"].astype(bool)])
    generators = [unit for table in _UNIT_TABLES for unit in _generators(net, table, names)]
    links = by_row(_links(net, names), [*LINK_COLUMNS, "in_service"])
    switches = net.switch.copy()
    ppc = _per_unit(net, file)
    at = net._pd2ppc_lookups["bus"][net.bus.index]
    zones = net.bus["zone"].map(_text)
    load = ppc["bus"][at, PD].real + ppc["bus"][at, GS].real
    buses = pd.DataFrame({"bus": bus, "area": zones.where(zones != ""), "base_kv": net.bus["vn_kv"]})
    buses["load_mw"] = load
    places = [_place(geo) for geo in net.bus.get("geo", [None] * len(buses))]
    buses[["longitude", "latitude"]] = np.array(places)
    live = net.trafo3w[net.trafo3w["in_service"].astype(bool)]
    if len(live):
        stars = buses.loc[live["hv_bus"]].set_axis(live.index)
        buses = pd.concat([buses, stars.assign(bus=names["trafo3w"] + " star", load_mw=0.0)])
    frames = [frame for frame in _branches(net, ppc, switches, names) if len(frame)]
    branches = pd.concat(frames) if frames else pd.DataFrame()
    columns = [*BRANCH_COLUMNS, "in_service"]
    return Model(file, buses, branches.reindex(columns=columns), links, generators, dead, notes)


def _text(value: Any) -> str:
    if pd.isna(value):
        return ""
    return str(int(value)) if isinstance(value, float) and value.is_integer() else str(value).strip()


def _place(geo: Any) -> tuple[float, float]:
    """From a GeoJSON point. Anything else leaves the bus for the report to place."""
    try:
        x, y = map(float, json.loads(geo)["coordinates"][:2])
    except (TypeError, ValueError, KeyError):
        return np.nan, np.nan
    return x, y


def _elements(net: Any, table: str) -> Any:
    """A table's elements. Only a switch between two buses is a branch of its own."""
    return net.switch[net.switch["et"] == "b"] if table == "switch" else net[table]


def _per_unit(net: Any, file: str) -> Any:
    """pandapower's own per-unit matrices, with a row for every bus and branch and only loads at buses."""
    for table in (*_UNIT_TABLES, "switch", "dcline", "poly_cost", "pwl_cost", "measurement"):
        net[table] = net[table].iloc[:0]
    net.bus["in_service"] = True
    pp.create_ext_grid(net, net.bus.index[0])
    try:
        to_ppc(net, calculate_voltage_angles=True, init="flat", check_connectivity=False, mode="pf")
        ppc, _ = _pd2ppc(net)  # to_ppc sets the options, but gives only the elements in service
    except (KeyError, IndexError, ValueError, FloatingPointError, UserWarning) as error:
        raise InputError(
            f"{file}: pandapower cannot build this network ({error}). pandapower.diagnostic finds the fault."
        ) from None
    return ppc


def _branches(net: Any, ppc: Any, switches: Any, names: dict[str, Any]) -> list[pd.DataFrame]:
    bus, scale = names["bus"], BASE_MVA / net.sn_mva
    opened = switches[~switches["closed"].astype(bool)]

    def frame(table: str, start: Any, end: Any, rating: Any, is_open: Any, side: int = 0) -> pd.DataFrame:
        elements = net[table]
        first = net._pd2ppc_lookups["branch"].get(table, (0, 0))[0] + side * len(elements)
        values = ppc["branch"][first : first + len(elements)].real
        share = pd.Series(elements.get("max_loading_percent", 100), elements.index, float).fillna(100) / 100
        columns = {
            "branch": names[table] + (f" {_SIDES[side]}" if table == "trafo3w" else ""),
            "from_bus": start,
            "to_bus": end,
            "x_pu": values[:, BR_X] * scale,
            "r_pu": values[:, BR_R] * scale,
            "tap": values[:, TAP],
            "shift_deg": values[:, SHIFT],
            "rate_a_mw": (rating * share).replace(np.inf, 0).fillna(0),
            "in_service": elements["in_service"].astype(bool) & ~is_open,
        }
        return pd.DataFrame(columns, index=elements.index)

    def between(table: str, start: str, end: str, rating: Any, switched: str = "") -> pd.DataFrame:
        is_open = net[table].index.isin(opened.loc[opened["et"] == switched, "element"])
        return frame(table, net[table][start].map(bus), net[table][end].map(bus), rating, is_open)

    line, trafo, three = net.line, net.trafo, net.trafo3w
    line_mva = line["max_i_ka"] * line["from_bus"].map(net.bus["vn_kv"]) * np.sqrt(3)
    frames = [
        between("line", "from_bus", "to_bus", line_mva * line["df"] * line["parallel"], "l"),
        between("trafo", "hv_bus", "lv_bus", trafo["sn_mva"] * trafo["df"] * trafo["parallel"], "t"),
        between("impedance", "from_bus", "to_bus", 0),
    ]
    open_windings = pd.MultiIndex.from_frame(opened.loc[opened["et"] == "t3", ["element", "bus"]])
    for side, word in enumerate(_SIDES):
        ends = (three[f"{word}_bus"].map(bus), names["trafo3w"] + " star")
        is_open = pd.MultiIndex.from_arrays([three.index, three[f"{word}_bus"]]).isin(open_windings)
        start, end = reversed(ends) if side else ends
        frames.append(frame("trafo3w", start, end, three[f"sn_{word}_mva"], is_open, side))
    ties = switches[switches["et"] == "b"]
    z_pu = ties["z_ohm"].fillna(0) * BASE_MVA / ties["bus"].map(net.bus["vn_kv"]) ** 2
    tie_ends = {"from_bus": ties["bus"].map(bus), "to_bus": ties["element"].map(bus)}
    impedance = {"x_pu": z_pu * _SWITCH_X_SHARE, "r_pu": 2 * z_pu * _SWITCH_X_SHARE}
    ties = pd.DataFrame({"branch": names["switch"], **tie_ends, **impedance, "in_service": ties["closed"]})
    return [*frames, ties]


def _number(element: dict[str, Any], column: str, default: float) -> float:
    value = element.get(column)
    return default if value is None or pd.isna(value) else float(value)


def _links(net: Any, names: dict[str, Any]) -> list[dict[str, Any]]:
    """As in pandapower's OPF, a DC line carries power one way. Without a limit it keeps its set point."""
    links = []
    for at, line in net.dcline.to_dict("index").items():
        limit, set_mw = _number(line, "max_p_mw", np.nan), line["p_mw"]
        low, high = (set_mw, set_mw) if np.isnan(limit) else sorted((0, np.copysign(limit, set_mw)))
        ends = {end: names["bus"][line[end]] for end in ("from_bus", "to_bus")}
        span = {"min_mw": low, "max_mw": high}
        links.append(
            {"row": at, "link": names["dcline"][at], **ends, **span, "in_service": line["in_service"]}
        )
    return links


def _generators(net: Any, table: str, names: dict[str, Any]) -> list[Generator]:
    polynomials = {cost["element"]: cost for cost in net.poly_cost.to_dict("records") if cost["et"] == table}
    steps = {
        cost["element"]: [(end, price) for _, end, price in cost["points"]]
        for cost in net.pwl_cost.to_dict("records")
        if cost["et"] == table and cost["power_type"] == "p"
    }
    generators = []
    for at, unit in net[table].to_dict("index").items():
        output = _number(unit, "p_mw", 0) * _number(unit, "scaling", 1)
        low = _number(unit, "min_p_mw", -_UNLIMITED_MW if table == "ext_grid" else 0)
        high = _number(unit, "max_p_mw", _UNLIMITED_MW)
        # For an external grid, `controllable` concerns its voltage.
        if table != "ext_grid" and not _number(unit, "controllable", table == "gen"):
            low = high = output
        generator = Generator(
            at, names[table][at], names["bus"][unit["bus"]], low, high, output, bool(unit["in_service"])
        )
        generator.steps = steps.get(at)
        if cost := polynomials.get(at):
            generator.polynomial = [cost["cp2_eur_per_mw2"], cost["cp1_eur_per_mw"], cost["cp0_eur"]]
        generators.append(generator)
    return generators
