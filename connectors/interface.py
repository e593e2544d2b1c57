"""What a connector is given and what it gives back."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
from pydantic import BaseModel

from replay.config.backtest import Backtest
from replay.config.validation import validated
from replay.tables import TABLES

_Options = TypeVar("_Options", bound=BaseModel)


@dataclass(frozen=True)
class Source:
    """One [[source]] of a config."""

    path: Path  # its `path`, made absolute
    data: Path  # where other relative paths among its options start
    backtest: Backtest
    keys: Mapping[str, Any] = field(default_factory=dict)  # the keys that are the connector's own
    label: str = "source"  # its place in the config, for messages
    tables: Collection[str] = tuple(TABLES)  # those that `only` and `skip` leave; others need not be read
    outputs: Sequence[Path] = ()  # the run's own folders, which are no input even if they lie under `path`
    others: Sequence[Path] = ()  # the paths of the config's other sources

    def options(self, model: type[_Options]) -> _Options:
        """Check the connector's own keys against a pydantic model, and refuse unknown ones."""
        return validated(model, self.keys, self.label)


@dataclass(frozen=True)
class Batch:
    """Rows for one input table.

    Columns have the table's names, and optional ones may be left out. The frame's index is each row's
    number in `file`, for messages. Times without a zone are on the market's clock. `minutes` is how long
    each row holds, if the file says so.
    """

    table: str
    frame: pd.DataFrame
    file: str
    minutes: int | None = None


@dataclass(frozen=True)
class Note:
    """Something that a connector repaired, assumed or left out, for `replay check` and the report."""

    topic: str  # a short fixed phrase: notes with one topic are added up
    message: str
    count: int = 1
    warns: bool = False  # it may change prices, so every run prints it


@dataclass(frozen=True)
class Part:
    """A piece of a source that is read as a whole, and read again only when it changes.

    It has changed when one of `files`, the source's keys, the time zone or `depends_on` has. The tables
    in `fallback` are used only if no other part gives them. Made-up data is marked `synthetic`.
    """

    name: str
    files: Sequence[Path]
    read: Callable[[], Iterable[Batch | Note]]
    depends_on: str = ""
    fallback: Sequence[str] = ()
    synthetic: bool = False


Connector = Callable[[Source], Iterable[Part]]
