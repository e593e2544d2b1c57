"""Runs whose results are written down and not solved, so that their metrics can be worked by hand."""

import io
import textwrap

import pandas as pd
import pyarrow as pa

from connectors.ingest import ingest
from replay.config.loading import load_config
from replay.results.claim import claim
from replay.results.day_result import DayResult, DayState
from replay.results.ledger import Ledger
from replay.results.records import DayRecord
from replay.results.run import Run
from replay.results.schema import RESULTS
from replay.results.writer import write_day
from reports.findings import examine
from reports.output.export import plain
from reports.study import opened
from tests.support import write_case

START = "2024-07-01 00:00"  # a Monday


def series(values, minutes=60, start=START, key="node", column="lmp", **more):
    """Rows from a list of values for each name. None leaves a row out."""
    frames = [
        pd.DataFrame(
            {
                "time": pd.date_range(start, periods=len(each), freq=f"{minutes}min"),
                key: name,
                column: pd.Series(each, dtype=float),
                **{other: pd.Series(given[name], dtype=float) for other, given in more.items()},
            }
        )
        for name, each in values.items()
    ]
    return pd.concat(frames, ignore_index=True).dropna(subset=column)


def made_up_run(
    folder, prices, published=None, *, inputs=(), results=(), loads=(), failed=(), real_time=True, **config
):
    """A run over the period of `prices`. `loads` are by node, in every hour."""
    times, nodes = prices["time"], sorted(set(prices["node"]))
    config = {"start": times.min().isoformat(), "end": times.max().isoformat(), **config}
    tables = {
        "buses": pd.DataFrame({"bus": nodes}),
        "units": pd.DataFrame({"unit": ["G"], "bus": nodes[:1]}),
        "offers": "unit,min_mw,max_mw\nG,0,100",
        "offer_blocks": "unit,mw,price\nG,100,10",
        "loads": pd.DataFrame({"bus": nodes[:1], "mw": 50}),
        **({} if published is None else {"published_prices": published}),
        **dict(inputs),
    }
    loaded, out = load_config(write_case(folder, tables, **config)), folder / "run"
    backtest = loaded.settings.backtest
    prices = _in_full("prices", prices, backtest)
    hourly = prices.groupby([prices["time"].dt.floor("h"), "node"]).mean(numeric_only=True).reset_index()
    given = {
        "prices": prices,
        "hourly_prices": hourly.assign(load_mw=hourly["node"].map(dict(loads)).astype(float).fillna(0)),
        "system": prices.groupby("time")["energy"].mean().reset_index(name="energy_price").assign(load_mw=50),
    }
    given = (given if real_time else {}) | dict(results)
    frames = {name: _in_full(name, frame, backtest) for name, frame in given.items()}
    with claim(out, loaded):
        ingest(loaded, out)
        for day in backtest.days:
            if str(day) in failed:
                Ledger(out).fail(DayRecord(day=day, status="failed", error="loads has a gap"))
            else:
                _write(Ledger(out), day, frames, backtest)
    return Run.open(out)


def _in_full(name, frame, backtest):
    if isinstance(frame, str):
        frame = pd.read_csv(io.StringIO(textwrap.dedent(frame)), parse_dates=["time"])
    times = frame["time"]
    frame = frame.assign(
        time=(times if times.dt.tz else times.dt.tz_localize(backtest.zone)).dt.tz_convert("UTC")
    )
    frame = frame.assign(**{column: 0.0 for column in RESULTS[name].names if column not in frame})
    return (
        frame.assign(energy=frame["lmp"] - frame["congestion"] - frame["loss"]) if "lmp" in frame else frame
    )


def _write(ledger, day, frames, backtest):
    def pieces(name, frame):
        rows = frame[frame["time"].dt.tz_convert(backtest.zone).dt.date == day]
        return lambda: [pa.Table.from_pandas(rows, RESULTS[name], preserve_index=False)]

    draft = ledger.new_draft()
    result = DayResult({name: pieces(name, frame) for name, frame in frames.items()}, DayState())
    ledger.accept(DayRecord(day=day, status="solved", tables=write_day(draft, result)[0]), draft.name)


def metrics_of(run):
    """What metrics.json would hold, without the time that charts take."""
    with opened(run) as study:
        return plain(examine(study).metrics())


def keyed(rows, key):
    return {row[key]: row for row in rows}
