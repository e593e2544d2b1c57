"""What is measured, and the target of each measurement."""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

Results = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Scenario:
    title: str
    network: str
    flags: str  # of `python -m benchmarks.cases`

    def shrunk(self) -> "Scenario":
        """The same features on 500 buses, for two days at most."""
        return Scenario(self.title, "500", re.sub(r"--days \d+", "--days 2", self.flags))


_MISO_RULES = "--sloped --losses marginal --elmp"
RUNS = {
    "day": Scenario("2,000 buses, a day, 300 contingencies", "2000", "--contingencies 300"),
    "day-miso": Scenario("The same under MISO's rules", "2000", f"--contingencies 300 {_MISO_RULES}"),
    "base": Scenario("2,000 buses, a week", "2000", "--days 7"),
    "secure": Scenario(
        "2,000 buses, a week, reserves, all contingencies", "2000", "--days 7 --reserves --contingencies all"
    ),
    "long": Scenario("2,000 buses, ten weeks", "2000", "--days 70"),
    "10k": Scenario("10,000 buses, a day", "10k", ""),
    "10k-secure": Scenario(
        "10,000 buses, a day, reserves, 1,000 contingencies", "10k", "--reserves --contingencies 1000"
    ),
    "25k": Scenario("25,000 buses, a day, 1,000 contingencies", "25k", "--contingencies 1000"),
    "25k-miso": Scenario("The same under MISO's rules", "25k", f"--contingencies 1000 {_MISO_RULES}"),
    "month-miso": Scenario(
        "25,000 buses, a month under MISO's rules, reserves, 1,000 contingencies, two workers",
        "25k",
        f"--days 31 --reserves --contingencies 1000 --workers 2 {_MISO_RULES}",
    ),
    "month": Scenario(
        "25,000 buses, a month, reserves, 1,000 contingencies, daily outages, two workers",
        "25k",
        "--days 31 --reserves --contingencies 1000 --outages --workers 2",
    ),
    "70k": Scenario("70,000 buses, a day", "70k", ""),
}
# The distribution of each peer, and how it is used.
PEERS = {
    "egret": ("gridx-egret", "`solve_dcopf` with lazy PTDF rows, HiGHS"),
    "pypsa": ("pypsa", "`optimize`, all intervals at once, HiGHS"),
    "pandapower": ("pandapower", "`rundcopp`, its own interior point solver: it cannot call HiGHS"),
}
NAMES = ("help", *RUNS, *PEERS)


def seconds_an_interval(result: dict[str, Any]) -> float:
    return float(result["seconds"] / result["intervals"])


@dataclass(frozen=True)
class Target:
    title: str
    needs: tuple[str, ...]
    figure: Callable[..., float]  # of the results that it needs
    limit: float
    unit: str
    at_least: bool = False

    def met(self, figure: float) -> bool:
        return figure >= self.limit if self.at_least else figure <= self.limit


def _own(key: str, per: float = 1) -> Callable[..., float]:
    return lambda result: result[key] / per


def _ratio(key: str) -> Callable[..., float]:
    return lambda result, base: result[key] / base[key]


def _speed_up(peer: dict[str, Any], base: dict[str, Any]) -> float:
    return seconds_an_interval(peer) / seconds_an_interval(base)


TARGETS = (
    Target("MISO's rules on 2,000 buses: time", ("day-miso", "day"), _ratio("seconds"), 3, "times"),
    Target("MISO's rules on 25,000 buses: time", ("25k-miso", "25k"), _ratio("seconds"), 3, "times"),
    Target("MISO's rules, a month: time", ("month-miso",), _own("seconds", 60), 15, "min"),
    Target("MISO's rules, a month: memory", ("month-miso",), _own("peak_gb"), 4, "GB"),
    Target("2,000 buses: speed against Egret", ("egret", "base"), _speed_up, 200, "times", at_least=True),
    Target("With reserves and all contingencies: time", ("secure", "base"), _ratio("seconds"), 5, "times"),
    Target("25,000 buses, a day: time", ("25k",), _own("seconds"), 60, "s"),
    Target("25,000 buses, a day: memory", ("25k",), _own("peak_gb"), 3, "GB"),
    Target("25,000 buses, a month: time", ("month",), _own("seconds", 60), 30, "min"),
    Target("70,000 buses, a day: memory", ("70k",), _own("peak_gb"), 8, "GB"),
    Target("Ten times the days: time", ("long", "base"), _ratio("seconds"), 11, "times"),
    Target("Ten times the days: memory", ("long", "base"), _ratio("peak_gb"), 1.3, "times"),
    Target("`replay --help`", ("help",), _own("seconds"), 0.5, "s"),
)


def measured_targets(results: Results) -> Iterator[tuple[Target, float | None]]:
    """Each target with its figure. A peer whose answers differ from ours gives none."""
    for target in TARGETS:
        needed = [
            results[name] for name in target.needs if results.get(name, {}).get("agrees", name in results)
        ]
        yield target, target.figure(*needed) if len(needed) == len(target.needs) else None
