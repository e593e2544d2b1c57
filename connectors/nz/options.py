"""The keys of a [[source]] of kind "nz"."""

from typing import Literal

from pydantic import BaseModel, Field, field_validator


class Options(BaseModel):
    cases: list[str] = Field(default_factory=list)  # kinds, such as "NRSS", or case numbers. Empty: all
    published: Literal["auto", "results", "settled"] = "auto"

    @field_validator("cases", mode="before")
    @classmethod
    def _as_texts(cls, given: object) -> object:
        return [str(case) for case in (given if isinstance(given, list) else [given])]
