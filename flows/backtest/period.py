"""A run's period, and the files that a scheduled run downloads first."""

from datetime import date, datetime, time, timedelta

from flows.progress import Progress
from replay.config.backtest import Backtest
from replay.config.settings import Config
from replay.config.validation import validated
from replay.errors import InputError, some
from replay.store import Store


def widened(config: Config, as_of: datetime) -> Config:
    """The config over every day that the run may turn out to need."""
    if not (ends := _possible_ends(config, as_of)):
        return config
    return _over(config, _start(config, ends[-1]), ends[0])


def narrowed(config: Config, as_of: datetime, store: Store, progress: Progress) -> Config:
    """The config over the period that ends with the last day whose offers are out."""
    if not (ends := _possible_ends(config, as_of)):
        return config
    midnight = config.settings.backtest.midnight
    offered = (day for day in ends if len(store.arrow("offers", midnight(day), midnight(day + timedelta(1)))))
    end = next(offered, ends[0])
    if end < ends[0]:
        progress.note(f"The offers for {ends[0]} are not out yet, so the period ends on {end}.")
    return _over(config, _start(config, end), end)


def warn_of_a_midnight_end(config: Config, progress: Progress) -> None:
    """pandas gives a day as its midnight, but a time as `end` is the start of the last interval."""
    backtest = config.settings.backtest
    if isinstance(end := backtest.end, datetime):
        last = backtest.moment(end).astimezone(backtest.zone)
        if time.min in (end.time(), last.time()):
            progress.note(
                "backtest.end is a time at midnight and not a day, so the last interval to be run is the one "
                f"that starts at {last:%Y-%m-%d %H:%M}. For the whole day, write {end:%Y-%m-%d}, "
                "or in Python give its .date()."
            )


def fetch_downloads(config: Config, progress: Progress) -> None:
    from connectors.miso.download import BASE_URL, DEFAULT_REPORTS, download

    asked = config.settings.schedule.download
    assert asked
    source = next((source for source in config.settings.source if source.kind == "miso"), None)
    if source is None:
        raise InputError(f'{config.file}: schedule.download needs a [[source]] with kind = "miso". Add one.')
    days = config.settings.backtest.days
    files = download(
        days[0],
        days[-1],
        config.data / source.path,
        reports=asked.reports or [*DEFAULT_REPORTS, *["rt_bc"] * bool(config.settings.learn)],
        base_url=asked.base_url or BASE_URL,
        pause_seconds=asked.pause_seconds,
        retries=asked.retries,
        progress=lambda done, total, text: progress.stage(text),
    )
    for status in ("not published yet", "failed"):
        if names := list(files.loc[files["status"] == status, "file"]):
            progress.note(f"Downloads {status}: {some(names)}. The next run tries them again.")


def _possible_ends(config: Config, as_of: datetime) -> list[date]:
    """The days on which the period may end, latest first. None, if the period is fixed."""
    schedule, backtest = config.settings.schedule, config.settings.backtest
    if schedule.lag_days is None:
        return []
    latest = backtest.day_of(backtest.moment(as_of)) - timedelta(schedule.lag_days)
    first = date.min if schedule.days else backtest.day_of(backtest.begins)
    if latest < first:
        raise InputError(
            f"{config.file}: with schedule.lag_days = {schedule.lag_days} the period would end on {latest}, "
            f"before backtest.start ({first}). Start earlier, or set schedule.days."
        )
    return [day for late in range(schedule.late_days + 1) if (day := latest - timedelta(late)) >= first]


def _start(config: Config, end: date) -> date:
    days = config.settings.schedule.days
    return end - timedelta(days - 1) if days else config.settings.backtest.start


def _over(config: Config, start: date, end: date) -> Config:
    keys = config.settings.backtest.model_dump() | {"start": start, "end": end}
    backtest = validated(Backtest, keys, f"{config.file}: the scheduled period")
    return config.model_copy(update={"settings": config.settings.model_copy(update={"backtest": backtest})})
