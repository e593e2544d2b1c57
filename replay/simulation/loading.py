"""Load all that one market day needs, and take its fingerprint."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from replay.digest import code_digest, digest
from replay.inputs.day import DayInputs
from replay.inputs.day_ahead import DayAheadInputs, load_day_ahead
from replay.inputs.loading import DayLoader
from replay.inputs.meters import read_meters
from replay.markets.rule_lists import ELMP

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


def load_day(loader: DayLoader, day: date) -> MarketDay:
    settings = loader.settings
    real_time = None if settings.day_ahead.alone else loader.load(day)
    ahead = load_day_ahead(loader, day) if settings.clears_day_ahead else None
    markets = [real_time, *((ahead.market, ahead.forecast, ahead.within_day) if ahead else ())]
    loaded = [inputs for inputs in markets if inputs]
    read = [inputs.read(rule.read) for inputs in loaded for rule in ELMP]
    read.append(loaded[0].read(read_meters))
    notes = [*real_time.notes, *real_time.rule_notes] if real_time else list(loader.notes)
    if ahead:
        own = [note for note in (*ahead.forecast.notes, *ahead.forecast.rule_notes) if note not in notes]
        notes += [*ahead.notes, *(f"Day ahead: {note}" for note in own)]
    keys = settings.model_dump_json(exclude=dict.fromkeys(_OTHER_SECTIONS, True) | _OTHER_KEYS)
    facts = code_digest(), keys, loader.network.grid, real_time, ahead, read, loaded[0].to_write
    return MarketDay(loaded[0], ahead, notes, digest(facts))
