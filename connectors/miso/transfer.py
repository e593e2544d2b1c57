"""Ask a server for one thing at a time, politely, and keep a file only when it is whole."""

import filecmp
import os
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from pathlib import Path
from typing import TypeVar

import httpx

from connectors.miso.wholeness import fault_in, is_a_page

MAX_WAIT_SECONDS = 300  # of our own choosing
MAX_ASKED_WAIT_SECONDS = 3600  # when the server says how long
_Result = TypeVar("_Result")


class Failure(Exception):
    """One attempt failed. A `passing` fault is tried again, and a `final` one ends all asking."""

    def __init__(self, cause: str, *, passing: bool = False, final: bool = False, wait: float = 0) -> None:
        super().__init__(cause)
        self.passing, self.final, self.wait = passing, final, wait


class Pacer:
    """Keeps a pause between one server's requests, and waits as long as it asks."""

    def __init__(self, pause_seconds: float, retries: int, sleep: Callable[[float], None]) -> None:
        self._pause, self._retries, self._sleep = pause_seconds, retries, sleep
        self._owed = 0.0
        self.stopped = ""  # why the server is not asked again

    def pause(self) -> None:
        self._sleep(self._pause)

    def ask(self, request: Callable[[], _Result]) -> _Result:
        attempt = 0
        while True:
            self._sleep(self._owed)
            self._owed, attempt = self._pause, attempt + 1
            try:
                return _with_our_errors(request)
            except Failure as failure:
                self._owed = max(self._owed, failure.wait)  # also before the next file
                self.stopped = str(failure) if failure.final else ""
                if not failure.passing or attempt > self._retries:
                    raise
                self._owed = max(self._owed, min(self._pause * 2**attempt, MAX_WAIT_SECONDS))


def _with_our_errors(request: Callable[[], _Result]) -> _Result:
    try:
        return request()
    except httpx.RequestError as error:
        raise Failure(f"the transfer failed ({error or type(error).__name__})", passing=True) from None


def check_status(response: httpx.Response) -> None:
    status = response.status_code
    if status == 200:
        return
    cause, wait = f"the server answered HTTP {status}", _retry_after(response)
    if wait > MAX_ASKED_WAIT_SECONDS:
        until = datetime.now(UTC) + timedelta(seconds=min(wait, 1e9))
        raise Failure(
            f"{cause}, and asks to be left alone: run again after {until:%Y-%m-%d %H:%M} UTC", final=True
        )
    raise Failure(cause, passing=status in (408, 429) or status >= 500, wait=wait)


def _retry_after(response: httpx.Response) -> float:
    """In seconds. A date counts from the server's own clock, which ours may not match."""
    after = response.headers.get("Retry-After", "").strip()
    if after.isdecimal():
        return float(after)
    until, now = _http_date(after), _http_date(response.headers.get("Date", "")) or datetime.now(UTC)
    return max((until - now).total_seconds(), 0) if until else 0


def _http_date(text: str) -> datetime | None:
    try:
        moment = parsedate_to_datetime(text)
    except (ValueError, OverflowError):
        return None
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


@contextmanager
def draft_of(path: Path, suffix: str = "part") -> Iterator[Path]:
    """Hidden, so that one left by a killed process is never read as a report."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.{suffix}")
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


def fetch(client: httpx.Client, pacer: Pacer, path: Path, most_bytes: int) -> bool:
    """Save the server's file of this name. False if it has none."""

    def attempt() -> bool:
        with draft_of(path) as draft, draft_of(path, "again") as again:
            if (measured := _save(client, path.name, draft, most_bytes)) is None:
                return False
            if is_a_page(draft):
                raise Failure("the server sent a web page in place of the report")
            if fault := fault_in(draft, path.name, measured=measured):
                raise Failure(f"the server sent {fault}", passing=True)
            # With no stated length, a broken connection looks like the file's end. A zip shows its own.
            if not measured and not zipfile.is_zipfile(draft):
                pacer.pause()
                saved = _save(client, path.name, again, most_bytes)
                if saved is None or not filecmp.cmp(draft, again, shallow=False):
                    raise Failure("the server sent two different copies, so one was cut short", passing=True)
            draft.replace(path)
            return True

    return pacer.ask(attempt)


def _save(client: httpx.Client, name: str, path: Path, most_bytes: int) -> bool | None:
    """Whether the answer stated where it ends, or None if there is no such file."""
    with client.stream("GET", name) as response:
        if (status := response.status_code) in (404, 410):
            return None
        if status in (401, 403):
            raise Failure(f"the server refuses access (HTTP {status}): get the file from MISO's site by hand")
        check_status(response)
        with path.open("wb") as file:
            for chunk in response.iter_bytes():
                file.write(chunk)
                if file.tell() > most_bytes:
                    raise Failure(f"the file is larger than the limit of {most_bytes:,} bytes")
            file.flush()
            os.fsync(file.fileno())
        return "Content-Length" in response.headers or "Transfer-Encoding" in response.headers
