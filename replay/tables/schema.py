"""How a table and its columns are declared."""

from dataclasses import dataclass
from typing import Literal

ColumnType = Literal["text", "number", "flag", "time"]


@dataclass(frozen=True)
class Column:
    """One column. An optional one may be absent or blank, and then takes `default` (None is null)."""

    name: str
    type: ColumnType
    required: bool = False
    default: str | float | bool | None = None
    choices: tuple[str, ...] = ()
    least: float | None = None
    most: float | None = None
    # "table.column", or "table.column|column", which must hold every value that is not among the choices
    refers_to: str | None = None


@dataclass(frozen=True)
class Table:
    """An input table. A row with a null `time` holds for all times."""

    name: str
    key: tuple[str, ...]
    columns: tuple[Column, ...]
    one_of: tuple[str, ...] = ()  # each row fills exactly one of these

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @property
    def has_time(self) -> bool:
        return "time" in self.names


TIME = Column("time", "time")
REQUIRED_TIME = Column("time", "time", required=True)


def name(column: str, refers_to: str | None = None, *, required: bool = True) -> Column:
    return Column(column, "text", required=required, refers_to=refers_to)


def text(column: str, default: str | None = None) -> Column:
    return Column(column, "text", default=default)


def choice(column: str, *choices: str, required: bool = False) -> Column:
    """A column of set words. The first is the default of an optional one."""
    return Column(column, "text", required, None if required else choices[0], choices)


def number(
    column: str,
    default: float | None = None,
    *,
    required: bool = False,
    least: float | None = None,
    most: float | None = None,
) -> Column:
    return Column(column, "number", required, default, least=least, most=most)


def flag(column: str, default: bool) -> Column:
    return Column(column, "flag", default=default)
