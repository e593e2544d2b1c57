"""Fetch MISO's reports for a range of market days into a folder."""

import time
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import httpx
import pandas as pd

from connectors.miso.exchange import Absent, Access, Exchange
from connectors.miso.exchange_reports import REPLACEMENTS, save
from connectors.miso.transfer import MAX_WAIT_SECONDS, Failure, Pacer, fetch
from connectors.miso.wholeness import fault_in, is_a_page
from replay import __version__
from replay.config.backtest import MAX_DAYS
from replay.errors import InputError, suggestion

BASE_URL = "https://docs.misoenergy.org/marketreports"
MAX_FILE_BYTES = 2 * 1024**3
MAX_FAILURES_IN_A_ROW = 3
DOWNLOADED, PRESENT, NOT_PUBLISHED, FAILED = "downloaded", "present", "not published yet", "failed"
_EST = ZoneInfo("EST")


@dataclass(frozen=True)
class _Schedule:
    """How a report is named, and when it appears."""

    extension: str
    due_days: int  # after the date in its name, with some grace: a file missing later than this is a failure
    named_days_later: tuple[int, ...] = (0,)
    every: str = "day"


REPORTS = {
    "rt_co": _Schedule("zip", 120),
    "da_co": _Schedule("zip", 120),
    "asm_rt_co": _Schedule("zip", 120),
    "asm_da_co": _Schedule("zip", 120),
    "bids_cb": _Schedule("zip", 120),
    "rt_lmp_final": _Schedule("csv", 14),
    "rt_lmp_prelim": _Schedule("csv", 3),
    "da_expost_lmp": _Schedule("csv", 3),
    "da_exante_lmp": _Schedule("csv", 3),
    "5MIN_LMP": _Schedule("zip", 7, (14,), "week"),
    "rf_al": _Schedule("xls", 3, (1,)),
    "df_al": _Schedule("xls", 3, (1,)),
    "sr_hist_is": _Schedule("csv", 45, every="year"),
    "sr_nd_is": _Schedule("xls", 3, (-1, 0)),
    "mom": _Schedule("xlsx", 3, (1,)),
    "rt_bc": _Schedule("xls", 3, (1,)),
    "rt_bc_HIST": _Schedule("csv", 45, every="year"),
}
DEFAULT_REPORTS = ("rt_co", "rf_al", "rt_lmp_final", "da_expost_lmp")


@dataclass(frozen=True)
class _Wanted:
    name: str
    report: str
    dated: date
    archive: str | None  # the monthly zip that replaces it once it is old
    whole_after: date | None  # a yearly file grows: a copy taken before this day is fetched again
    api_day: date | None = None  # the market day to ask the API for, if it comes from there


def download(
    start: date,
    end: date,
    folder: Path,
    *,
    reports: Sequence[str] | None = None,
    base_url: str = BASE_URL,
    pause_seconds: float = 1.0,
    retries: int = 4,
    progress: Callable[[int, int, str], None] | None = None,
) -> pd.DataFrame:
    """Fetch the files that `folder` lacks, and return each file's name, report, status and detail.

    Prices and load come from the Data Exchange API if its key is in the environment.
    """
    _check(start, end, base_url, pause_seconds, retries)
    days = [start + timedelta(days=offset) for offset in range((end - start).days + 1)]
    names = _report_names(reports)
    access = Access.from_environment(mirrored=base_url != BASE_URL)
    by_api = {name for name in names if name in REPLACEMENTS and REPLACEMENTS[name].product in access.keys}
    wanted = {
        file.name: file
        for day in days
        for report in names
        for file in ([_from_api(report, day)] if report in by_api else _files(report, day))
    }
    rows = []
    headers = {"User-Agent": f"market-replay/{__version__}"}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with ExitStack() as stack:
            client = httpx.Client(base_url=base_url, headers=headers, timeout=60, follow_redirects=True)
            fetcher = _Fetcher(stack.enter_context(client), folder, Pacer(pause_seconds, retries, time.sleep))
            if by_api:
                fetcher.exchange = Exchange(access, headers, pause_seconds, retries, time.sleep)
                stack.enter_context(fetcher.exchange.client)
            for done, file in enumerate(wanted.values(), 1):
                status, detail = fetcher.get(file)
                rows.append((file.name, file.report, status, detail))
                if progress:
                    progress(done, len(wanted), f"{file.name}: {status}")
    except OSError as error:
        raise InputError(
            f"Cannot write in {folder}: {error.strerror}. Free some space or choose another folder, "
            "and run the command again: finished files are kept."
        ) from None
    return pd.DataFrame(rows, columns=["file", "report", "status", "detail"])


def _check(start: date, end: date, base_url: str, pause_seconds: float, retries: int) -> None:
    if end < start:
        raise InputError(f"The end, {end}, is before the start, {start}. Swap them.")
    if (end - start).days >= MAX_DAYS:
        raise InputError(f"A download covers at most {MAX_DAYS:,} days. Split the period.")
    if not 0 <= pause_seconds <= MAX_WAIT_SECONDS or not 0 <= retries <= 20:
        raise InputError(f"Give a pause from 0 to {MAX_WAIT_SECONDS} seconds, and from 0 to 20 retries.")
    try:
        address = httpx.URL(base_url)
    except httpx.InvalidURL:
        address = httpx.URL()
    if address.scheme not in ("http", "https") or not address.host:
        raise InputError(f"'{base_url}' is not a web address. Write it as {BASE_URL}.")


def _report_names(reports: Sequence[str] | None) -> list[str]:
    known = {name.casefold(): name for name in REPORTS}
    for report in reports or ():
        if report.casefold() not in known:
            hint = suggestion(report, REPORTS)
            raise InputError(f"'{report}' is not a MISO report.{hint} The reports are {', '.join(REPORTS)}.")
    return [known[report.casefold()] for report in reports or DEFAULT_REPORTS]


def _files(report: str, day: date) -> list[_Wanted]:
    """The files of a report that hold a market day."""
    schedule = REPORTS[report]
    ending = f"{report}.{schedule.extension}"
    if schedule.every == "year":
        whole_after = day + timedelta(days=schedule.due_days)
        return [_Wanted(f"{day.year}_{ending}", report, date(day.year, 1, 1), None, whole_after)]
    if schedule.every == "week":
        day -= timedelta(days=day.weekday())
    files = []
    for later in schedule.named_days_later:
        dated = day + timedelta(days=later)
        archive = f"{dated:%Y%m}_{report}_{schedule.extension}.zip" if schedule.every == "day" else None
        files.append(_Wanted(f"{dated:%Y%m%d}_{ending}", report, dated, archive, None))
    return files


def _from_api(report: str, day: date) -> _Wanted:
    dated = day + timedelta(days=REPLACEMENTS[report].named_days_later)
    return _Wanted(f"{dated:%Y%m%d}_{report}.csv", report, dated, None, None, day)


class _Fetcher:
    """Asks for one file at a time, and leaves alone a server that keeps failing."""

    def __init__(self, client: httpx.Client, folder: Path, pacer: Pacer) -> None:
        self.client, self.folder, self.pacer = client, folder, pacer
        self.exchange: Exchange | None = None
        self.today = datetime.now(_EST).date()
        self.asked: set[str] = set()
        self.failures_in_a_row: Counter[Pacer] = Counter()

    def get(self, file: _Wanted) -> tuple[str, str]:
        as_published = _files(file.report, file.api_day) if file.api_day else []
        for each in (file, *as_published):
            if self._is_present(each):
                return PRESENT, "" if each.name == file.name else f"in {each.name}"
            if each.archive and (self.folder / each.archive).exists():
                return PRESENT, f"in {each.archive}"
        if file.dated > self.today + timedelta(days=1):
            return NOT_PUBLISHED, "its date is in the future"
        if not (self.exchange and as_published):
            return self._counted(self.pacer, partial(self._from_site, file))
        if refusal := self.exchange.refused.get(REPLACEMENTS[file.report].product):
            return FAILED, f"not tried: {refusal}"
        status, detail = self._counted(self.exchange.pacer, partial(self._from_api, file, as_published[0]))
        return status, self.exchange.without_keys(detail)

    def _counted(self, server: Pacer, ask: Callable[[], tuple[str, str]]) -> tuple[str, str]:
        if server.stopped:
            return FAILED, f"not tried: {server.stopped}"
        if self.failures_in_a_row[server] >= MAX_FAILURES_IN_A_ROW:
            return FAILED, f"not tried after {MAX_FAILURES_IN_A_ROW} failures in a row: run again later"
        try:
            outcome = ask()
        except Failure as failure:
            self.failures_in_a_row[server] += 1
            return FAILED, str(failure)
        self.failures_in_a_row[server] = 0
        return outcome

    def _is_present(self, file: _Wanted) -> bool:
        path = self.folder / file.name
        if not path.is_file() or is_a_page(path) or fault_in(path, file.name, measured=True):
            return False
        taken = datetime.fromtimestamp(path.stat().st_mtime, _EST).date()
        return file.whole_after is None or taken >= min(file.whole_after, self.today)

    def _due(self, file: _Wanted) -> date:
        return file.dated + timedelta(days=REPORTS[file.report].due_days)

    def _from_api(self, file: _Wanted, as_published: _Wanted) -> tuple[str, str]:
        assert self.exchange and file.api_day
        try:
            save(self.exchange, REPLACEMENTS[file.report], file.api_day, self.folder / file.name)
        except Absent as absent:
            if self.today <= self._due(file):
                return NOT_PUBLISHED, f"expected by {self._due(file)}"
            # The API does not look back as far as the reports' archives do.
            status, detail = self._counted(self.pacer, partial(self._from_site, as_published))
            return (
                status,
                f"{absent}, so the reports' site was asked for {as_published.name}: {detail or status}",
            )
        return DOWNLOADED, "from the Data Exchange API"

    def _from_site(self, file: _Wanted) -> tuple[str, str]:
        if self._fetch(file.name):
            return DOWNLOADED, ""
        if self.today <= (due := self._due(file)):
            return NOT_PUBLISHED, f"expected by {due}"
        if file.archive and file.archive not in self.asked and self._fetch(file.archive):
            return DOWNLOADED, f"in {file.archive}"
        return FAILED, f"the server has no such file, though it was due by {due}: look in MISO's archives"

    def _fetch(self, name: str) -> bool:
        self.asked.add(name)
        return fetch(self.client, self.pacer, self.folder / name, MAX_FILE_BYTES)
