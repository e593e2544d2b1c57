"""Packs numbers tightly for the page's scripts. `unpack` in templates/plots.js reads them."""

import base64
import zlib
from typing import Any

import numpy as np
import pandas as pd

_UNKNOWN = -(2**31)


def pack(values: Any, digits: int = 2) -> dict[str, Any]:
    """Rounded to whole units of the last digit, then as steps, then byte by byte: each deflates better."""
    numbers = np.asarray(values, float).ravel()
    known = np.isfinite(numbers)
    while np.abs(numbers).max(initial=0, where=known) * 10.0**digits >= 2**31 - 1:
        digits -= 1
    whole = np.where(known, np.rint(numbers * 10.0**digits), _UNKNOWN).astype("<i4")
    steps = np.diff(whole, prepend=np.int32(0))  # which may wrap around, as the sums in the page do
    unsigned = ((steps << 1) ^ (steps >> 31)).astype("<i4")
    planes = unsigned.view(np.uint8).reshape(-1, 4).T.tobytes()
    return {"digits": digits, "packed": base64.b64encode(zlib.compress(planes, 1)).decode()}


def pack_frame(frame: pd.DataFrame) -> dict[str, Any]:
    """By column. Text is kept once, and its rows as places among those names."""
    columns = {}
    for name, column in frame.items():
        if column.dtype.kind in "biuf":
            columns[str(name)] = pack(column, 2 if column.dtype.kind == "f" else 0)
        else:
            places, names = pd.factorize(column.astype(object).where(column.notna(), ""))
            columns[str(name)] = {**pack(places, 0), "names": names.tolist()}
    return columns


def pack_clock(times: "pd.Index[Any]") -> dict[str, Any]:
    """Seconds since 1970, and each change in the clock's offset from UTC, which a browser may not know."""
    stamps = pd.DatetimeIndex(times).as_unit("s")
    seconds = stamps.astype(np.int64).to_numpy()
    offsets = stamps.tz_localize(None).astype(np.int64).to_numpy() - seconds
    changes = np.flatnonzero(np.diff(offsets, prepend=offsets[0] - 1))
    return {
        "first": int(seconds[0]),
        "after": pack(seconds - seconds[0], 0),
        "offsets": np.column_stack([seconds[changes], offsets[changes]]).tolist(),
    }
