"""Numbers, times and lists as a reader wants them."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import date, datetime
from typing import Any

import pandas as pd

UNKNOWN = "\N{EN DASH}"
MINUS = "\N{MINUS SIGN}"
SYNTHETIC = "Synthetic data: these prices are made up, and describe no real market."
_CURRENCY = ContextVar("currency", default="$")


@contextmanager
def in_currency(sign: str) -> Iterator[None]:
    """Within the block, money is worded with this sign."""
    before = _CURRENCY.set(sign)
    try:
        yield
    finally:
        _CURRENCY.reset(before)


def currency() -> str:
    return _CURRENCY.get()


def per_mwh() -> str:
    return f"{currency()}/MWh"


def money_prefix() -> str:
    """A code, such as EUR, stands apart from the amount."""
    return currency() + "\N{NO-BREAK SPACE}" * currency()[-1].isalnum()


def number(value: Any, digits: int = 2, *, prefix: str = "", signed: bool = False) -> str:
    if value is None or value != value:
        return UNKNOWN
    rounded = round(float(value), digits)
    sign = MINUS if rounded < 0 else "+" if signed and rounded else ""
    return f"{sign}{prefix}{abs(rounded):,.{digits}f}"


def signed(value: Any) -> str:
    return number(value, signed=True)


def whole(value: Any) -> str:
    return number(value, 0)


def tenths(value: Any) -> str:
    return number(value, 1)


def dollars(value: Any, digits: int = 2, *, signed: bool = False) -> str:
    """An amount in the currency in force, which may be another than dollars."""
    return number(value, digits, prefix=money_prefix(), signed=signed)


def percent(value: Any, digits: int = 0) -> str:
    """Never rounded up to all, nor down to none."""
    if value is None or value != value:
        return UNKNOWN
    shown, step = round(100 * value, digits), 10.0**-digits
    if shown == 100 and value < 1 - 1e-12:
        return f">{100 - step:.{digits}f}%"
    if shown == 0 and value > 1e-12:
        return f"<{step:.{digits}f}%"
    return f"{number(shown, digits)}%"


def fine_percent(value: Any) -> str:
    return percent(value, 1)


def text(value: Any) -> str:
    return "" if pd.isna(value) else str(value)


def stamp(moment: datetime) -> str:
    return f"{moment:%Y-%m-%d %H:%M}"


def count(amount: float, noun: str) -> str:
    shown = whole(amount) if amount == int(amount) or amount >= 10 else tenths(amount)
    shown = "under 0.1" if 0 < amount < 0.05 else shown
    return f"{shown} {noun}{'' if amount == 1 else 's'}"


def days(first: date, last: date) -> str:
    end = f"{last.day} {last:%B %Y}"
    if first.year != last.year:
        return f"{first.day} {first:%B %Y} to {end}"
    if first.month != last.month:
        return f"{first.day} {first:%B} to {end}"
    return end if first.day == last.day else f"{first.day} to {end}"


def period(minutes: float) -> str:
    return "hourly" if minutes == 60 else f"{minutes:g}-minute"


def constraint(name: str, contingency: str) -> str:
    return name if contingency == "base" else f"{name} [{contingency}]"


def text_table(header: Sequence[str], rows: Iterable[Sequence[str]], left: int = 1) -> list[str]:
    """Lines of a table for a terminal. The first `left` columns are text, and the rest numbers."""
    lines = [header, *rows]
    widths = [max(len(line[column]) for line in lines) for column in range(len(header))]
    aligns = [str.ljust if column < left else str.rjust for column in range(len(header))]
    return [
        "  ".join(
            align(cell, width) for align, cell, width in zip(aligns, line, widths, strict=True)
        ).rstrip()
        for line in lines
    ]


def for_terminal(lines: Iterable[str]) -> str:
    """Join lines, with signs that every console can print and every program can parse."""
    return "\n".join(lines).replace(MINUS, "-").replace(UNKNOWN, "-").replace("\N{NO-BREAK SPACE}", " ")
