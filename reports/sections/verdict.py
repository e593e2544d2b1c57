"""The top of the report: what was found, in plain words and a few numbers."""

from datetime import date

from replay.errors import some
from reports.findings import Findings, MarketFindings
from reports.output import wording
from reports.output.wording import count, dollars, fine_percent, number, percent, whole
from reports.page.blocks import Figure, Page
from reports.scoring.prices import COMPONENTS
from reports.scoring.tally import Record
from reports.study import Study

_BASELINES = {"yesterday": "yesterday's price", "day_ahead": "the day-ahead price"}


def subtitle(findings: Findings) -> str:
    backtest = findings.study.backtest
    period = wording.days(backtest.days[0], backtest.days[-1])
    kind = (
        "day-ahead market"
        if findings.study.day_ahead
        else f"{wording.period(backtest.interval_minutes)} intervals"
    )
    return f"{period} · {kind} · times in {backtest.timezone}"


def for_terminal(page: Page) -> list[str]:
    return [wording.for_terminal([line]) for line in [*[wording.SYNTHETIC] * page.synthetic, *page.verdict]]


def sentences(findings: Findings) -> list[str]:
    market, system = findings.prices, findings.system
    if market.scored:
        lines = price_sentences(findings.study, market)
    elif market.simulated and system["intervals"]:
        which = "day-ahead" if findings.study.day_ahead else "simulated"
        low, high = dollars(system["min_energy_price"]), dollars(system["max_energy_price"])
        span = "" if low == high else f", and ranged from {low} to {high}"
        lines = [f"The {which} energy price averaged {dollars(system['mean_energy_price'])}/MWh{span}."]
        both = not findings.study.day_ahead and findings.study.has("day_ahead_prices")
        subject = "Real-time prices" if both else "Prices"
        lines.append(f"{subject} are not scored, because {why_unscored(market)}.")
    elif findings.days()["solved"]:
        lines = [f"Prices are not scored, because {why_unscored(market)}."]
    else:
        lines = ["No day has been solved, so there is nothing to score."]
    if dispatch := findings.actuals.get("dispatch"):
        share = fine_percent(dispatch["hourly_error_share"])
        lines.append(f"Unit by unit, hourly dispatch is off by {share} of {findings.study.actual}.")
    return lines


def why_unscored(market: MarketFindings) -> str:
    matching = market.scores.summary["matching"]
    if not market.simulated:
        return "the run has none"
    if not market.published_days:
        return "the inputs hold no published prices for them"
    if matching["nodes"]:
        return f"no {wording.period(matching['period_minutes'])} period is covered whole by both sides"
    if matching["nodes_not_simulated"]:
        return f"no published node ({some(matching['names_not_simulated'], 3)}) has a simulated price"
    return f"the published prices are for other dates, {wording.days(*market.published_days)}"


def price_sentences(study: Study, market: MarketFindings) -> list[str]:
    summary = market.scores.summary
    lmp, published = summary["lmp"], "synthetic published" if study.synthetic else "published"
    published += " day-ahead" if study.day_ahead else ""
    if lmp["within_cent"] >= 0.999:
        share = "all" if lmp["within_cent"] == 1 else f"{fine_percent(lmp['within_cent'])} of"
        which = f"{share} {whole(lmp['n'])} {published} prices" if lmp["n"] > 1 else f"the {published} price"
        return [f"The replay matches {which} to the cent.", *_extent(study, market), *_skill(summary)]
    if lmp["within_cent"] >= 0.99 and lmp["mae"] < 0.005:
        share = f"{fine_percent(lmp['within_cent'])} of {whole(lmp['n'])}"
        return [
            f"The replay matches {share} {published} prices to the cent.",
            f"Its mean error is {dollars(lmp['mae'], 4)}/MWh, and its largest {dollars(lmp['max'])}.",
            *_extent(study, market),
            *_skill(summary),
        ]
    lean = f"{dollars(abs(lmp['bias']))} {'above' if lmp['bias'] > 0 else 'below'}"
    lean = "equal to" if abs(lmp["bias"]) < 0.005 else lean
    return [
        f"The replay misses the {published} prices by {miss(lmp)}.",
        *_extent(study, market),
        f"Its mean is {lean} the published mean of {dollars(lmp['mean_published'])}.",
        *_skill(summary),
        *_spikes(study, lmp),
        *_bad_days(market),
        *_causes(market),
    ]


def miss(lmp: Record) -> str:
    return f"{dollars(lmp['mae'])}/MWh on average, and {percent(lmp['within_5'])} are within {dollars(5, 0)}"


def _extent(study: Study, market: MarketFindings) -> list[str]:
    """What was scored, if that is not what the heading says: fewer days, or longer periods."""
    days, matching = market.scores.tables["by_day"]["day"], market.scores.summary["matching"]
    planned = len(study.backtest.days)
    if len(days) == planned and matching["period_minutes"] == matching["simulated_minutes"]:
        return []
    period = wording.period(matching["period_minutes"])
    line = f"That is on {period} prices at {count(matching['nodes'], 'node')}"
    if len(days) < planned:
        span = wording.days(date.fromisoformat(days.min()), date.fromisoformat(days.max()))
        line += f", on {len(days)} of the run's {planned} days ({span})"
    return [f"{line}."]


def _skill(summary: Record) -> list[str]:
    lines = []
    for name, skill in summary["skill"].items():
        if skill["n"]:
            theirs, ours = skill["baseline_mae"], skill["mae"]
            verb = (
                "ties with" if abs(theirs - ours) < 0.005 else "beats" if ours < theirs else "does worse than"
            )
            line = f"It {verb} {_BASELINES[name]}, which misses by {dollars(theirs)}"
            # Otherwise the reader would set the baseline's error against the wrong one of the replay's.
            if abs(ours - (mae := summary["lmp"]["mae"])) > max(
                0.005, min(0.1 * mae, abs(theirs - ours) / 2)
            ):
                line += f" against the replay's {dollars(ours)} on the {count(skill['n'], 'price')} both have"
            lines.append(f"{line}.")
    return lines


def _spikes(study: Study, lmp: Record) -> list[str]:
    published, simulated = lmp["spike_published"], lmp["spike_simulated"]
    level = f"at or above {dollars(study.options.spike_price).removesuffix('.00')}"
    if not published:
        return [f"It has {count(simulated, 'price')} {level}, and none is published."] if simulated else []
    caught = round(lmp["spike_recall"] * published)
    line = (
        f"It catches {whole(caught) if caught else 'none'} of {count(published, 'published price')} {level}"
    )
    return [
        f"{line}, and has {whole(simulated - caught)} that did not happen."
        if simulated > caught
        else f"{line}."
    ]


def _bad_days(market: MarketFindings) -> list[str]:
    """Days with twice the usual error, if they hold much of it."""
    days, lmp = market.scores.tables["by_day"], market.scores.summary["lmp"]
    bad = days[days["mae"] >= 2 * lmp["mae"]]
    share = (bad["mae"] @ bad["n"]) / (lmp["mae"] * lmp["n"])
    if share < 1 / 3:
        return []
    first, last, worst = map(
        date.fromisoformat, (bad["day"].min(), bad["day"].max(), bad["day"][bad["mae"].idxmax()])
    )
    in_a_row = (last - first).days + 1 == len(bad)
    which = wording.days(first, last) if in_a_row else f"the worst is {wording.days(worst, worst)}"
    return [f"{percent(share)} of the error falls on {len(bad)} of the {len(days)} days: {which}."]


def _causes(market: MarketFindings) -> list[str]:
    lines, split = [], market.scores.summary["error_split"]
    if split and split["energy"]["share"] == split["energy"]["share"] and not market.components_cancel:
        parts = sorted(((split[name]["share"], name) for name in COMPONENTS), reverse=True)
        shares = [f"{percent(share)} {name}" for share, name in parts if share >= 0.005]
        lines.append(f"The error is {' and '.join(filter(None, [', '.join(shares[:-1]), shares[-1]]))}.")
    for top in market.diagnosis.constraints.head(1).to_dict("records"):
        name = wording.constraint(top["constraint"], top["contingency"])
        clue = (
            f": published prices look as if {top['as_if_out']} were out of service"
            if top["as_if_out"]
            else ""
        )
        when = f"{count(top['hours'], 'hour')} of {wording.days(top['first'], top['last'])}"
        lines.append(f"The replay probably {top['finding']} the constraint {name} in {when}{clue}.")
    return lines


def figures(findings: Findings) -> list[Figure]:
    found = price_figures(findings.prices) if findings.prices.scored else _system_figures(findings)
    if dispatch := findings.actuals.get("dispatch"):
        found.append(
            Figure(
                fine_percent(dispatch["hourly_error_share"]), "Dispatch error", f"of {findings.study.actual}"
            )
        )
    return found


def price_figures(market: MarketFindings) -> list[Figure]:
    summary = market.scores.summary
    lmp = summary["lmp"]
    found = [
        Figure(dollars(lmp["mae"]), "Mean absolute error", f"median {dollars(lmp['median'])}"),
        Figure(dollars(lmp["bias"], signed=True), "Bias", f"RMSE {dollars(lmp['rmse'])}"),
        Figure(
            percent(lmp["within_5"]),
            f"Within {dollars(5, 0)}",
            f"{percent(lmp['within_1'])} within {dollars(1, 0)}",
        ),
        Figure(number(lmp["correlation"]), "Correlation", count(lmp["n"], "price")),
    ]
    for name, skill in summary["skill"].items():
        detail = f"against {_BASELINES[name]}" if skill["n"] else f"{_BASELINES[name]} is not known"
        found.append(Figure(percent(skill["skill"]), "Skill", detail))
    return found


def _system_figures(findings: Findings) -> list[Figure]:
    system, bound = findings.system, findings.tables["constraints"]
    if not system["intervals"]:
        return []
    highest, peak = dollars(system["max_energy_price"]), whole(system["peak_load_mw"])
    return [
        Figure(dollars(system["mean_energy_price"]), "Mean energy price", f"highest {highest}"),
        Figure(whole(system["load_mwh"]), "MWh of load", f"peak {peak} MW"),
        Figure(
            whole(len(bound)),
            f"Binding constraint{'s' * (len(bound) != 1)}",
            f"rent {dollars(bound['rent'].sum(), 0)}",
        ),
        Figure(
            whole(system["intervals"]), "Intervals solved", count(len(findings.tables["node_prices"]), "node")
        ),
    ]
