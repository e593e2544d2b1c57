"""Says why one node's price in one interval is what it is."""

from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from replay.errors import InputError, some, suggestion
from replay.results.run import Run
from replay.results.schema import VIOLATION_KINDS
from reports.explain.factors import Factors, in_angles
from reports.explain.reserves import loss_lines, risk_lines, risks_at
from reports.output import wording
from reports.output.wording import dollars, number, signed, tenths, text_table
from reports.study import Study, between, opened

_NOTHING = 1e-6
_ROUNDING = 1e-4  # $/MWh: results are kept to five decimals
_MOST_LINES = 15
_PUBLISHED = {"real time": "published_prices", "day ahead": "published_day_ahead_prices"}


@dataclass(frozen=True)
class Explanation:
    """The `price` column of `parts` adds up to `lmp`."""

    node: str
    time: datetime  # the interval's start, on the market's clock
    lmp: float
    parts: pd.DataFrame
    constraints: pd.DataFrame
    marginal_units: pd.DataFrame
    scarcity: pd.DataFrame
    published: pd.DataFrame
    published_constraints: pd.DataFrame
    synthetic: bool
    currency: str = "$"
    risks: pd.DataFrame = field(default_factory=pd.DataFrame)  # those that set reserve prices
    losses_mw: float = 0

    def text(self) -> str:
        with wording.in_currency(self.currency):
            return self._text()

    def _text(self) -> str:
        lines = [wording.SYNTHETIC] if self.synthetic else []
        lines += [f"{self.node} at {self.time:%Y-%m-%d %H:%M %Z}: {dollars(self.lmp)}/MWh", ""]
        for paragraph in (
            self._parts(),
            loss_lines(self.parts, self.losses_mw),
            self._published(),
            self._units(),
            self._constraints(),
            self._published_constraints(),
            risk_lines(self.risks),
            self._scarcity(),
        ):
            lines += [*paragraph, ""] if paragraph else []
        return wording.for_terminal(lines[:-1])

    def __str__(self) -> str:
        return self.text()

    def _repr_html_(self) -> str:
        return f"<pre>{escape(self.text())}</pre>"

    def _parts(self) -> list[str]:
        rows = [
            (f"{part}: {name}" if name else part, signed(price))
            for part, name, price in self.parts.to_numpy()
        ]
        if len(small := self.constraints["price"][_MOST_LINES:]):
            others = (f"congestion: {len(small):,} more", signed(small.sum()))
            rows[1 + _MOST_LINES : 1 + len(self.constraints)] = [others]
        return text_table(["Part", wording.per_mwh()], [*rows, ("LMP", number(self.lmp))])

    def _published(self) -> list[str]:
        if self.published.empty:
            return ["No price is published for this node and time."]
        columns = ("lmp", "energy", "congestion", "loss")
        rows = [
            (
                f"{row['market']}, {row['minutes']:g} minutes from {row['time']:%H:%M}",
                *(number(row[c]) for c in columns),
            )
            for row in self.published.to_dict("records")
        ]
        lines = text_table(["Published", "LMP", *columns[1:]], rows)
        for row in self.published.dropna(subset="simulated_mean").to_dict("records"):
            mean = dollars(row["simulated_mean"])
            lines.append(f"The replay's mean over those {row['minutes']:g} minutes is {mean}.")
        for row in self.published.dropna(subset="error").head(1).to_dict("records"):
            price = "the published price" + " less its loss component" * row["loss_removed"]
            side = f"is {dollars(abs(row['error']))} {'above' if row['error'] > 0 else 'below'}"
            lines.append(f"The replay {side if abs(row['error']) >= 0.005 else 'matches'} {price}.")
        return lines

    def _published_constraints(self) -> list[str]:
        ours = set(self.constraints["constraint"])
        rows = [
            (
                wording.constraint(name, contingency),
                "binds" if name in ours else "does not bind",
                number(price),
            )
            for name, contingency, price in self.published_constraints.to_numpy()
        ]
        header = ["Published constraint", "in the replay", "shadow price"]
        return _shortened(text_table(header, rows, left=2)) if rows else []

    def _units(self) -> list[str]:
        if self.marginal_units.empty:
            return ["No unit is marginal: a penalty, a shortage or the end of an offer block sets the price."]
        rows = [
            (
                row["unit"],
                wording.text(row["bus"]),
                wording.text(row["fuel"]),
                tenths(row["mw"]),
                number(row["price"]),
                number(row["bus_lmp"]),
            )
            for row in self.marginal_units.to_dict("records")
        ]
        lines = _shortened(
            text_table(["Marginal unit", "bus", "fuel", "MW", "offer", "bus LMP"], rows, left=3)
        )
        if ((self.marginal_units["price"] - self.marginal_units["bus_lmp"]).abs() >= 0.005).any():
            lines.append("Reserves, ramps, energy limits or the cap can set an LMP apart from the offer.")
        return lines

    def _constraints(self) -> list[str]:
        if self.constraints.empty:
            return ["No flow constraint binds in the replay."]
        rows = [
            (
                wording.constraint(row["constraint"], row["contingency"]),
                f"step {row['step']}, {tenths(row['overload_mw'])} MW over" if row["step"] else "none",
                tenths(row["limit_mw"]),
                number(row["shadow_price"]),
                number(row["shift_factor"], 4, signed=True),
                signed(row["price"]),
            )
            for row in self.constraints.to_dict("records")
        ]
        header = ["Constraint", "penalty", "limit MW", "shadow price", "shift factor", wording.per_mwh()]
        rule = "Each part is minus shadow price times shift factor, taken against the load."
        return [*_shortened(text_table(header, rows, left=2)), rule]

    def _scarcity(self) -> list[str]:
        """What has a price gets a line each. The rest, such as hundreds of ramps, is summed by kind."""
        priced = self.scarcity["price"].notna()
        rows = [
            (row["meaning"], wording.text(row["name"]), tenths(row["mw"]), number(row["price"]))
            for row in self.scarcity[priced].to_dict("records")
        ]
        rows += [
            (str(meaning), some(map(wording.text, each["name"]), 2), tenths(each["mw"].abs().sum()), "")
            for meaning, each in self.scarcity[~priced].groupby("meaning", sort=False)
        ]
        header = ["Scarcity or violation", "where", "MW", wording.per_mwh()]
        return _shortened(text_table(header, rows, left=2)) if rows else []


def _shortened(table: list[str]) -> list[str]:
    rest = len(table) - 1 - _MOST_LINES
    return [*table[: _MOST_LINES + 1], f"and {rest:,} more"] if rest > 0 else table


def explain(run: Run, node: str, time: datetime | str) -> Explanation:
    """Take apart the price of the interval that holds `time`, which is on the market's clock by default."""
    node = str(node)
    with opened(run) as study, wording.in_currency(study.options.currency):
        start = _interval(study, time)
        now = between(start, start + study.backtest.interval)
        price = _price(study, node, now)
        constraints = _constraints(study, node, start, now)
        return Explanation(
            node=node,
            time=start.astimezone(study.backtest.zone),
            lmp=price["lmp"],
            parts=_parts(study, price, constraints, start, now),
            constraints=constraints,
            marginal_units=study.frame(
                f"""SELECT unit, bus, fuel, mw, price, lmp AS bus_lmp
                FROM marginal_units LEFT JOIN units USING (unit)
                LEFT JOIN (SELECT node AS bus, lmp FROM prices WHERE {now}) USING (bus)
                WHERE {now} ORDER BY price, unit"""
            ),
            scarcity=_scarcity(study, start, now),
            published=_published(study, node, start, price["lmp"]),
            published_constraints=_published_constraints(study, start),
            synthetic=study.synthetic,
            currency=study.options.currency,
            risks=risks_at(study, now),
            losses_mw=sum(study.column(f"SELECT losses_mw FROM system WHERE {now}")),
        )


def _interval(study: Study, time: datetime | str) -> datetime:
    backtest = study.backtest
    try:
        asked = time if isinstance(time, date) else datetime.fromisoformat(str(time).strip())
    except ValueError:
        raise InputError(
            f"'{time}' is not a time. Write it as 2024-07-01T17:05, on the market's clock."
        ) from None
    moment = backtest.moment(asked.to_pydatetime() if isinstance(asked, pd.Timestamp) else asked)
    if not backtest.begins <= moment < backtest.ends:
        first, last = (
            at.astimezone(backtest.zone) for at in (backtest.begins, backtest.ends - backtest.interval)
        )
        span = f"{wording.stamp(first)} to {wording.stamp(last)} ({backtest.timezone})"
        raise InputError(f"{time} is outside the run. Choose a time from {span}.")
    day = backtest.day_of(moment)
    record = study.run.days.get(day)
    if record is None:
        raise InputError(f"{day} is not solved yet. Finish the run with `replay run`.")
    if record.status == "failed":
        raise InputError(f"{day} has no prices, because that day failed: {record.error}")
    return moment - (moment - backtest.begins) % backtest.interval


def _price(study: Study, node: str, now: str) -> dict[Any, Any]:
    for row in study.frame(f"FROM prices WHERE {now} AND node = ? AND isfinite(lmp)", node).to_dict(
        "records"
    ):
        return row
    if study.column("SELECT 1 FROM buses WHERE bus = ?", node) or node in study.pricing_nodes:
        cause = "it is on an island or outside the market"
        if study.settings.output.nodes != "all":
            cause = f"output.nodes does not keep it, or {cause}"
        raise InputError(f"'{node}' has no price at that time: {cause}.")
    priced = study.column(f"SELECT node FROM prices WHERE {now}")
    hint = suggestion(node, priced) or " Name a bus, or a node of the nodes table."
    raise InputError(f"The run has no node '{node}'.{hint}")


def _constraints(study: Study, node: str, start: datetime, now: str) -> pd.DataFrame:
    table = study.frame(
        f"""SELECT "constraint", contingency, flow_mw, limit_mw, shadow_price, direction,
            step1_mw + step2_mw AS overload_mw,
            CASE WHEN step2_mw > {_NOTHING} THEN 2 WHEN step1_mw > {_NOTHING} THEN 1 ELSE 0 END AS step
        FROM constraints WHERE {now} ORDER BY 1, 2"""
    )
    names = list(zip(table["constraint"], table["contingency"], strict=True))
    table["shift_factor"] = table.pop("direction") * (
        Factors(study, [node]).at(start, names, np.arange(1))[:, 0] if names else 0.0
    )
    table["price"] = -table["shadow_price"] * table["shift_factor"]
    return table.sort_values("price", key=abs, ascending=False, kind="stable", ignore_index=True)


def _parts(
    study: Study, price: dict[Any, Any], bound: pd.DataFrame, start: datetime, now: str
) -> pd.DataFrame:
    rows = [("energy", "", price["energy"])]
    for row in bound.dropna(subset="price").to_dict("records"):
        rows.append(("congestion", wording.constraint(row["constraint"], row["contingency"]), row["price"]))
    rows.append(("loss", "", price["loss"]))
    rest = price["lmp"] - sum(row[2] for row in rows)
    if abs(rest) > _ROUNDING:
        cap = study.settings.market.on(study.backtest.day_of(start)).price_cap
        capped = study.has(f"prices WHERE {now} AND greatest(abs(lmp), abs(energy)) >= {cap - _NOTHING}")
        other = ("congestion", "between islands") if in_angles(study, start) else ("other", "")
        rows.append(("price cap", f"cut off at {dollars(cap)}", rest) if capped else (*other, rest))
    return pd.DataFrame(rows, columns=["part", "name", "price"])


def _scarcity(study: Study, start: datetime, now: str) -> pd.DataFrame:
    """What gave way, with the price of the step that was reached where there is one."""
    cap = study.settings.market.on(study.backtest.day_of(start)).price_cap
    table = study.frame(
        f"""SELECT kind, name, mw,
            CASE kind WHEN 'shortage' THEN coalesce(lmp, $1) WHEN 'surplus' THEN -$1 END AS price
        FROM violations LEFT JOIN (SELECT node AS name, lmp FROM prices WHERE {now}) USING (name)
        WHERE {now} AND kind <> 'reserve_shortage'
        UNION ALL
        SELECT 'reserve_shortage', product || ' in ' || zone, required_mw - cleared_mw, shadow_price
        FROM reserve_balances WHERE {now} AND required_mw - cleared_mw > 1e-4 AND shadow_price > 0
        ORDER BY price NULLS LAST, mw DESC, name""",
        float(cap),
    )
    table.insert(1, "meaning", [VIOLATION_KINDS.get(kind, kind) for kind in table["kind"]])
    return table


def _published_constraints(study: Study, start: datetime) -> pd.DataFrame:
    """Only what binds is listed, so a row is taken to last no longer than a published price."""
    seconds = min(study.period(table) for table in ("published_constraints", "published_prices"))
    span = between(start - timedelta(seconds=seconds - 1), start + study.backtest.interval)
    return study.frame(
        f"""SELECT "constraint", contingency, avg(shadow_price) AS shadow_price FROM published_constraints
        WHERE {span} AND shadow_price > 0 GROUP BY ALL ORDER BY 3 DESC, 1, 2"""
    )


def _published(study: Study, node: str, start: datetime, lmp: float) -> pd.DataFrame:
    """`error` is that of the scored market, like with like, and unknown unless both cover the period."""
    frames, interval = [], study.backtest.interval
    for market, table in ({"day ahead": "published_prices"} if study.day_ahead else _PUBLISHED).items():
        period = timedelta(seconds=study.period(table))
        rows = study.frame(
            f"""SELECT '{market}' AS market, time, {period.total_seconds() / 60}::DOUBLE AS minutes, lmp,
                lmp - congestion - coalesce(loss, 0) AS energy, congestion, loss,
                NULL::DOUBLE AS simulated_mean, NULL::DOUBLE AS error, false AS loss_removed
            FROM {table}
            WHERE node = ? AND {between(start - period + timedelta(seconds=1), start + interval)}
            ORDER BY time""",
            node,
        )
        if table == "published_prices" and len(rows):
            ours = lmp if len(rows) * period == interval else np.nan
            if period > interval:
                first = rows["time"].iloc[0]
                query = f"SELECT lmp FROM prices WHERE node = ? AND {between(first, first + period)}"
                settled = period == timedelta(minutes=study.settings.market.settled_minutes)
                prices = study.column(query.replace("prices", "settled_prices"), node) if settled else []
                if prices or len(prices := study.column(query, node)) == period / interval:
                    rows["simulated_mean"] = ours = float(np.mean(prices))
            loss = rows["loss"].fillna(0) * study.lossless(study.backtest.day_of(start))
            rows = rows.assign(error=ours - (rows["lmp"] - loss).mean(), loss_removed=bool(loss.any()))
        frames.append(rows)
    return study.on_clock(pd.concat([rows for rows in frames if len(rows)] or frames[:1], ignore_index=True))
