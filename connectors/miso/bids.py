"""Read the day-ahead demand and virtual bids: bids_cb."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from connectors.curves import Curves, counted
from connectors.interface import Batch, Note
from connectors.miso.geography import CENTRAL, Geography, regions
from connectors.miso.offers import hourly_rows
from connectors.miso.sheets import Report, numbers, remarks
from replay.files import Sheet
from replay.files.repeats import once

_KINDS = {"F": "demand", "P": "demand", "D": "virtual_demand", "I": "virtual_supply"}
_STEPS = range(1, 10)


def cleared_demand(report: Report) -> pd.DataFrame:
    """Rows of time, name (a region) and mw, in which virtual supply is negative."""
    sheet, rows, codes = _read(report)
    mw = sheet.numbers("MW").abs().fillna(0)
    return rows.assign(name=regions(sheet).replace("", CENTRAL), mw=mw.mask(codes == "I", -mw))


def batches(report: Report, geography: Geography) -> Iterator[Batch | Note]:
    if (buses := geography.region_buses()) is None:
        yield Note(
            "days whose bids are left out",
            "A bid names only its region, so bids are used only if `places` makes each region one bus.",
        )
        return
    sheet, rows, codes = _read(report)
    names = codes + rows["unit"]
    repeat = names.groupby([rows["time"], names]).cumcount()
    bids = rows[["time"]].assign(
        bid=names.mask(repeat > 0, names + "." + (repeat + 1).astype(str)),
        kind=codes.map(_KINDS),
        bus=regions(sheet).replace("", CENTRAL).map(buses),
    )
    yield from counted(
        "bids with no region", f"A bid with a blank region is put in {CENTRAL}.", regions(sheet) == ""
    )

    mw, price = (numbers(sheet, [f"{part}{step}" for step in _STEPS]) for part in ("MW", "PRICE"))
    mw[np.isnan(price) | (mw <= 0) | (codes == "F").to_numpy()[:, None]] = np.nan
    cumulative = not (mw[:, 1:] <= np.fmax.accumulate(mw, axis=1)[:, :-1]).any()
    if cumulative:
        mw[:, 1:] -= np.nan_to_num(np.fmax.accumulate(mw, axis=1)[:, :-1])
    yield Note(
        f"days with bid MW as {'running totals' if cumulative else 'step sizes'}",
        "The steps of a day's bids are running totals if their MW rise in every bid, and else step sizes.",
    )
    # Supply clears from its lowest price, and demand from its highest.
    order = np.argsort(np.where((codes == "I").to_numpy()[:, None], price, -price), axis=1, kind="stable")
    sizes, price = (np.take_along_axis(values, order, axis=1) for values in (mw, price))
    steps = Curves(np.where(np.isnan(sizes), np.nan, np.nancumsum(sizes, axis=1)), price)
    yield Batch("bids", steps.blocks(bids, steps.given, list(bids.columns)), report.label)

    fixed = bids.assign(mw=sheet.numbers("MW"))
    as_fixed = ~steps.given & (bids["kind"] == "demand") & (fixed["mw"] > 0)
    yield Batch("bids", fixed[as_fixed], report.label)
    yield from counted(
        "bids with nothing to clear",
        "A bid with no priced step and no fixed demand above 0 MW is left out.",
        ~steps.given & ~as_fixed,
    )
    yield from remarks(sheet)


def _read(report: Report) -> tuple[Sheet, pd.DataFrame, pd.Series]:
    sheet, rows = hourly_rows(report, "Bid ID")
    # One ID may stand for several bids, so rows that share it are in no conflict.
    sheet = once(sheet, rows, None)
    rows = rows.loc[sheet.index]
    codes = sheet.text("Type of Bid", required=True).str.upper()
    if (unknown := ~codes.isin(_KINDS)).any():
        row = int(codes.index[unknown][0])
        raise sheet.error(
            row,
            f"Type of Bid '{codes[row]}' is not F (fixed), P (price-sensitive), D (virtual demand) or "
            "I (virtual supply). Correct it.",
        )
    return sheet, rows, codes
