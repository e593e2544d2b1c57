"""RTS-GMLC's buses, branches and DC link."""

from collections.abc import Iterator

import pandas as pd

from connectors.interface import Batch, Note
from connectors.rts_gmlc.repository import Repository
from replay.files import Sheet


def columns(sheet: Sheet, texts: dict[str, str], numbers: dict[str, str]) -> pd.DataFrame:
    """A frame with our names for a sheet's required columns."""
    return pd.DataFrame(
        {ours: sheet.text(theirs, required=True) for ours, theirs in texts.items()}
        | {ours: sheet.numbers(theirs, required=True) for ours, theirs in numbers.items()}
    )


def network_tables(repository: Repository, *, taps: bool) -> Iterator[Batch | Note]:
    bus, branch, link = map(repository.table, ("bus", "branch", "dc_branch"))
    buses = columns(bus, {"bus": "Bus ID", "area": "Area"}, {"base_kv": "BaseKV", "load_mw": "MW Load"})
    if {"lng", "lat"} <= set(bus.columns):
        buses = buses.assign(longitude=bus.numbers("lng"), latitude=bus.numbers("lat"))
    yield Batch("buses", buses, bus.file)

    ends = {"from_bus": "From Bus", "to_bus": "To Bus"}
    numbers = {
        "x_pu": "X",
        "r_pu": "R",
        "tap": "Tr Ratio",
        "rate_a_mw": "Cont Rating",
        "rate_b_mw": "LTE Rating",
    }
    branches = columns(branch, {"branch": "UID", **ends}, numbers)
    if not taps:
        count = int((~branches.pop("tap").isin([0, 1])).sum())
        yield Note("taps ignored", "Transformer ratios are ignored, as in the published solution.", count)
    yield Batch("branches", branches, branch.file)

    links = columns(link, {"link": "UID", **ends}, {"max_mw": "MW Load"})
    yield Batch("links", links.assign(min_mw=-links["max_mw"]), link.file)
