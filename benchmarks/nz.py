"""Score New Zealand's cases against the operator's results, and time a long run of each folder's cases.

    python -m benchmarks.nz FOLDER... [--intervals 72]

A folder holds the GDX files of one backtest, with the operator's results. The long run takes the folder's
intervals over and over. Its time is that of the whole command, from GDX files to report.
"""

import argparse
import os
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from functools import partial
from itertools import cycle
from pathlib import Path

import flows
from benchmarks.measure import measure
from connectors import Part, Source
from connectors.nz import cases, inputs

_CONFIG = Path(__file__).parent.parent / "configs" / "nz.toml"
_REPLAY = str(Path(sys.executable).with_name("replay"))
_HEADER = (
    "| Folder | Intervals | Mean price | Node MAE | Within a cent | Largest reserve price error "
    "| Largest dispatch error, MW | Seconds an interval: wall | CPU |\n" + "|---" * 9 + "|"
)


def _intervals(folder: Path) -> list[cases.Interval]:
    found = (interval for file in folder.glob("*.gdx") for interval in cases.listed(file))
    return sorted(found, key=lambda interval: interval.time)


def repeated(source: Source) -> Iterator[Part]:
    """A connector that fills the backtest with the folder's intervals in turn."""
    backtest, own = source.backtest, _intervals(source.path)
    steps = range((backtest.ends - backtest.begins) // backtest.interval)
    many = [replace(one, time=backtest.begins + at * backtest.interval) for at, one in zip(steps, cycle(own))]
    files = sorted({one.file for one in own})
    yield Part("names", files, partial(inputs.catalogue, many, source.label))
    yield Part("intervals", files, partial(inputs.by_interval, many))


def _period(first: cases.Interval, count: int) -> list[str]:
    last = first.time + (count - 1) * timedelta(minutes=first.minutes)
    period = {"start": first.time.isoformat(), "end": last.isoformat(), "interval_minutes": first.minutes}
    return [f"backtest.{key}={value}" for key, value in period.items()]


def scores(folder: Path, out: Path) -> str:
    own = _intervals(folder)
    result = flows.run(_CONFIG, out=out, data=folder, overrides=_period(own[0], len(own)), report=False)

    def measured(what: str, ours: str, theirs: str, key: str, column: str) -> list[float]:
        error = f"abs(coalesce(a.{column}, 'inf') - b.{column}) AS error, b.{column} AS theirs"
        pairs = f"SELECT {error} FROM {theirs} b LEFT JOIN {ours} a USING (time, {key})"
        return list(result.sql(f"SELECT {what} FROM ({pairs})").iloc[0])

    of_nodes = "avg(theirs), avg(error), avg((error <= 0.01)::INT)"
    mean, mae, within = measured(of_nodes, "prices", "published_prices", "node", "lmp")
    (reserve,) = measured(
        "max(error)", "reserve_prices", "published_reserve_prices", "zone, product", "price"
    )
    (mw,) = measured("max(error)", "dispatch", "actual_output", "unit", "mw")
    return f"{len(own)} | {mean:.2f} | {mae:.5f} | {within:.2%} | {reserve:.4f} | {mw:.3f}"


def speed(folder: Path, work: Path, count: int) -> str:
    config = work / "repeated.toml"
    plug_in = f"kind = '{Path(__file__).resolve()}:repeated'"
    config.write_text(_CONFIG.read_text(encoding="utf-8").replace('kind = "nz"', plug_in), encoding="utf-8")
    command = [_REPLAY, "run", str(config), "--data", str(folder), "--out", str(work / "long")]
    command += [part for each in _period(_intervals(folder)[0], count) for part in ("--set", each)]
    before, usage, after = os.times(), measure(command, work / "long.log"), os.times()
    cpu = after.children_user + after.children_system - before.children_user - before.children_system
    return f"{usage.seconds / count:.2f} | {cpu / count:.2f}"


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("folders", nargs="+", type=Path)
    parser.add_argument("--intervals", type=int, default=72, help="of the long run; 0 leaves it out")
    asked = parser.parse_args()
    print(_HEADER)
    for folder in map(Path.resolve, asked.folders):
        with tempfile.TemporaryDirectory() as work:
            scored = scores(folder, Path(work, "scored"))
            timed = speed(folder, Path(work), asked.intervals) if asked.intervals else " | "
        print(f"| {folder.name} | {scored} | {timed} |", flush=True)


if __name__ == "__main__":
    main()
