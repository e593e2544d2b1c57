"""The risks that set an interval's reserve prices, and the part that losses play in a price."""

import pandas as pd

from reports.output import wording
from reports.output.wording import dollars, number, tenths, text_table
from reports.study import Study

_HEADER = ["Zone", "reserve", "risk", "MW", "from other zones", "uncovered", "risk's price", "reserve price"]


def risks_at(study: Study, now: str) -> pd.DataFrame:
    """Those with a price. Where a zone's reserve has a price and no risk has, it is the largest."""
    return study.frame(
        f"""SELECT zone, product, risk, mw, shared_mw, shortfall_mw, r.shadow_price,
            b.shadow_price AS reserve_price
        FROM covered_risks r JOIN reserve_balances b USING (time, zone, product) WHERE {now}
        QUALIFY r.shadow_price > 0 OR max(r.shadow_price) OVER (PARTITION BY zone, product) = 0
        ORDER BY zone, product, r.shadow_price DESC, risk"""
    )


def risk_lines(risks: pd.DataFrame) -> list[str]:
    rows = [
        (*map(wording.text, row[:3]), *map(tenths, row[3:6]), *map(number, row[6:]))
        for row in risks.to_numpy()
    ]
    if not rows:
        return []
    lines = text_table(_HEADER, rows, left=3)
    lines.append(
        "A risk's price is what one more MW of it would cost. Energy that adds to the risk pays that too."
    )
    by_zone = risks.groupby(["zone", "product"]).agg(
        own=("shadow_price", "sum"), whole=("reserve_price", "max")
    )
    if (by_zone["whole"] - by_zone["own"] >= 0.005).any():
        lines.append(
            "The rest of a reserve price is what the reserve is worth to other zones or requirements."
        )
    return lines


def loss_lines(parts: pd.DataFrame, losses_mw: float) -> list[str]:
    loss = parts.loc[parts["part"] == "loss", "price"].sum()
    if not losses_mw or abs(loss) < 0.005:
        return []
    return [
        f"The network loses {tenths(losses_mw)} MW. A MW here causes {'more' if loss > 0 else 'less'} loss "
        f"than one spread over the load, which {'adds' if loss > 0 else 'takes off'} {dollars(abs(loss))}."
    ]
