"""The arguments and options that commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

ConfigFile = Annotated[Path, Argument(metavar="CONFIG", help="The backtest's TOML file.")]
RunFolder = Annotated[Path, Argument(metavar="DIR", help="A run's folder.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="The run's folder. Default: runs/<config name>.")]
Data = Annotated[
    Path | None, Option(metavar="DIR", help="Where the sources' paths start. Default: the config's folder.")
]
Set = Annotated[
    list[str] | None,
    Option(
        "--set", metavar="KEY=VALUE", help="Override a config key, as in market.price_cap=2000. Repeatable."
    ),
]
UsePrefect = Annotated[
    bool | None,
    Option(
        "--prefect/--no-prefect",
        help="Go through the Prefect flow. Default: only if a Prefect server is configured.",
        show_default=False,
    ),
]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Show no progress.")]
Csv = Annotated[bool, Option("--csv", help="Print every row, as CSV.")]
DayAhead = Annotated[bool, Option("--day-ahead", help="Of the day-ahead market, not of real time.")]
