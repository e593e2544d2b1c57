"""Let a user's functions add their own Pyomo constraints to each interval."""

from collections.abc import Callable, Iterator, Mapping
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from replay.errors import DayError, InputError, suggestion
from replay.inputs.extension import Extension
from replay.inputs.series import utc
from replay.rules.base.rule import Equations, Rule


class _ByUnit(Mapping[str, Any]):
    def __init__(self, variable: Any, period: int, position: dict[str, int]) -> None:
        self._variable, self._period, self._position = variable, period, position

    def __getitem__(self, unit: str) -> Any:
        if unit not in self._position:
            raise KeyError(f"the market has no unit '{unit}'.{suggestion(str(unit), self._position)}")
        index = self._period, self._position[unit]
        return self._variable[index] if index in self._variable else 0  # noqa: SIM401  (a Var has no get)

    def __iter__(self) -> Iterator[str]:
        return iter(self._position)

    def __len__(self) -> int:
        return len(self._position)


class MarketView:
    """One interval's variables by unit name, and the units table."""

    def __init__(
        self, m: Any, units: pd.DataFrame, period: int, block: Any, position: dict[str, int]
    ) -> None:
        self.units = units.copy()
        self.output, self.reg, self.spin, self.online_sup, self.offline_sup = (
            _ByUnit(variable, period, position)
            for variable in (m.output, m.reg, m.spin, m.online_sup, m.offline_sup)
        )
        self._model, self._period, self._block = m, period, block

    def series(self, value_at: Callable[[datetime], float]) -> Any:
        """A term that takes `value_at(start)` in each interval. `start` is on the market's clock."""
        term = self._model.inputs(by_period=False)
        self._block.add_component(f"series{len(self._model.series)}", term)
        self._model.series.append((term.name, self._period, value_at))
        return term


def _equations(m: Any, extensions: tuple[Extension, ...], units: pd.DataFrame) -> None:
    import pyomo.environ as pyo  # a day is also loaded where nothing is solved

    m.series, m.own = [], pyo.Block(range(len(extensions)), m.periods)
    position = {name: place for place, name in enumerate(units.index)}
    for (number, period), block in m.own.items():
        extension = extensions[number]
        try:
            extension.function(block, MarketView(m, units, period, block, position))
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"solver.constraints: {extension.name} failed ({cause}). Correct it.") from None
        if fault := _not_linear(pyo, block):
            raise InputError(
                f"solver.constraints: in {extension.name}, {fault}. Prices need a linear program."
            )


def _not_linear(pyo: Any, block: Any) -> str | None:
    for variable in block.component_data_objects(pyo.Var):
        if not variable.is_continuous():
            return f"'{variable.local_name}' is an integer"
    for part in block.component_data_objects((pyo.Constraint, pyo.Objective), active=True):
        if pyo.polynomial_degree(part.expr if part.ctype is pyo.Objective else part.body) not in (0, 1):
            return f"'{part.local_name}' is not linear"
    return None


class OwnConstraints(Rule[None]):
    periods_are_alike = False

    @property
    def in_force(self) -> bool:
        return bool(self.inputs.extensions)

    def equations(self) -> Equations:
        return partial(_equations, extensions=self.inputs.extensions, units=self.inputs.fleet.table)

    def begin(self) -> None:
        model, inputs = self.program.model, self.inputs
        for name, period, value_at in model.pyomo.series:
            interval = self.window.span.start + period
            try:
                value = float(
                    value_at(utc(inputs.intervals.starts[interval]).astimezone(inputs.settings.backtest.zone))
                )
                if np.isnan(value):
                    raise ValueError("it is NaN")
            except Exception as error:
                cause = f"{type(error).__name__}: {error}"
                raise DayError(
                    f"A series of solver.constraints has no value at {inputs.clock(interval)} ({cause})."
                ) from None
            self.program.input.flat[model.inputs[name]] = value

    def hard_rows(self) -> dict[int, tuple[str, str]]:
        model, found = self.program.model, {}
        for component, part in model.rows.items():
            for row in range(part.start, part.stop) if component.startswith("own[") else ():
                extension = self.inputs.extensions[int(component.removeprefix("own[").split(",")[0])]
                name = f"'{model.constraints[row].local_name}' of {extension.name}"
                found[row] = name, "Loosen it, or give it a slack"
        return found
