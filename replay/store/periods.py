"""A table's period, and notes on stamps whose spacing would mislead."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from replay.errors import InputError
from replay.tables import Table

LONGEST_SECONDS = 3600
DAILY = ("outage_summary",)
BY_KIND = ("loads", "interchange")  # each kind has a period of its own
_ONE_PERIOD = "Give the table one period, or leave a file out"
_SPARSE = (
    "published_constraints",
    "ratings",
    "measured_flows",
    *DAILY,
)  # their stamps are far apart by nature


def smallest_step(stamps: Sequence[int]) -> int | None:
    """In seconds, of sorted and distinct stamps."""
    return int(np.diff(stamps).min()) if len(stamps) > 1 else None


def period_of(stamps: Sequence[int]) -> int:
    return min(smallest_step(stamps) or LONGEST_SECONDS, LONGEST_SECONDS)


def stated_period(
    table: str, step: int, stated: Mapping[int, str], stamps_by_file: Mapping[str, Sequence[int]]
) -> int:
    """Believe the periods that files state, each with a file that states it, or name their conflict."""
    shortest, longest = min(stated), max(stated)
    if table in DAILY:
        return step
    if longest <= min(step, shortest):
        return longest
    if longest > LONGEST_SECONDS:
        cause = "a row covers at most an hour. Give a row for each hour"
    elif shortest < longest:
        cause = f"{stated[shortest]} says {shortest / 60:g}. {_ONE_PERIOD}"
    else:
        closest = min(stamps_by_file, key=lambda file: period_of(stamps_by_file[file]))
        within = f" in {closest}" if period_of(stamps_by_file[closest]) == step else ""
        cause = f"stamps lie {step / 60:g} minutes apart{within}. {_ONE_PERIOD}"
    raise InputError(
        f"{stated[longest]} says that its rows of {table} cover {longest / 60:g} minutes, but {cause}."
    )


def spacing_notes(
    table: Table, period: int, stamps_by_file: Mapping[str, Sequence[int]]
) -> Iterator[tuple[str, str, int]]:
    """Name the files whose rows lie farther apart than the table's period, and so leave holes."""
    steps = {file: smallest_step(stamps) or period for file, stamps in stamps_by_file.items()}
    wider = [file for file, step in steps.items() if step > period]
    if wider and table.name not in _SPARSE:
        yield (
            f"rows of {table.name} far apart",
            f"{wider[0]} has rows at least {steps[wider[0]] / 60:g} minutes apart, but each row of "
            f"{table.name} covers {period / 60:g} minutes: the table's stated period or smallest "
            "step, and at most an hour.",
            len(wider),
        )
