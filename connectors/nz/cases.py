"""List the intervals that the GDX files hold, and choose one case for each."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

from connectors.interface import Note, Source
from connectors.nz.gdx import Gdx, opened
from replay.errors import InputError, some

CLOCK = ZoneInfo("Pacific/Auckland")
TRADING_PERIOD = timedelta(minutes=30)
_KINDS = {101: "RTD", 201: "RTD", 120: "WDS", 130: "PRSS", 131: "PRSL", 132: "NRSS", 133: "NRSL"}
_NEEDED = (
    "i_runMode",
    "i_dateTimeTradePeriodMap",
    "i_dateTimeBusIsland",
    "i_dateTimeBusElectricalIsland",
    "i_dateTimeNodeBusAllocationFactor",
    "i_dateTimeNodeParameter",
    "i_dateTimeBranchDefn",
    "i_dateTimeBranchParameter",
    "i_dateTimeOfferNode",
    "i_dateTimeOfferParameter",
    "i_dateTimeEnergyOffer",
)
_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_STAMP = re.compile(r"(\d{1,2})-([A-Z]{3})-(\d{4}) (\d{1,2}):(\d\d)(?::(\d\d))?")


@dataclass(frozen=True)
class Interval:
    """One interval of one case."""

    file: Path
    case: str
    kind: str
    label: str  # the interval as the file writes it
    time: datetime  # its start, in UTC
    minutes: int
    solved: datetime  # when the operator ran the case
    opens_case: bool
    seconds: float  # for which its price stood
    held: bool = False  # it stands in for a later interval, which has no case

    @property
    def is_dispatch(self) -> bool:
        return self.kind == "RTD"


def period_start(day: date, period: int) -> datetime:
    """Trading periods count on from midnight through a change of the clocks."""
    return datetime.combine(day, time(), CLOCK).astimezone(UTC) + (period - 1) * TRADING_PERIOD


def on_clock(moment: datetime) -> str:
    return f"{moment.astimezone(CLOCK):%Y-%m-%d %H:%M}"


def listed(path: Path) -> list[Interval]:
    with opened(path) as file:
        _check_layout(file)
        modes = {
            (case, key.lower()): value
            for case, key, value in file.read("i_runMode", ("case", "key")).itertuples(index=False)
        }
        runs = file.read("i_caseDefn", ("case", "name", "run"))
        weights = file.read("i_priceCaseFilesPublishedSecs", ("case", "period"))
        periods = file.read("i_dateTimeTradePeriodMap", ("case", "label", "period"))
    if len(twice := periods[periods.duplicated(["case", "label"])]):
        raise InputError(
            f"{path}: case {twice['case'].iloc[0]} gives {twice['label'].iloc[0]} to two trading periods, so "
            "their inputs cannot be told apart. Use a case that starts after the change of the clocks."
        )
    solved = {case: _stamp(path, run) for case, run in zip(runs["case"], runs["run"], strict=True)}
    seconds = {(case, period): value for case, period, value in weights.itertuples(index=False)}
    starts = {
        (case, label, period): _start(path, label, period)
        for case, label, period, _ in periods.itertuples(index=False)
    }
    first: dict[str, datetime] = {}
    for (case, _, _), start in starts.items():
        first[case] = min(start, first.get(case, start))
        if not modes.get((case, "intervallength")):
            raise InputError(f"{path}: i_runMode gives case {case} no intervalLength. Download it again.")
    return [
        Interval(
            path,
            case,
            _KINDS.get(mode := int(modes.get((case, "studymode"), 0)), f"mode {mode}"),
            label,
            start,
            int(modes[case, "intervallength"]),
            solved.get(case, datetime.min),
            start == first[case],
            seconds.get((case, period), 0.0),
        )
        for (case, label, period), start in starts.items()
    ]


def _check_layout(file: Gdx) -> None:
    missing = [name for name in _NEEDED if not file.has(name)]
    if not missing and file.dimensions("i_dateTimeTradePeriodMap") == 3:
        return
    if not any(name.lower().startswith(("i_datetime", "i_tradeperiod")) for name in file.names):
        raise InputError(f"{file.path}: it holds no case of New Zealand's market. Remove it.")
    cause = f"it has no {some(missing, 3)}" if missing else "its symbols are not keyed by case"
    raise InputError(
        f"{file.path}: {cause}, so it is in an older layout than that of vSPD 5, or incomplete. Download "
        "the day's Pricing_YYYYMMDD.gdx. Days before 1 November 2022 had other rules, and cannot be replayed."
    )


def _stamp(path: Path, label: str) -> datetime:
    try:
        if not (found := _STAMP.match(label.upper())):
            raise ValueError
        day, month, year, hour, minute, second = found.groups("0")
        return datetime(int(year), _MONTHS.index(month) + 1, int(day), int(hour), int(minute), int(second))
    except ValueError:
        raise InputError(f"{path}: '{label}' is no time like 01-NOV-2022 13:05. Download it again.") from None


def _start(path: Path, label: str, period: str) -> datetime:
    """The trading period says which is meant of a time that the clock shows twice."""
    shown = _stamp(path, label)
    if found := re.fullmatch(r"TP(\d+)", period.upper()):
        start = period_start(shown.date(), int(found[1])) + timedelta(minutes=shown.minute % 30)
        midnight = period_start(shown.date(), 1)
        counted = datetime.combine(shown.date(), time()) + (start - midnight)
        if shown in (start.astimezone(CLOCK).replace(tzinfo=None), counted):
            return start
    raise InputError(f"{path}: {label} does not lie in trading period {period}. Download it again.")


def chosen(
    found: Sequence[Interval], wanted: Sequence[str], source: Source
) -> tuple[list[Interval], list[Note]]:
    """One case for each interval of the backtest's days, in order of time."""
    rivals: dict[datetime, dict[str, Interval]] = defaultdict(dict)
    for interval in _eligible(found, wanted, source):
        rivals[interval.time].setdefault(interval.case, interval)  # a case may be in two files
    kept, notes = [], []
    for moment in sorted(rivals):
        cases = list(rivals[moment].values())
        kinds = sorted({case.kind for case in cases})
        if len(kinds) > 1 and source.backtest.begins <= moment < source.backtest.ends:
            raise InputError(
                f"{source.label}: {on_clock(moment)} is in cases of several kinds: "
                f"{some(f'{case.kind} {case.case} in {case.file.name}' for case in cases)}. "
                f'Choose a kind or a case with cases = ["{kinds[0]}"].'
            )
        best = max(cases, key=lambda case: (case.is_dispatch * case.seconds, case.solved, case.case))
        if len(cases) > 1:
            reason = "stood the longest" if best.is_dispatch else "was solved last"
            message = (
                f"{on_clock(moment)} is in cases {some(case.case for case in cases)}. Case {best.case} of "
                f"{best.file.name} is used, as it {reason}. `cases` chooses another."
            )
            notes.append(Note("intervals in several cases", message, warns=True))
        seconds = sum(case.seconds for case in cases) if best.is_dispatch else best.seconds
        kept.append(replace(best, seconds=seconds))
    filled = _with_holes_filled(kept)
    for interval in filled:
        if interval.held:
            message = (
                f"No dispatch case is for {on_clock(interval.time)}. Case {interval.case} stands until the "
                "next one, as in the market."
            )
            notes.append(Note("intervals with no case of their own", message, warns=True))
    return filled, notes


def _eligible(found: Sequence[Interval], wanted: Sequence[str], source: Source) -> list[Interval]:
    backtest, names = source.backtest, {name.upper() for name in wanted}
    if unknown := names - {name for case in found for name in (case.kind.upper(), case.case.upper())}:
        raise InputError(
            f"{source.label}.cases: no file has a case or kind {some(sorted(unknown))}. "
            f"There are {some(dict.fromkeys(f'{case.kind} {case.case}' for case in found))}."
        )
    named = [case for case in found if not names or {case.kind.upper(), case.case.upper()} & names]
    inside = [case for case in named if backtest.begins <= case.time < backtest.ends]
    if not inside:
        first, last = min(named, key=lambda case: case.time), max(named, key=lambda case: case.time)
        start, end = (on_clock(case.time).replace(" ", "T") for case in (first, last))
        raise InputError(
            f"{source.label}: no case lies in the backtest's period. Those in {source.path} need "
            f"--set backtest.start={start}:00 --set backtest.end={end}:00 "
            f"--set backtest.interval_minutes={first.minutes}, or a part of that."
        )
    if all(case.minutes != backtest.interval_minutes for case in inside):
        first = inside[0]
        raise InputError(
            f"{first.file}: its {first.kind} case has intervals of {first.minutes} minutes, and the backtest "
            f"of {backtest.interval_minutes}. Add --set backtest.interval_minutes={first.minutes}."
        )
    days = set(backtest.days)
    return [
        case
        for case in named
        if case.minutes == backtest.interval_minutes and backtest.day_of(case.time) in days
    ]


def _with_holes_filled(intervals: list[Interval]) -> list[Interval]:
    """The operator skips a dispatch now and then. A hole of over a trading period stays a gap."""
    filled = []
    for interval, following in zip(intervals, [*intervals[1:], None], strict=True):
        filled.append(interval)
        if following and interval.is_dispatch and following.time - interval.time <= TRADING_PERIOD:
            step = timedelta(minutes=interval.minutes)
            filled += [
                replace(interval, time=interval.time + count * step, seconds=0.0, held=True)
                for count in range(1, (following.time - interval.time) // step)
            ]
    return filled
