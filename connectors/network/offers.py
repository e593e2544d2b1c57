"""Units and offers from a network's own generators and cost curves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from connectors.interface import Batch, Note
from replay.errors import some

_POINTS_ON_A_BENT_CURVE = 11
_CENT = 0.01


@dataclass
class Generator:
    row: int
    name: str
    bus: str
    min_mw: float
    max_mw: float
    output_mw: float
    in_service: bool
    fuel: str | None = None
    polynomial: Sequence[float] | None = None  # $/h, highest power first
    steps: Sequence[tuple[float, float]] | None = None  # up to this MW, $/MWh

    @property
    def is_priced(self) -> bool:
        return self.polynomial is not None or bool(self.steps)


def offer_tables(generators: list[Generator], file: str) -> Iterator[Batch | Note]:
    """Every generator is a unit. Those in service get offers, if the file has any costs."""
    units = [{"row": unit.row, "unit": unit.name, "bus": unit.bus, "fuel": unit.fuel} for unit in generators]
    offers: list[dict[str, Any]] = []
    blocks: list[dict[str, Any]] = []
    held, raised = [], []
    running = [unit for unit in generators if unit.in_service]
    for unit in running if any(unit.is_priced for unit in running) else ():
        key = {"row": unit.row, "unit": unit.name}
        if not unit.is_priced:
            offers.append({**key, "min_mw": unit.output_mw, "max_mw": unit.output_mw, "sloped": False})
            held.append(unit.name)
            continue
        points, sloped = _curve(unit)
        prices = np.maximum.accumulate([price for _, price in points])
        if (prices - [price for _, price in points]).max() > _CENT:
            raised.append(unit.name)
        offers.append({**key, "min_mw": unit.min_mw, "max_mw": unit.max_mw, "sloped": sloped})
        curve = dict.fromkeys(zip((mw for mw, _ in points), prices, strict=True))
        blocks += [{**key, "mw": mw, "price": price} for mw, price in curve]
    for table, rows in (("units", units), ("offers", offers), ("offer_blocks", blocks)):
        if rows:
            yield Batch(table, pd.DataFrame(rows).set_index("row"), file)
    for topic, change, names in (
        ("generators without a cost", "are held at their output in the file", held),
        ("cost curves that are not convex", "have their falling prices raised to the one before", raised),
    ):
        if names:
            yield Note(topic, f"{file}: in the network's own offers, {some(names)} {change}", len(names))


def _curve(unit: Generator) -> tuple[list[tuple[float, float]], bool]:
    """Marginal cost by MW, and whether it slopes between those points."""
    if unit.polynomial is None:
        return sorted(unit.steps or ()), False
    marginal = np.poly1d(list(unit.polynomial) or [0.0]).deriv()
    if marginal.order == 0 or unit.min_mw >= unit.max_mw:
        return [(unit.max_mw, float(marginal(unit.max_mw)))], False
    points = np.linspace(unit.min_mw, unit.max_mw, 2 if marginal.order == 1 else _POINTS_ON_A_BENT_CURVE)
    return [(float(mw), float(marginal(mw))) for mw in points], True
