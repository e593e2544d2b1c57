"""Score configs/nyiso.toml, unchanged, on days on which none of its rules was chosen.

python -m benchmarks.nyiso_held_out FOLDER PRICES [--out DIR]

FOLDER has December's inputs with the prices of the days that chose the rules, and PRICES is a CSV file of the
later days' prices. No run reads PRICES.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import flows
from benchmarks.nyiso_steps import CONFIG, STEPS

NODE, ZONE = "NYCA", "America/New_York"
CONGESTED_DOLLARS = 5  # the size of a day's published congestion component, on average


def published(file: Path) -> pd.DataFrame:
    rows = pd.read_csv(file, parse_dates=["time"]).query("node == @NODE")
    return rows.set_index("time").tz_localize(ZONE)


def replayed(data: Path, out: Path, undone: dict[str, object]) -> "pd.Series[float]":
    overrides = {f"source.1.{key}": value for key, value in undone.items()}
    result = flows.run(CONFIG, data=data, out=out, overrides=overrides, report=False)
    return result.prices.set_index("time")["lmp"].tz_convert(ZONE)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("prices", type=Path)
    parser.add_argument("--out", type=Path, default=Path("runs/nyiso-held-out"))
    asked = parser.parse_args()
    seen, unseen = published(asked.data / "published_prices.csv"), published(asked.prices)
    guesses = pd.DataFrame(
        {
            "replay": replayed(asked.data, asked.out / "replay", {}),
            "plain stack": replayed(asked.data, asked.out / "stack", STEPS),
            "yesterday": pd.concat([seen, unseen])["lmp"].shift(freq="D"),
        }
    )
    errors = guesses.reindex(unseen.index).sub(unseen["lmp"], axis=0)
    day = pd.DatetimeIndex(unseen.index).date
    congested = unseen["congestion"].abs().groupby(day).transform("mean") > CONGESTED_DOLLARS
    groups = {
        "held out": errors,
        "held out, congested": errors[congested],
        "held out, other": errors[~congested],
        "chose the rules": guesses.reindex(seen.index).sub(seen["lmp"], axis=0),
    }
    table = {
        name: {"days": len(rows) // 24, **rows.abs().mean(), "replay's bias": rows["replay"].mean()}
        for name, rows in groups.items()
    }
    print(f"MAE in $/MWh against the whole published price of {NODE}")
    print(pd.DataFrame(table).T.round(2).to_string())
    share = errors["replay"][congested].abs().sum() / errors["replay"].abs().sum()
    print(f"\nCongested days hold {share:.0%} of the error. The mean price is {unseen['lmp'].mean():.2f}.")
    daily = errors.abs().groupby(day).mean()
    draws = np.random.default_rng(0).integers(len(daily), size=(10_000, len(daily)))
    for baseline in ("plain stack", "yesterday"):
        gains = (daily[baseline] - daily["replay"]).to_numpy()
        low, high = np.percentile(gains[draws].mean(axis=1), [2.5, 97.5])
        print(f"Gain over {baseline}: {gains.mean():.2f} (95% of resamplings: {low:.2f} to {high:.2f}).")


if __name__ == "__main__":
    main()
