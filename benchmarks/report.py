"""Time the report of a synthetic month on 2,000 buses, against its targets of 20 s and 15 MB.

A truth with dearer gas and a hidden outage each day publishes a price for every node and five-minute
interval, so that the report has errors to score and diagnose. With --published-minutes 0 there is no truth,
and nothing to score. Only the report is timed, in a new process and with its imports.
"""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

import flows
from benchmarks.cases import Case, write_case
from benchmarks.grid import NETWORKS

TARGET_SECONDS, TARGET_MB = 20, 15
_BUILD = """
import json, pathlib, re, sys, time
import flows, replay.results.run
in_any_run = time.process_time()
flows.report(sys.argv[1])
status = pathlib.Path("/proc/self/status")
peak = int(re.search(r"VmHWM:\\s*(\\d+)", status.read_text())[1]) // 1000 if status.exists() else None
cpu = {"cpu_seconds": time.process_time(), "cpu_seconds_added_to_a_run": time.process_time() - in_any_run}
print(json.dumps({**{name: round(value, 2) for name, value in cpu.items()}, "peak_memory_mb": peak}))
"""


def prepare(folder: Path, network: str, days: int, published_minutes: int) -> Path:
    """Solve the truth and the replay, and return the replay's folder."""
    config = write_case(Case(network, days, outages=True), folder)
    if not published_minutes:
        return flows.run(config, out=folder / "replay", report=False).folder
    truth = flows.run(
        config,
        out=folder / "truth",
        overrides={"scenario.scale_offers": [{"fuel": "ng", "factor": 1.08}]},
        report=False,
    )
    published = folder / "tables" / "published_prices"
    published.mkdir()
    for file in sorted((truth.folder / "prices").glob("*.parquet")):
        prices = pd.read_parquet(file, columns=["time", "node", "lmp", "congestion"])
        periods = prices.groupby([prices["time"].dt.floor(f"{published_minutes}min"), "node"])
        periods[["lmp", "congestion"]].mean().round(2).reset_index().to_parquet(published / file.name)
    outages = pd.read_csv(folder / "tables" / "outages.csv", dtype=str)
    outages[outages.duplicated("start")].to_csv(folder / "tables" / "outages.csv", index=False)
    return flows.run(config, out=folder / "replay", report=False).folder


def measure(run: Path) -> dict[str, object]:
    began = time.perf_counter()
    done = subprocess.run([sys.executable, "-c", _BUILD, run], check=True, stdout=subprocess.PIPE, text=True)
    seconds, megabytes = time.perf_counter() - began, (run / "report.html").stat().st_size / 1e6
    metrics = flows.open_run(run).metrics
    return {
        "nodes": metrics["matching"]["nodes"],
        "prices": metrics["lmp"]["n"],
        "constraints_named": len(metrics["diagnosis"]["constraints"]),
        "seconds": round(seconds, 1),
        "page_mb": round(megabytes, 2),
        **json.loads(done.stdout),
        "met": seconds <= TARGET_SECONDS and megabytes <= TARGET_MB,
    }


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.report", description=__doc__)
    parser.add_argument("--network", choices=NETWORKS, default="2000")
    parser.add_argument("--days", type=int, default=31)
    parser.add_argument("--published-minutes", type=int, choices=(0, 5, 15, 60), default=5)
    parser.add_argument("--keep", type=Path, help="a folder that keeps the solved runs for another timing")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        case = f"{options.network}-{options.days}-days-{options.published_minutes}-minutes"
        folder = (options.keep or Path(scratch)) / case
        if not (folder / "replay" / "run.json").exists():
            prepare(folder, options.network, options.days, options.published_minutes)
        result = measure(folder / "replay")
    print(json.dumps(result))
    sys.exit(0 if result["met"] else 1)


if __name__ == "__main__":
    main()
