"""What "really" happened in the demo: the replay's inputs with a few changes, solved by the engine."""

from collections.abc import Iterator
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import pandas as pd
import pyarrow as pa

from connectors.ingest import ingest
from connectors.synthetic.grid import BRANCHES_THAT_FAIL, MARKET_AREA
from connectors.synthetic.market import measured_load
from replay.config.backtest import Backtest
from replay.config.market import Market
from replay.config.scenario import Outage, ScaleOffers, Scenario
from replay.config.settings import Config, Settings, SourceSettings
from replay.inputs.loading import DayLoader
from replay.markets.real_time import solve_day
from replay.tables import TABLES

_GAS_SHIFT = 1.12
_PUBLISHED_AS = {
    "prices": "published_prices",
    "dispatch": "actual_output",
    "reserve_prices": "published_reserve_prices",
    "constraints": "published_constraints",
}


def hidden_outage(seed: int, backtest: Backtest) -> Outage:
    """A branch that is out for a quarter of the days, at least one, from a third of the way in."""
    days = backtest.days
    first = days[len(days) // 3]
    name = BRANCHES_THAT_FAIL[seed % len(BRANCHES_THAT_FAIL)]
    return Outage(element="branch", name=name, start=first, end=first + _quarter(days))


def _quarter(days: list[date]) -> timedelta:
    return timedelta(days=max(1, len(days) // 4))


def published_tables(
    seed: int, backtest: Backtest, inputs: dict[str, pd.DataFrame]
) -> Iterator[tuple[str, pd.DataFrame]]:
    """What the operator would publish, a day at a time. The config's own rules play no part in it."""
    last_quarter = backtest.days[-1] + timedelta(days=1) - _quarter(backtest.days)
    settings = Settings(
        backtest=Backtest(**backtest.model_dump(include={"start", "end", "timezone", "interval_minutes"})),
        source=[SourceSettings(kind="tables", path="tables")],
        market=Market(areas=[MARKET_AREA], ties="any"),
        scenario=Scenario(
            outage=[hidden_outage(seed, backtest)],
            scale_offers=[ScaleOffers(fuel="gas", factor=_GAS_SHIFT, start=last_quarter)],
        ),
    )
    hours = inputs["loads"]["time"]
    starts = pd.date_range(hours.min(), hours.max(), freq=backtest.interval)
    with TemporaryDirectory(prefix="replay-synthetic-") as temporary:
        folder = Path(temporary)
        (folder / "tables").mkdir()
        for name, frame in {**inputs, "loads": measured_load(seed, starts, backtest.interval)}.items():
            frame.to_parquet(folder / "tables" / f"{name}.parquet", index=False)
        store = ingest(Config(settings=settings, file=folder / "truth.toml", data=folder), folder / "run")
        loader, state = DayLoader(store, settings, folder), None
        for day in backtest.days:
            result = solve_day(loader.load(day), state)
            state = result.state
            for name, table in _PUBLISHED_AS.items():
                rows = pa.concat_tables(result.pieces[name]()).select(TABLES[table].names)
                if len(rows):
                    yield table, rows.to_pandas().round(2)
