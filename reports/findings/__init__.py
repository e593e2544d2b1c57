"""Everything that a report says, as numbers and frames."""

from dataclasses import dataclass
from datetime import date

import pandas as pd

from replay.store.coverage import coverage
from reports.diagnosis.congestion import CongestionDiagnosis, Diagnosis
from reports.findings import outcome
from reports.scoring import actuals
from reports.scoring.hubs import Hubs, PriceSeries, behaviour, choose_hubs, follow, worth_a_look
from reports.scoring.matching import Matching
from reports.scoring.prices import COMPONENTS, PriceScores, score_prices
from reports.scoring.tally import Record
from reports.scoring.thresholds import check_thresholds
from reports.study import Study


@dataclass(frozen=True)
class MarketFindings:
    """One market's prices against its published ones."""

    matching: Matching
    scores: PriceScores
    diagnosis: Diagnosis
    hubs: Hubs
    series: list[PriceSeries]
    charted: list[PriceSeries]  # those and more, for the reader to choose among
    behaviour: pd.DataFrame
    simulated: bool  # whether the run has any of this market's prices
    published_days: tuple[date, date] | None  # the first and last, in or out of the run

    @property
    def scored(self) -> bool:
        return bool(self.scores.summary["lmp"]["n"])

    @property
    def exact(self) -> bool:
        return bool(self.scores.summary["lmp"]["within_cent"] == 1)

    @property
    def components_cancel(self) -> bool:
        """Whether the components' errors mostly offset one another, as they do against another reference."""
        split, mae = self.scores.summary["error_split"], self.scores.summary["lmp"]["mae"]
        return bool(split and sum(split[name]["mae"] for name in COMPONENTS) > 2 * mae + 0.005)

    def metrics(self) -> Record:
        found = {
            "constraints": self.diagnosis.constraints,
            "outages": self.diagnosis.outages,
        }
        return {
            **self.scores.summary,
            "diagnosis": {**self.diagnosis.summary, **found},
            "behaviour": self.behaviour,
            **self.scores.tables,
        }

    def tables(self) -> dict[str, pd.DataFrame]:
        periods = self.scores.periods
        return {
            **self.scores.tables,
            "by_period": periods[periods["n"] > 0],
            "behaviour": self.behaviour,
            "diagnosis": self.diagnosis.constraints,
            "diagnosis_outages": self.diagnosis.outages,
            "diagnosis_hours": self.diagnosis.hours,
        }


def examine_market(study: Study, *, explored: bool = False) -> MarketFindings:
    matching = Matching(study)
    hubs = choose_hubs(matching)
    diagnosis = CongestionDiagnosis(matching)
    scores = score_prices(matching, hubs.names, hubs.spreads, diagnosis.add)
    series, charted = follow(
        matching, hubs.followed, worth_a_look(matching, hubs, scores) if explored else ()
    )
    exist = bool(matching.simulated_nodes), _published_days(study)
    return MarketFindings(
        matching, scores, diagnosis.result(), hubs, series, charted, behaviour(series), *exist
    )


def _published_days(study: Study) -> tuple[date, date] | None:
    days = study.run.store.pieces(study.input("published_prices"))
    return (date.fromisoformat(min(days)), date.fromisoformat(max(days))) if days else None


@dataclass(frozen=True)
class Findings:
    study: Study
    prices: MarketFindings
    actuals: dict[str, Record]  # dispatch, reserve_prices and constraints, where the real ones are known
    system: Record
    system_series: pd.DataFrame
    generation: pd.DataFrame
    tables: dict[str, pd.DataFrame]  # each becomes a CSV file
    thresholds: list[Record]

    def days(self) -> Record:
        records = self.study.run.days
        return {
            "planned": len(self.study.backtest.days),
            "solved": sum(record.status == "solved" for record in records.values()),
            "failed": [day for day, record in records.items() if record.status == "failed"],
        }

    def metrics(self) -> Record:
        return {
            "synthetic": self.study.synthetic,
            "market": "day-ahead" if self.study.day_ahead else "real-time",
            "currency": self.study.options.currency,
            "days": self.days(),
            "thresholds": self.thresholds,
            "system": self.system,
            **{name: self.actuals.get(name) for name in _ACTUALS},
            **self.prices.metrics(),
        }


_ACTUALS = {
    "dispatch": actuals.score_dispatch,
    "reserve_prices": actuals.score_reserve_prices,
    "constraints": actuals.score_constraints,
}


def examine(study: Study) -> Findings:
    prices = examine_market(study, explored=True)
    scored = {name: result for name, score in _ACTUALS.items() if (result := score(study))}
    summaries = {name: summary for name, (summary, _) in scored.items()}
    generation = outcome.generation(study)
    tables = {
        **prices.tables(),
        **{f"{name}_errors": scored[name][1] if name in scored else pd.DataFrame() for name in _ACTUALS},
        "node_prices": study.nodes,
        "constraints": outcome.constraints(study),
        "fuels": outcome.fuels(study, generation),
        "reserves": outcome.reserves(study),
        "violations": outcome.violations(study),
        "coverage": coverage(study.run.store, study.settings),
    }
    thresholds = check_thresholds(study.options.thresholds, prices.scores.summary, summaries.get("dispatch"))
    system = outcome.system_totals(study), outcome.system_series(study)
    return Findings(study, prices, summaries, *system, generation, tables, thresholds)


def summary_table(metrics: Record) -> pd.DataFrame:
    """The overall statistics of everything that was scored, a row each."""
    rows = {
        "lmp": metrics["lmp"],
        "lmp, load-weighted": metrics["load_weighted"],
        **metrics["components"],
        **{name: metrics.get(name) for name in _ACTUALS},
        **{f"skill against {name}": skill for name, skill in metrics["skill"].items()},
        "day-ahead lmp": metrics.get("day_ahead", {}).get("lmp"),
    }
    return pd.DataFrame([{"scored": name, **row} for name, row in rows.items() if row])
