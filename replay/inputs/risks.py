"""The risks that reserve must cover, and the links over which zones share it."""

from dataclasses import dataclass

import numpy as np

from replay.arrays import Floats
from replay.errors import InputError, suggestion
from replay.inputs.day import DayInputs
from replay.inputs.members import Members, read_members
from replay.inputs.products import MARKET
from replay.inputs.weighted_terms import read_terms
from replay.store import Store


@dataclass(frozen=True)
class Risks:
    risks: Members
    terms: Members
    shortfalls: Members


@dataclass(frozen=True)
class Paths:
    lanes: Members  # a product's terms while energy flows one way between two zones
    links: list[tuple[str, str, str]]  # each with the zones that its positive flow leaves and reaches
    curves: dict[str, Floats]  # segments x (share, slope)


def read_risks(store: Store, inputs: DayInputs, notes: list[str]) -> Risks:
    risks, shortfalls = (
        read_members(store, table, inputs.intervals) for table in ("risks", "risk_shortfalls")
    )
    for table in ("risks", "risk_terms", "risk_shortfalls"):
        _check_zones(store, table, "zone", MARKET)
    enabled = np.full(len(risks), inputs.market.reserves.enabled)
    return Risks(risks.only(enabled), read_terms(store, "risk_terms", inputs), shortfalls)


def read_paths(store: Store, inputs: DayInputs, notes: list[str]) -> Paths:
    lanes = read_members(store, "reserve_sharing", inputs.intervals)
    if not len(lanes):
        return Paths(lanes, [], {})
    for column in ("from_zone", "to_zone"):
        _check_zones(store, "reserve_sharing", column)
    links = sorted(tuple(row.values()) for row in store.arrow("sharing_links").to_pylist())
    for start, end in sorted(set(lanes.names("from_zone", "to_zone"))):
        if start == end or not any({start, end} == set(zones) for _, *zones in links):
            raise InputError(
                f"{store.origin('reserve_sharing', from_zone=start, to_zone=end)}: no link joins "
                f"{start!r} to {end!r}. Name the links between them in sharing_links."
            )
    if not store.has("risks"):
        notes.append("reserve_sharing has no effect: shared reserve covers risks, and there are none.")
    points = store.read("loss_curves").sort_values("share")
    curves = {str(name): rows[["share", "slope"]].to_numpy(float) for name, rows in points.groupby("curve")}
    return Paths(lanes, links, curves)


def _check_zones(store: Store, table: str, column: str, *also: str) -> None:
    zones = [*store.distinct("units", "reserve_zone"), *also]
    for zone in sorted(set(store.distinct(table, column)) - set(zones)):
        raise InputError(
            f"{store.origin(table, **{column: zone})}: {column} {zone!r} is no unit's reserve_zone."
            f"{suggestion(zone, zones)} Correct it."
        )
