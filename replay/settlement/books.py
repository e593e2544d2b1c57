"""One day's books: shown each market as it clears, and then closed."""

from dataclasses import replace

import numpy as np

from replay.arrays import Floats
from replay.inputs.day import DayInputs
from replay.inputs.meters import read_meters
from replay.markets.day_ahead.market import Cleared
from replay.markets.day_ahead.state import history_of
from replay.results.day_result import DayResult, DayState, by_name
from replay.settlement import uplift
from replay.settlement.meters import delivery_of
from replay.settlement.outturn import Outturn
from replay.settlement.statement import settle


class Books:
    """`inputs` are real time's as they were offered, or with no real time the day-ahead market's."""

    def __init__(self, inputs: DayInputs, cleared: Cleared | None, state: DayState) -> None:
        self._inputs, self._cleared = inputs, cleared
        self._hours = (cleared.plan.history if cleared else history_of(inputs, state)).hours
        self._instructed = inputs.fleet.table.index.isin(list(state.day_ahead.get("instructed", ())))
        self._day_ahead = Outturn.of_day_ahead(cleared) if cleared else None
        self._real_time: Outturn | None = None

    def real_time(self, committed: DayInputs) -> Outturn:
        """Add each interval of real time to this. `committed` is what it is solved with."""
        self._real_time = Outturn.of_real_time(committed, self._inputs, self._hours, self._day_ahead)
        return self._real_time

    @property
    def closing_hours(self) -> Floats:
        last = self._real_time or self._day_ahead
        assert last is not None
        return last.closing_hours

    def closed(self, result: DayResult) -> DayResult:
        """The day with its settlement, and with what the next day's books need in its state."""
        inputs, cleared, day_ahead, market = self._inputs, self._cleared, self._day_ahead, self._real_time
        real_time = (market, delivery_of(market, inputs.read(read_meters))) if market else None
        names = inputs.fleet.names
        if not (cleared and day_ahead):
            guarantee = uplift.no_guarantee(len(names))
        elif real_time:
            guarantee = uplift.guarantee(cleared, day_ahead, *real_time, inputs, self._instructed)
        else:
            guarantee = uplift.day_ahead_guarantee(cleared, day_ahead, self._instructed)
        carried = {"hours": self.closing_hours, "instructed": np.where(guarantee.instructed, 1, np.nan)}
        state = result.state.day_ahead | {key: by_name(names, values) for key, values in carried.items()}
        unsettled = any(each and each.has_named_reserve for each in (day_ahead, market))
        return replace(
            result,
            notes=result.notes + ["Settlement leaves out the awards of reserve_offers."] * unsettled,
            pieces={**result.pieces, **settle(day_ahead, real_time, guarantee)},
            state=result.state.model_copy(update={"day_ahead": state}),
        )
