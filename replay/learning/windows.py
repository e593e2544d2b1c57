"""Keep a run's `learned` folder up to date with its inputs."""

from datetime import timedelta

from replay.config.learn import CLOCK_KEYS, Window
from replay.config.settings import Settings
from replay.digest import code_digest, digest
from replay.errors import DayError
from replay.results.learned import Learned
from replay.store import Store
from replay.store.layout import ALWAYS

_OBSERVED = ("published_prices", "published_constraints", "actual_output")
_GIVEN = ("buses", "branches", "units", "offers", "offer_blocks", "loads", "interchange", "outages")


def learn_window(store: Store, settings: Settings, window: Window, learned: Learned) -> bool:
    """Learn a window, unless nothing that it reads has changed. Tell whether it was learnt."""
    key = _key(store, settings, window)
    if learned.facts(window).get("key") == key:
        return False
    from replay.learning.model import Lesson, learn  # imports SciPy, which an unchanged run never needs

    try:
        lesson = learn(store, settings, window)
    except DayError as error:
        lesson = Lesson(facts={"days": [], "notes": [], "error": str(error)})
    learned.write(window, lesson.tables, {**lesson.facts, "key": key})
    return True


def lacking(store: Store, window: Window) -> list[str]:
    """The tables that a replay must learn from and that have no rows in the window."""
    days = {ALWAYS, *map(str, window.days)}
    return [table for table in (*_OBSERVED, "offers", "loads") if not days & store.pieces(table).keys()]


def _key(store: Store, settings: Settings, window: Window) -> str:
    """A piece of the store is named for its content. Hourly load is smoothed with the next day's."""
    around = Window(window.first - timedelta(1), window.last + timedelta(1))
    pieces = [
        [store.pieces(table).get(str(day)) for day in (ALWAYS, *days)]
        for tables, days in ((_OBSERVED, window.days), (_GIVEN, around.days))
        for table in tables
    ]
    clock, market = settings.backtest.model_dump_json(include=CLOCK_KEYS), settings.market
    return digest(code_digest(), repr(pieces), clock, market.areas, market.borders)
