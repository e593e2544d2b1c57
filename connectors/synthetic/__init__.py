"""The demo's source: a seeded, synthetic market whose published prices hide a few surprises."""

from collections.abc import Iterable, Iterator
from datetime import timedelta
from itertools import chain

import pandas as pd
from pydantic import Field

from connectors.interface import Batch, Note, Part, Source
from replay.config.backtest import Backtest
from replay.config.section import Section
from replay.errors import InputError

MAX_DAYS = 366


class Options(Section):
    seed: int = Field(0, ge=0, strict=True)
    reveal_outage: bool = False


def connect(source: Source) -> Iterable[Part]:
    options, backtest = source.options(Options), source.backtest
    if len(backtest.days) > MAX_DAYS:
        raise InputError(
            f"{source.label}: a synthetic source makes at most {MAX_DAYS} days. Shorten the period."
        )

    period = f"{backtest.begins} {backtest.ends} {backtest.interval_minutes}"
    return [Part("synthetic", [], lambda: _read(options, backtest), depends_on=period, synthetic=True)]


def _read(options: Options, backtest: Backtest) -> Iterator[Batch | Note]:
    # These load pandapower and the solver, which a store that is up to date does not need.
    from connectors.synthetic.grid import network_tables
    from connectors.synthetic.market import market_tables
    from connectors.synthetic.truth import hidden_outage, published_tables

    yield Note(
        "synthetic data",
        f"Every input and published figure is synthetic (seed {options.seed}). The published ones come "
        "from a hidden market with an unreported branch outage, dearer gas at the end, and unsmoothed load.",
    )
    # Whole days on either side serve warm-ups, look-aheads and interpolation.
    first, last = backtest.days[0] - timedelta(days=1), backtest.days[-1] + timedelta(days=2)
    hours = pd.date_range(backtest.midnight(first), backtest.midnight(last), freq="h", inclusive="left")
    tables = network_tables() | market_tables(options.seed, hours.tz_convert(backtest.zone))
    inputs = {name: frame.reset_index(drop=True) for name, frame in tables.items() if len(frame)}
    for name, frame in chain(inputs.items(), published_tables(options.seed, backtest, inputs)):
        yield Batch(name, frame, f"synthetic {name}")
    if options.reveal_outage:
        outage = hidden_outage(options.seed, backtest)
        span = {key: backtest.moment(getattr(outage, key)) for key in ("start", "end")}
        revealed = pd.DataFrame([{"element": outage.element, "name": outage.name, **span}])
        yield Batch("outages", revealed, "synthetic hidden outage")
