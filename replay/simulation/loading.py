"""Load all that one market day needs, and take its fingerprint."""

from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from replay.config.settings import Settings
from replay.digest import code_digest, digest
from replay.inputs.day import DayInputs
from replay.inputs.day_ahead import DayAheadInputs, check_look_ahead, commits, load_day_ahead
from replay.inputs.loading import DayLoader
from replay.inputs.meters import read_meters
from replay.markets.rule_lists import ELMP

DAY_AHEAD, RELIABILITY = "day-ahead", "reliability"
# Every other key counts. These move no result, or only through what is read for the day.
_OTHER_SECTIONS = (
    "source",
    "store",
    "market",
    "scenario",
    "learn",
    "output",
    "report",
    "schedule",
    "cluster",
    "balancing",
)
_OTHER_KEYS: dict[str, Any] = {
    "settlement": {"rights"},
    "backtest": {"start", "end", "workers", "synthetic"},
    "solver": {"constraints", "write_lp"},
}


@dataclass(frozen=True)
class MarketDay:
    inputs: DayInputs  # of real time; with none, the day-ahead market's hours stand in
    day_ahead: DayAheadInputs | None
    notes: list[str]
    fingerprint: str  # of what can change this day's results, and of nothing that belongs to other days
    step_fingerprints: dict[str, str]  # likewise, of each step that comes before real time
    kept_in: Path | None = None  # the folder for those steps' results


def early_steps(settings: Settings) -> tuple[str, ...]:
    """The steps of a day that come before real time."""
    rules = settings.day_ahead
    later = commits(settings) and (rules.reliability.enabled or rules.look_ahead_commitment.enabled)
    return (DAY_AHEAD,) * (settings.clears_day_ahead and not rules.alone) + (RELIABILITY,) * later


def load_day(loader: DayLoader, day: date) -> MarketDay:
    settings = loader.settings
    check_look_ahead(settings)
    real_time = None if settings.day_ahead.alone else loader.load(day)
    ahead = load_day_ahead(loader, day) if settings.clears_day_ahead else None
    markets = [real_time, *((ahead.market, *ahead.later) if ahead else ())]
    loaded = [inputs for inputs in markets if inputs]
    read = {id(inputs): digest([inputs.read(rule.read) for rule in ELMP]) for inputs in loaded}
    meters = loaded[0].read(read_meters)
    notes = [*real_time.notes, *real_time.rule_notes] if real_time else list(loader.notes)
    if ahead:
        own = [note for note in (*ahead.forecast.notes, *ahead.forecast.rule_notes) if note not in notes]
        notes += [*ahead.notes, *(f"Day ahead: {note}" for note in own)]
    keys = settings.model_dump_json(exclude=dict.fromkeys(_OTHER_SECTIONS, True) | _OTHER_KEYS)
    fingerprint, steps = digest(code_digest(), keys, loader.network.grid), {}
    if ahead:
        steps[DAY_AHEAD] = digest(fingerprint, ahead.market, ahead.bids, read[id(ahead.market)])
        later = ahead.forecast, ahead.within_day, ahead.look_ahead, [read[id(each)] for each in ahead.later]
        steps[RELIABILITY] = fingerprint = digest(steps[DAY_AHEAD], later, ahead.notes)
    fingerprint = digest(fingerprint, real_time, read[id(loaded[0])], meters, loaded[0].to_write)
    return MarketDay(loaded[0], ahead, notes, fingerprint, steps)
