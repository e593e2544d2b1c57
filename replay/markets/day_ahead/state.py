"""Carry the units' status from one day to the next."""

import numpy as np

from replay.arrays import Flags, Floats, known
from replay.inputs.day import DayInputs
from replay.inputs.terms import LONG_HOURS, History, terms_of
from replay.results.day_result import DayState, by_name
from replay.rules.storage import opening_levels


def history_of(inputs: DayInputs, state: DayState) -> History:
    """From the day before, or on the backtest's first day from the units table."""
    fleet = inputs.fleet

    def carried(key: str, otherwise: Floats | float) -> Floats:
        values = state.day_ahead.get(key, {})
        return known(np.array([values.get(name, np.nan) for name in fleet.names]), otherwise)

    first_day = inputs.day == inputs.settings.backtest.days[0]
    output = inputs.initial_mw
    implied = np.where(output == 0, -LONG_HOURS, np.where(np.isnan(output), np.nan, terms_of(fleet).min_up))
    hours = carried("hours", known(fleet.number("initial_hours"), implied) if first_day else np.nan)
    return History(
        hours=hours,
        output_mw=np.where(hours < 0, 0, carried("output_mw", output)),
        stored_mwh=opening_levels(fleet, state.stored_mwh),
        starts=np.zeros(len(fleet)),
        notified=carried("notified", np.inf),
    )


def closing_state(
    inputs: DayInputs, hours: Floats, output_mw: Floats, tomorrow: Flags
) -> dict[str, dict[str, float]]:
    """`tomorrow` is the plan for the look-ahead. A start in it has had its notice."""
    starting = np.vstack([tomorrow & ~np.vstack([hours > 0, tomorrow])[:-1], np.ones(len(hours), dtype=bool)])
    first_start = starting.argmax(axis=0)
    notified = np.where(first_start < len(tomorrow), first_start, np.nan)
    parts = {"hours": hours, "output_mw": output_mw, "notified": notified}
    return {key: by_name(inputs.fleet.names, values) for key, values in parts.items()}
