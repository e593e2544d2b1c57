"""(S1) to (S3) Storage with a state of charge, and units with a daily allowance of energy."""

from functools import partial
from typing import Any

import numpy as np

from replay.arrays import Floats, known
from replay.inputs.efficiency import read_efficiency_curves
from replay.inputs.fleet import Fleet
from replay.rules.base.outcome import Outcome
from replay.rules.base.rule import Equations
from replay.rules.base.soft import Soft, SoftRule, soft_floor

_CHARGE_COST = 1e-5  # keeps a store from booking a charge that it does not take
_WASTE_MW = 1e-6
_PATIENT_ROUNDS = 3  # after so many, a store is held to its direction in every period at once


def opening_levels(fleet: Fleet, carried: dict[str, float]) -> Floats:
    """By store. One goes on from the day before, and an allowance starts afresh."""
    level = known(
        np.array([carried.get(name, np.nan) for name in fleet.names]), fleet.number("storage_initial_mwh")
    )
    return known(fleet.number("daily_energy_mwh"), known(level, fleet.number("storage_min_mwh")))[
        fleet.stores
    ]


def _equations(m: Any, efficiency: dict[int, float], hours: float) -> None:
    """A store loses what it gives, and gains what it takes less the round trip's loss."""
    stores = list(efficiency)
    m.stored, m.carried = m.variables(stores), m.variables(stores)
    m.lapsed = m.variables(stores, bounds=(0, 0))  # what is left of an allowance at midnight
    m.charge, m.discharge, m.inflow_mwh = m.amounts(stores), m.amounts(stores), m.inputs(stores)

    def level(t: int, g: int) -> Any:
        spent = hours * (m.output[t, g] + (1 - efficiency[g]) * m.charge[t, g])
        return m.stored[t, g] == m.carried[t, g] + m.inflow_mwh[t, g] - spent

    m.level = m.rows(stores, rule=level)
    m.carrying = m.rows(
        stores, rule=lambda t, g: m.carried[t, g] + m.lapsed[t, g] == (m.stored[t - 1, g] if t else 0)
    )
    m.charging = m.rows(stores, rule=lambda t, g: m.discharge[t, g] - m.charge[t, g] == m.output[t, g])
    # In MW for one interval, like the other soft rules.
    soft_floor(m, "least_stored", stores, lambda t, g: m.stored[t, g] / hours)
    soft_floor(m, "most_stored", stores, lambda t, g: -m.stored[t, g] / hours)


class StoredEnergy(SoftRule[None]):
    shortfalls = ("least_stored_slack", "most_stored_slack")

    @property
    def in_force(self) -> bool:
        return len(self.inputs.fleet.stores) > 0

    def equations(self) -> Equations:
        self.units = self.inputs.fleet.stores
        self._efficiency = self.inputs.fleet.number("storage_efficiency")[self.units]
        efficiency = dict(zip(self.units.tolist(), self._efficiency.tolist(), strict=True))
        return partial(_equations, efficiency=efficiency, hours=self.inputs.hours)

    def soft(self) -> list[Soft]:
        return [self.of_units(f"{end}_stored", "energy_limit", list(self.units)) for end in ("least", "most")]

    def prepare(self) -> None:
        inputs, can, epochs = self.inputs, self.inputs.capability, self.inputs.offers.epoch
        columns = ("storage_max_mwh", "storage_min_mwh", "storage_final_mwh", "daily_energy_mwh")
        size, least, final, self._allowance = (inputs.fleet.number(column)[self.units] for column in columns)
        self._size, floor = known(size, np.inf), (can.floor_mw * can.on)[:, self.units][epochs]
        curves = inputs.read(read_efficiency_curves)
        self._curved = np.isin(self.units, list(curves))
        for at in np.flatnonzero(self._curved):
            floor[:, at] += [curves[self.units[at]].lost_at(mw) for mw in floor[:, at]]
        # Enough must stay for the rest of the day: its forced output, and the level that it must end on.
        self._least = np.tile(least, (len(epochs), 1))
        needed = known(final, least)
        for interval in reversed(range(inputs.kept.start, inputs.kept.stop)):
            self._least[interval] = needed = np.clip(needed, least, self._size)
            needed = needed + self._spent(floor[interval])

    def _spent(self, output: Floats) -> Floats:
        return np.asarray(self.inputs.hours * np.where(output < 0, self._efficiency * output, output))

    def begin(self) -> None:
        program, window = self.program, self.window.span
        self._level = level = self.window.start.stored_mwh
        hours, inflow = self.inputs.hours, program.input["inflow_mwh"]
        inflow[:] = 0
        afresh = np.zeros(inflow.shape, dtype=bool)
        if window.start < (tomorrow := self.inputs.kept.stop) < window.stop:
            midnights = slice(tomorrow - window.start, None, round(24 / hours))
            inflow[midnights], afresh[midnights] = known(self._allowance, 0), ~np.isnan(self._allowance)
        for name, free in (("carried", ~afresh), ("lapsed", afresh)):
            program.upper[name] = np.where(free, np.inf, 0)
            program.lower[name] = -program.upper[name]
        inflow[0] = level
        floor = self.inputs.capability.emergency_floor_mw[self.inputs.offers.epoch[window]]
        program.upper["charge"] = np.maximum(-floor[:, self.units], 0)
        program.upper["discharge"], self._rounds = np.inf, 0
        program.cost["charge"] = _CHARGE_COST
        # What was already overdrawn is not owed again.
        least, left = self._least[window], np.where(afresh.cumsum(axis=0), self._allowance, level)
        least = np.where(np.isinf(self._size), np.minimum(least, left), least)
        program.input["least_stored_target"] = least / hours
        program.input["most_stored_target"] = -self._size / hours

    def settle(self) -> bool:
        """Hold to one direction a store that charges and discharges at once, to lose energy."""
        program = self.program
        charge, discharge = program.value["charge"], program.value["discharge"]
        wasting = (1 - self._efficiency + self._curved) * np.minimum(charge, discharge) > _WASTE_MW
        if not wasting.any():
            return False
        self._rounds += 1
        held = wasting | (wasting.any(axis=0) & (self._rounds > _PATIENT_ROUNDS))
        program.upper["discharge"][held & (charge >= discharge)] = 0
        program.upper["charge"][held & (charge < discharge)] = 0
        return True

    def report_dispatch(self, t: int, outcome: Outcome) -> None:
        if self.window.span.start + t >= self.inputs.kept.start:  # a warm-up spends nothing
            drawn = outcome.output_mw[self.units]
            if self._curved.any():
                drawn[self._curved] += self.program.value["turbine_loss"][t]
            self._level = np.minimum(self._level - self._spent(drawn), self._size)
        outcome.stored_mwh = self._level
        outcome.rows["stored_energy"] += zip(
            (self.window.names[g] for g in self.units), self._level, strict=True
        )
