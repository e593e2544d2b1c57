"""Build the benchmark cases, time whole runs and peers on them, and print the results as tables.

Cases and results are kept in the work folder, so the tables show the latest result of every scenario.
"""

import argparse
import hashlib
import json
import shutil
import statistics
import sys
from dataclasses import asdict
from importlib.metadata import version
from pathlib import Path
from typing import Any

from benchmarks.measure import Failed, measure
from benchmarks.scenarios import NAMES, PEERS, RUNS
from benchmarks.tables import markdown

_REPLAY = str(Path(sys.executable).with_name("replay"))
_BUILDERS = ("cases.py", "grid.py", "ratings.py", "week.py")
_HELP_REPEATS = 5
_INTERVALS_A_DAY = 288


def built_case(name: str, work: Path, smoke: bool) -> Path:
    """The scenario's config. It is built again only when its flags or the builder have changed."""
    scenario, folder = RUNS[name].shrunk() if smoke else RUNS[name], work / "cases" / name
    code = b"".join(Path(__file__).with_name(file).read_bytes() for file in _BUILDERS)
    digest = hashlib.sha256(code + f"{scenario.network} {scenario.flags}".encode()).hexdigest()
    stamp = folder / "built"
    if not stamp.exists() or stamp.read_text() != digest:
        shutil.rmtree(folder, ignore_errors=True)
        command = [sys.executable, "-m", "benchmarks.cases", scenario.network, str(folder)]
        measure([*command, *scenario.flags.split()], work / f"{name}.log")
        stamp.write_text(digest)
    return folder / "case.toml"


def time_run(name: str, config: Path, work: Path, keep: bool) -> dict[str, Any]:
    """From CSV to report, in an empty folder."""
    out = work / "runs" / name
    shutil.rmtree(out, ignore_errors=True)
    usage = measure([_REPLAY, "run", str(config), "--out", str(out)], work / f"{name}.log")
    manifest = json.loads((out / "run.json").read_text(encoding="utf-8"))
    if not keep:
        shutil.rmtree(out)  # a month of the large network takes gigabytes
    stages = dict(manifest["seconds"])  # those of days are summed over the workers
    outside = usage.seconds - stages.pop("total")
    return {
        **asdict(usage),
        "intervals": _INTERVALS_A_DAY * len(manifest["days"]),
        "stages": {"start-up": outside, **stages},
    }


def time_help(work: Path) -> dict[str, Any]:
    runs = [measure([_REPLAY, "--help"], work / "help.log") for _ in range(_HELP_REPEATS)]
    return {"seconds": statistics.median(run.seconds for run in runs)}


def time_peer(name: str, config: Path, work: Path, intervals: int) -> dict[str, Any]:
    log = work / f"{name}.log"
    command = [sys.executable, "-m", "benchmarks.peers", name, str(config), "--intervals", str(intervals)]
    measure(command, log)
    last = [line for line in log.read_text(encoding="utf-8").splitlines() if line.startswith("{")][-1]
    return {**json.loads(last), "version": version(PEERS[name][0])}


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"default: all of {', '.join(NAMES)}")
    parser.add_argument("--work", type=Path, default=Path("runs/benchmarks"), help="default: %(default)s")
    parser.add_argument("--intervals", type=int, default=24, help="how many a peer solves; default: 24")
    parser.add_argument("--keep", action="store_true", help="keep each run's folder")
    parser.add_argument("--table", action="store_true", help="only print the results so far")
    parser.add_argument("--build", action="store_true", help="only build the cases")
    parser.add_argument("--smoke", action="store_true", help="try the benchmarks on 500 buses and two days")
    options = parser.parse_args(arguments)
    if unknown := set(options.names) - set(NAMES):
        parser.error(f"no scenario is called {', '.join(sorted(unknown))}. Choose from {', '.join(NAMES)}")
    if options.intervals not in range(1, _INTERVALS_A_DAY):
        parser.error(f"--intervals must be from 1 to {_INTERVALS_A_DAY - 1}")
    work = options.work.resolve() / ("smoke" if options.smoke else "")
    (work / "results").mkdir(parents=True, exist_ok=True)
    if options.build:
        for name in (name for name in options.names or RUNS if name in RUNS):
            print(built_case(name, work, options.smoke), flush=True)
        return 0

    failed = False
    for name in () if options.table else options.names or NAMES:
        saved = work / "results" / f"{name}.json"
        saved.unlink(missing_ok=True)
        print(f"{name}: ", end="", file=sys.stderr, flush=True)
        try:
            if name in PEERS:
                result = time_peer(name, built_case("base", work, options.smoke), work, options.intervals)
            elif name in RUNS:
                result = time_run(name, built_case(name, work, options.smoke), work, options.keep)
            else:
                result = time_help(work)
        except Failed as error:
            print(error, file=sys.stderr)
            failed = True
            continue
        failed |= not result.get("agrees", True)
        saved.write_text(json.dumps(result, indent=1), encoding="utf-8")
        print(json.loads(saved.read_bytes(), parse_float=lambda x: float(f"{float(x):.4g}")), file=sys.stderr)
    results = {path.stem: json.loads(path.read_bytes()) for path in work.glob("results/*.json")}
    print(markdown(results, options.smoke))
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
