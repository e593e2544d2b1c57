"""Area control error (ACE), and the two control performance scores of NERC's standard BAL-001."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from replay.balancing.clock import period_starts
from replay.config.balancing import Balancing

CPS1_PASS, CPS2_PASS = 100, 90
_MOST_ERROR_HZ = 2  # no grid runs for long so far from its schedule
_NINETY_PERCENT = 1.65  # standard deviations of a normal error, to both sides


@dataclass(frozen=True)
class Control:
    readings: pd.DataFrame  # ace_mw, frequency_error_hz, bias_mw and cps1, for each row of the table
    periods: pd.DataFrame  # ace_mw, l10_mw and violation (1 or 0), for each ten minutes that count
    notes: list[str]

    def scores(self, label: str) -> pd.DataFrame:
        """(B2), (B3) A row for each day, month or other span that a date format tells apart."""

        def spans(frame: pd.DataFrame) -> "pd.Index[str]":
            day, days = pd.factorize(pd.DatetimeIndex(frame.index).tz_localize(None).normalize())
            return pd.DatetimeIndex(days).strftime(label)[day].rename("span")

        readings = self.readings.assign(size_mw=self.readings["ace_mw"].abs())
        first = readings.groupby(spans(readings)).agg(
            readings=("ace_mw", "size"),
            mean_ace_mw=("ace_mw", "mean"),
            mean_absolute_ace_mw=("size_mw", "mean"),
            cps1=("cps1", "mean"),
        )
        violations = self.periods["violation"].groupby(spans(self.periods))
        second = pd.DataFrame({"periods": violations.count(), "violations": violations.sum(min_count=1)})
        second["cps2"] = 100 * (1 - second["violations"] / second["periods"])
        return first.join(second).reset_index()


def control_of(rows: pd.DataFrame, minutes: int, rules: Balancing) -> Control:
    """`rows` are those of the area_control table, each of which covers so many minutes."""
    notes = []
    bias = -rows["bias_mw"].astype(float).replace(0, np.nan).fillna(rules.bias_mw or np.nan).abs()
    scheduled_hz = rows["scheduled_frequency_hz"].astype(float).fillna(rules.frequency_hz)
    error = (rows["frequency_hz"] - scheduled_hz).round(9)
    unscheduled = rows["export_mw"] - rows["scheduled_export_mw"]
    ace = unscheduled - 10 * bias * error - rows["meter_error_mw"]  # (B1)
    wild = error.abs() > _MOST_ERROR_HZ
    for left_out, cause in (
        (bias.isna(), "that have no frequency bias. Give balancing.bias_mw"),
        (wild, f"whose frequency is over {_MOST_ERROR_HZ} Hz off schedule. Check balancing.frequency_hz"),
    ):
        if left_out.any():
            notes.append(f"Left out: {left_out.sum():,} of the {len(rows):,} rows of area_control, {cause}.")
    cps1 = 100 * (2 - ace / (-10 * bias) * error / (rules.epsilon_1 or np.nan) ** 2)
    readings = pd.DataFrame({"ace_mw": ace, "frequency_error_hz": error, "bias_mw": bias, "cps1": cps1})
    readings = readings[ace.notna() & ~wild]

    if rules.epsilon_1 is None:
        notes.append("CPS1 needs balancing.interconnection, or balancing.epsilon_1_hz.")
    elif minutes > 1:
        notes.append(
            f"CPS1 is only an estimate: it is defined on one-minute means, and these span {minutes}."
        )
    if 10 % minutes:
        notes.append(f"CPS2 needs rows that divide ten minutes, and those of area_control span {minutes}.")
    elif not (rules.l10_mw or rules.epsilon_10_hz):
        notes.append("CPS2 needs balancing.l10_mw, or epsilon_10_hz and interconnection_bias_mw.")
    return Control(readings, _ten_minutes(readings[: 0 if 10 % minutes else None], minutes, rules), notes)


def _ten_minutes(readings: pd.DataFrame, minutes: int, rules: Balancing) -> pd.DataFrame:
    """A period counts if at least half of it was read."""
    grouped = readings[["ace_mw", "bias_mw"]].groupby(period_starts(readings.index, 10))
    periods = grouped.mean()[grouped.size() * minutes >= 5]
    biases = 100 * periods.pop("bias_mw").abs() * abs(rules.interconnection_bias_mw or np.nan)
    periods["l10_mw"] = rules.l10_mw or _NINETY_PERCENT * (rules.epsilon_10_hz or np.nan) * biases**0.5
    beyond = periods["ace_mw"].abs() > periods["l10_mw"] + 1e-9
    return periods.assign(violation=beyond.astype(float).where(periods["l10_mw"].notna()))
