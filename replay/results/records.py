"""What a run's folder says about each day, and how such small files are written."""

from datetime import date
from pathlib import Path
from typing import Literal
from uuid import uuid4

from pydantic import BaseModel


class DayRecord(BaseModel):
    day: date
    status: Literal["solved", "failed"]
    seconds: float = 0
    error: str | None = None
    notes: list[str] = []
    facts: dict[str, float] = {}
    stages: dict[str, float] = {}  # seconds spent to load, solve and write
    fingerprint: str = ""  # of the inputs, the settings and the engine's source
    starts_from: str = ""  # digest of the state that the day started from; empty for none
    ends_with: str = ""
    tables: dict[str, int] = {}  # bytes in each table's file
    files: list[str] = []  # the names of its LP files


def write_atomically(path: Path, text: str) -> None:
    """Readers find the old text or the new, never a part of either."""
    draft = path.with_name(f".{path.name}.{uuid4().hex}.tmp")
    try:
        draft.write_text(text, encoding="utf-8")
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
