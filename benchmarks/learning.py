"""How near learnt congestion comes on synthetic markets, and how long learning takes at MISO's size."""

import argparse
import os
import sys
from dataclasses import replace
from pathlib import Path

import flows
from benchmarks.large_history import Size, write_history
from benchmarks.masked_market import Market, publish
from benchmarks.measure import measure

VARIANTS = {
    "hourly": Market(),
    "five-minute": Market(minutes=5),
    "losses": Market(losses=True),
    "strays": Market(strays=True),
    "misreported": Market(misreported=True),
    "outage": Market(outages=1),
    "six-outages": Market(outages=6),
    "together": Market(minutes=5, losses=True, strays=True, outages=1),
}
SEED = 7  # the method was developed on 1 to 3


def accuracy(name: str, seed: int, folder: Path) -> str:
    config = folder / "backtest.toml"
    if not config.exists():
        publish(replace(VARIANTS[name], seed=seed), folder)
    found = flows.run(config, out=folder / "run", prefect=False).metrics["learning"]
    errors, counts = found["mae"], found["constraints"]
    cells = [
        f"{counts.get('kept', 0)} of {sum(counts.values())}",
        *(f"{errors[model]:.2f}" for model in ("replay", "copper_plate", "yesterday")),
        f"{errors['replay'] / errors['copper_plate']:.2f}",
    ]
    return f"| {name} | {' | '.join(cells)} |"


def speed(folder: Path) -> str:
    """From the source files to the learnt tables, in a folder that holds no store yet."""
    config = folder / "backtest.toml"
    if not config.exists():
        write_history(Size(), folder)
    command = [
        sys.executable,
        "-m",
        "flows",
        "learn",
        str(config),
        "--out",
        str(folder / f"run-{os.getpid()}"),
    ]
    before = os.times()
    usage = measure(command, folder / "learn.log")
    processor = sum(os.times()[2:4]) - sum(before[2:4])
    return f"{Size()}: {usage.seconds:.0f} s, {processor:.0f} s of processor time, {usage.peak_gb:.1f} GB"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.learning", description=__doc__)
    parser.add_argument("folder", type=Path, help="where the markets are written, and kept for the next time")
    parser.add_argument("--only", nargs="+", choices=[*VARIANTS, "speed"], default=[*VARIANTS, "speed"])
    parser.add_argument("--seed", type=int, default=SEED)
    options = parser.parse_args()
    if set(options.only) & VARIANTS.keys():
        print("| Synthetic market | Constraints kept | Replay | Copper plate | Yesterday | Ratio |")
        print("|---" * 6 + "|")
    for name in options.only:
        if name == "speed":
            print(speed(options.folder / name), flush=True)
        else:
            print(accuracy(name, options.seed, options.folder / f"{name}-{options.seed}"), flush=True)


if __name__ == "__main__":
    main()
