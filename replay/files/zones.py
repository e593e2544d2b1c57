"""The time zone that a heading, a title or a cell names."""

import re
from collections.abc import Iterable, Sequence
from datetime import timedelta, timezone
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from replay.files.header import column_name
from replay.files.times import ZONE_HOURS

Zone = ZoneInfo | timezone
_PREVAILING = {"e": "New_York", "c": "Chicago", "m": "Denver", "p": "Los_Angeles"}
_OTHER_HOURS = {"aest": 10, "nzst": 12, "nzdt": 13, "cest": 2}
_NAMED: dict[str, Zone] = {
    **{
        name: timezone(timedelta(hours=hours), name.upper())
        for name, hours in (ZONE_HOURS | _OTHER_HOURS).items()
    },
    **{
        f"{letter}{rest}": ZoneInfo(f"America/{city}")
        for letter, city in _PREVAILING.items()
        for rest in ("t", "pt")
    },
    "cet": ZoneInfo("Europe/Paris"),
}
_OFFSET = r"\s*(?P<sign>[+\u2212-])\s*(?P<hours>0?\d|1[0-4])(?::?(?P<minutes>[0-5]\d))?(?!\d)"
_NAME = (
    rf"(?:utc|gmt){_OFFSET}|(?P<place>(?:africa|america|asia|australia|europe|pacific|etc|us)/[a-z_]+)"
    rf"|(?P<short>{'|'.join(_NAMED)})"
)
_IN_HEADING = re.compile(rf"(?<![a-z])(?:{_NAME})(?![a-z])|(?P<run_on>^(?:utc|gmt)|(?:utc|gmt)$)", re.I)
_IN_TITLE = re.compile(
    r"\b(?:times|hours|(?:time ?)?stamps|time ?zone)\b(?:\W+(?:ending|are|is|in|given|shown|\w+ \w+ time))*"
    rf"\W+(?P<zone>{_NAME})(?![a-z])",
    re.I,
)


@lru_cache(maxsize=4096)
def split_heading(heading: str) -> tuple[str, Zone | None]:
    """A heading's name without its zone, and the zone: "Time (UTC)" is time, in UTC."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z]{3})|(?<=[A-Z]{3})(?=[A-Z][a-z])", " ", heading)
    found = _IN_HEADING.search(spaced)
    estimated = re.match(r"(?i)\W*est[\W_]+(start|end)", spaced)
    if not found or estimated or not (zone := _zone(found)):
        return column_name(heading), None
    return column_name(f"{spaced[: found.start()]} {spaced[found.end() :]}"), zone


def zone_in_title(rows: Iterable[Sequence[str]]) -> Zone | None:
    """As in "All times are UTC". A line such as "Exported at 12:00 UTC" says nothing of the rows."""
    found = next(filter(None, (_IN_TITLE.search(" ".join(row)) for row in rows)), None)
    return _zone(found) if found else None


def zone_in_cell(text: str) -> Zone | None:
    found = re.fullmatch(_NAME, f"UTC{text}" if text.startswith(("+", "-")) else text, re.I)
    return _zone(found) if found else None


def _zone(found: re.Match[str]) -> Zone | None:
    if found["sign"]:
        offset = timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
        return timezone(offset if found["sign"] == "+" else -offset)
    if not (place := found["place"]):
        return _NAMED[(found["short"] or "utc").lower()]
    for key in (place, place.title().replace("Us/", "US/")):
        try:
            return ZoneInfo(key)
        except ZoneInfoNotFoundError:
            continue
    return None
