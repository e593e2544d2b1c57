"""One market day's offers, as the input tables."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from connectors.curves import Numbers
from connectors.interface import Batch, Note
from connectors.miso import bids, interchange, load, offers, ramps, repairs
from connectors.miso.offers import ClearedOffers
from connectors.miso.reserves import Reserves
from connectors.miso.sheets import HOUR, INTERVALS, Report, spread


@dataclass(frozen=True)
class RealTimeDay:
    day: date
    offers: Report
    reserves: Report | None
    load: Report | None
    net_import: tuple[str, pd.Series] | None  # a report's name, and its MW for each hour
    earlier_steps: Callable[[], Iterable[pd.Series]]  # each unit's largest, on each of some days before
    borders: interchange.Borders

    def read(self) -> Iterator[Batch | Note]:
        cleared, file = offers.read(self.offers), self.offers.label
        self.borders.geography.check_mapped(cleared.rows, file)
        repaired = repairs.real_time(cleared)
        rows, reserves = repaired.offers, Reserves(self.reserves) if self.reserves else None
        yield self._share_note(cleared, repaired)
        yield from self._interchange(cleared)
        if (options := self.borders.geography.options).ramp_rates == "estimated":
            rows = rows.assign(ramp_mw_per_min=self._ramps(cleared, repaired, reserves))
            earlier = f" and up to {days} days before" if (days := options.ramp_history_days) else ""
            yield Note(
                "days with estimated ramp rates",
                "Ramp rates are estimated: a unit's largest five-minute step in the day's other "
                f"hours{earlier}.",
            )
        if reserves:
            rows, notes = reserves.joined(rows)
            yield from (*notes, *reserves.outcome(rows))
        yield Batch("offers", rows, file)
        yield Batch("offer_blocks", cleared.curves.blocks(rows, repaired.priced), file)
        output = spread(rows[["time", "unit"]], HOUR / INTERVALS, mw=np.nan_to_num(cleared.mw))
        yield Batch("actual_output", output, file)
        yield from (*repaired.notes, *cleared.notes)

    def _ramps(
        self, cleared: ClearedOffers, repaired: repairs.Repaired, reserves: Reserves | None
    ) -> Numbers:
        rates = ramps.estimate(cleared, self.earlier_steps())
        if reserves:
            rates = np.maximum(rates, reserves.least_ramps(cleared.rows))
        known = cleared.rows["unit"].str.casefold().isin(self.borders.geography.units_with_ramps())
        return np.where(repaired.following | known, np.nan, rates)

    def _share_note(self, cleared: ClearedOffers, repaired: repairs.Repaired) -> Note:
        size, hours = np.abs(cleared.mean_mw), cleared.rows["time"].nunique()
        free = (repaired.offers["max_mw"] > repaired.offers["min_mw"]).to_numpy()
        followed, total = size[repaired.following].sum(), size.sum() or 1
        return Note(
            "MWh that follow actual output",
            f"Units with no usable curve follow their actual output: on {self.day}, "
            f"{followed / hours:,.0f} MW on average, or {followed / total:.1%} of cleared MW. Units that are "
            f"free to move have {size[free].sum() / total:.1%}, and the rest offer one fixed level.",
            round(followed),
        )

    def _interchange(self, cleared: ClearedOffers) -> Iterator[Batch | Note]:
        if self.load is None:
            return
        loads = load.read(self.load)[1]
        demand, short = interchange.shortfall(loads[loads["kind"] == "actual"], cleared)
        if self.net_import:
            file, reported = self.net_import
            options = self.borders.geography.options
            yield from interchange.checked(self.day, reported, demand, short, file, options)
            short = short[~short.index.isin(reported.index)]
        if len(short):
            yield from interchange.derived(self.day, "actual", demand, short, self.borders, self.load.label)


@dataclass(frozen=True)
class DayAheadDay:
    day: date
    offers: Report
    reserves: Report | None
    bids: Report | None  # if they are needed to find the interchange
    borders: interchange.Borders

    def read(self) -> Iterator[Batch | Note]:
        cleared, file = offers.read(self.offers), self.offers.label
        self.borders.geography.check_mapped(cleared.rows, file)
        repaired = repairs.day_ahead(cleared)
        rows = repaired.offers
        if self.reserves:
            rows, notes = Reserves(self.reserves).joined(rows)
            yield from notes
        if self.bids:
            demand, short = interchange.shortfall(bids.cleared_demand(self.bids), cleared)
            yield from interchange.derived(
                self.day, "scheduled", demand, short, self.borders, self.bids.label
            )
        offered = cleared.curves.given & cleared.rows["available"].to_numpy()
        yield Batch("day_ahead_offers", rows[offered | repaired.following], file)
        yield Batch("day_ahead_offer_blocks", cleared.curves.blocks(rows, offered), file)
        yield Batch("published_day_ahead_awards", rows[["time", "unit"]].assign(mw=cleared.mean_mw), file)
        yield from (*repaired.notes, *cleared.notes)
