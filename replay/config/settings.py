"""The whole config of a backtest."""

from pathlib import Path
from typing import Literal, Self

from pydantic import ConfigDict, Field, model_validator

from replay.config.backtest import Backtest, DayOrMoment
from replay.config.balancing import Balancing
from replay.config.day_ahead import DayAhead, Settlement
from replay.config.learn import Learn
from replay.config.market import Market
from replay.config.operations import Cluster, Schedule
from replay.config.report import Report
from replay.config.scenario import Scenario
from replay.config.section import Section

NO_FILE = "<config>"  # stands for the file of a config that is all overrides, as one given in Python is


class SourceSettings(Section):
    """One [[source]]. Keys beyond these are its connector's options, which the connector checks."""

    model_config = ConfigDict(extra="allow")
    kind: str
    path: str = "."
    only: list[str] | None = None
    skip: list[str] = Field(default_factory=list)
    synthetic: bool = False


class StoreSettings(Section):
    path: str | None = None


class Solver(Section):
    name: str | None = None  # a Pyomo solver; none is the compiled HiGHS path
    options: dict[str, bool | int | float | str] = Field(default_factory=dict)
    constraints: list[str] = Field(default_factory=list)  # "file.py:function" or "module:function"
    write_lp: list[DayOrMoment] = Field(default_factory=list)


class Output(Section):
    nodes: Literal["all", "pricing", "published"] | list[str] = "all"


class Settings(Section):
    backtest: Backtest
    source: list[SourceSettings] = Field(min_length=1)
    store: StoreSettings = StoreSettings()
    market: Market = Market()
    learn: Learn | None = None
    scenario: Scenario = Scenario()
    day_ahead: DayAhead = DayAhead()
    settlement: Settlement = Settlement()
    solver: Solver = Solver()
    output: Output = Output()
    report: Report = Report()
    balancing: Balancing = Balancing()
    schedule: Schedule = Schedule()
    cluster: Cluster = Cluster()

    @property
    def clears_day_ahead(self) -> bool:
        return self.market.commitment == "day-ahead" or self.day_ahead.enabled or self.day_ahead.alone

    @property
    def settles(self) -> bool:
        return self.clears_day_ahead or self.settlement.enabled or self.settlement.output == "metered"

    @model_validator(mode="after")
    def _meters_need_real_time(self) -> Self:
        if self.day_ahead.alone and self.settlement.output == "metered":
            raise ValueError(
                'settlement.output = "metered" needs real time. Leave it or day_ahead.alone out.'
            )
        return self

    @model_validator(mode="after")
    def _times_fit(self) -> Self:
        backtest = self.backtest
        if self.learn and self.schedule.lag_days is None and (overlap := self.learn.overlap(backtest.days)):
            raise ValueError(overlap)
        for time in self.solver.write_lp:
            if (backtest.moment(time) - backtest.begins) % backtest.interval:
                raise ValueError(
                    f"solver.write_lp: no interval starts at {time:%Y-%m-%d %H:%M}. Give an interval's start."
                )
        for key in ("scale_load", "scale_offers", "outage"):
            for number, each in enumerate(getattr(self.scenario, key), 1):
                if each.start and each.end and backtest.moment(each.end) <= backtest.moment(each.start):
                    raise ValueError(
                        f"scenario.{key}[{number}]: end is not after start. The end does not count, so give "
                        "the first day or time without the change."
                    )
        return self


class Config(Section):
    """Settings together with where they came from."""

    settings: Settings
    file: Path
    data: Path  # where relative paths of sources start: the config's folder, or --data

    @property
    def name(self) -> str:
        return "backtest" if self.file.name == NO_FILE else self.file.stem
