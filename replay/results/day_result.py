"""What solving one market day gives."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from pydantic import BaseModel

from replay.arrays import Floats
from replay.errors import DayError


class DayState(BaseModel):
    """What the next day starts from, by unit."""

    output_mw: dict[str, float] = {}
    stored_mwh: dict[str, float] = {}
    contingency_mw: dict[str, float] = {}  # reserve awards, which a deployed unit keeps
    carried: dict[str, dict[str, float]] = {}  # by rules, under names of their own
    day_ahead: dict[str, dict[str, float]] = {}


def by_name(names: Iterable[str], values: Floats) -> dict[str, float]:
    """For a state. Rounded, so that noise in the last digits does not make the next day stale."""
    rounded = (values.round(6) + 0.0).tolist()
    return {name: value for name, value in zip(names, rounded, strict=True) if not np.isnan(value)}


class Unsolved(DayError):
    """A day that failed, with the LP files that were asked for and may show why."""

    def __init__(self, cause: str, files: Mapping[str, str] | None = None) -> None:
        super().__init__(cause)
        self.files = files or {}


@dataclass(frozen=True)
class DayResult:
    """A solved day. Large tables are made a piece at a time, so that none is whole in memory."""

    pieces: Mapping[str, Callable[[], Iterable[pa.Table]]]
    state: DayState
    notes: list[str] = field(default_factory=list)  # for the user: what was skipped or assumed
    facts: dict[str, float] = field(default_factory=dict)  # counts and seconds
    files: dict[str, str] = field(default_factory=dict)  # LP files that were asked for, by name

    def tables(self) -> Iterator[tuple[str, Iterable[pa.Table]]]:
        """Each table's name and pieces.

        There is at least one piece, perhaps empty. Pieces follow `RESULTS[name]`, except that text
        columns may be dictionary-encoded: written with `store_schema=False`, they read back as text.
        """
        return ((name, pieces()) for name, pieces in self.pieces.items())
