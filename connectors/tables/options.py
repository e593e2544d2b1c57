"""The keys of a `tables` source."""

from pydantic import Field, field_validator

from replay.errors import suggestion
from replay.files import Style
from replay.tables import TABLES


class Options(Style):
    table: str | None = None  # the table that every file under `path` holds, whatever it is called
    columns: dict[str, str] = Field(default_factory=dict)  # a heading and its column; "" leaves it unread
    ignore: list[str] = Field(default_factory=list)  # patterns of file names
    area: str | None = None  # of a load file that names no place
    period_minutes: int | None = Field(None, ge=1, le=60)  # how long each row holds

    @field_validator("table")
    @classmethod
    def _known_table(cls, name: str | None) -> str | None:
        if name is not None and name not in TABLES:
            raise ValueError(f"there is no table '{name}'.{suggestion(name, TABLES)}")
        return name

    @field_validator("columns")
    @classmethod
    def _known_columns(cls, columns: dict[str, str]) -> dict[str, str]:
        known = {name for table in TABLES.values() for name in table.names}
        for name in columns.values():
            if name and name not in known:
                raise ValueError(f"no table has a column '{name}'.{suggestion(name, known)}")
        return columns
