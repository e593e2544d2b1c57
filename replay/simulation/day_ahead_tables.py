"""Lay out the day-ahead market's results and the commitment as tables."""

from collections.abc import Callable, Iterable
from dataclasses import replace

import numpy as np
import pyarrow as pa

from replay.inputs.bids import PATH
from replay.inputs.reshaping import joined
from replay.inputs.series import ByBus
from replay.inputs.terms import WARMTHS, costs_of, hours_before, startup_costs, terms_of
from replay.markets.day_ahead.market import Cleared
from replay.markets.day_ahead.reliability import STAGES, Schedule
from replay.markets.recording import Recording
from replay.results.layout import row_table
from replay.results.schema import RESULTS
from replay.settlement.outturn import running_costs

Pieces = dict[str, Callable[[], Iterable[pa.Table]]]


def market_tables(cleared: Cleared) -> Pieces:
    """In `system`, load holds the cleared demand bids, and interchange all other bids."""
    inputs, units, steps = cleared.inputs, len(cleared.inputs.fleet), cleared.bids.steps
    responsive = (steps["kind"] == "demand").to_numpy() & (steps["pool"] >= 0).to_numpy()
    bought = cleared.bids.injected(cleared.awards * responsive)
    recording = Recording(replace(inputs, loads=joined(inputs.loads, ByBus(-bought.values, bought.shares))))
    for hour, dispatch in enumerate(cleared.outcomes):
        output, reserve = dispatch.output_mw[:units], dispatch.reserve_mw[:, :units]
        more = -bought.at(hour).sum()
        own = replace(
            dispatch,
            output_mw=output,
            reserve_mw=reserve,
            load_mw=dispatch.load_mw + more,
            interchange_mw=dispatch.interchange_mw + dispatch.output_mw[units:].sum() + more,
            cost=float(running_costs(inputs, hour, output, reserve).sum()),
        )
        recording.add(own)
    pieces = recording.pieces()
    pieces["prices"] = pieces.pop("hourly_prices")
    return {f"day_ahead_{name}": each for name, each in pieces.items()} | {
        "bid_awards": lambda: [_bid_awards(cleared)]
    }


def _bid_awards(cleared: Cleared) -> pa.Table:
    """A path's price is its sink's less its source's."""
    inputs, steps = cleared.inputs, cleared.bids.steps.assign(award=cleared.awards)
    steps = steps[steps["hour"] < inputs.kept.stop].assign(
        sink_bus=lambda rows: rows["sink_bus"].where(rows["sink_at"] >= 0, "")
    )
    keys = ["hour", "bid", "kind", "bus", "sink_bus", "at", "sink_at"]
    bids = steps.groupby(keys, as_index=False)[["mw", "award"]].sum()
    lmp = np.array([np.where(prices.priced, prices.lmp, np.nan) for prices in cleared.outcomes])
    hour = bids["hour"].to_numpy(int)
    source, sink = (lmp[hour, bids[end].to_numpy(int)] for end in ("at", "sink_at"))
    price = np.where(bids["kind"] == PATH, sink - source, source)
    sinks = [name or None for name in bids["sink_bus"]]
    columns = (bids["bid"], bids["kind"], bids["bus"], sinks, bids["mw"], bids["award"], price)
    return row_table(RESULTS["bid_awards"], list(zip(inputs.intervals.starts[hour], *columns, strict=True)))


def commitment_tables(cleared: Cleared, schedule: Schedule) -> Pieces:
    inputs, hours = cleared.inputs, cleared.inputs.kept.stop
    periods, length = hours * schedule.in_an_hour, 1 / schedule.in_an_hour
    on, terms, names = schedule.on[:periods], terms_of(inputs.fleet), inputs.fleet.names
    before, hour = (
        hours_before(cleared.plan.history.hours, on, length),
        np.arange(periods) // schedule.in_an_hour,
    )
    paid = startup_costs(costs_of(inputs.offers, inputs.fleet), hour, terms, before, on)
    warmth = np.where(on & (before[:-1] < 0), terms.warmth(-before[:-1]), -1)
    stage = np.where(on, schedule.stage[:periods], len(STAGES))
    stage, warmth = schedule.by_hour(stage).min(axis=1), schedule.by_hour(warmth).max(axis=1)
    regulating, paid = schedule.by_hour(schedule.regulating).max(axis=1), schedule.by_hour(paid).sum(axis=1)
    rows = [
        (
            inputs.intervals.starts[t],
            names[g],
            STAGES[stage[t, g]],
            WARMTHS[warmth[t, g]] if warmth[t, g] >= 0 else None,
            regulating[t, g],
            paid[t, g],
        )
        for t, g in zip(*(stage < len(STAGES)).nonzero(), strict=True)
    ]
    runs = [
        (
            run.first_second,
            run.stage,
            "time limit" if run.verdict.timed_out else "solved",
            round(run.verdict.cost, 2),
            run.verdict.gap,
            round(run.seconds, 3),
            inputs.settings.day_ahead.time_limit_seconds,
            run.verdict.shortfall_mwh,
        )
        for run in schedule.runs
    ]
    return {
        "commitment": lambda: [row_table(RESULTS["commitment"], rows)],
        "commitment_runs": lambda: [row_table(RESULTS["commitment_runs"], runs)],
    }
