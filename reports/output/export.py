"""Writes files whole or not at all: JSON that any parser reads, and CSV that is safe in a spreadsheet."""

import json
import math
import os
import re
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any
from uuid import uuid4

import numpy as np
import pandas as pd

from replay.errors import ReplayError

_FORMULA = re.compile(r"\s*[=+\-@]|[\t\r]")


def write_text(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}.{uuid4().hex}.tmp")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        with draft.open("w", encoding="utf-8", newline="") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        remedy = "Check that the folder is writable and the disk not full, then run the command again."
        raise ReplayError(f"{path}: cannot be written: {error.strerror}. {remedy}") from None
    finally:
        if draft.exists():
            draft.unlink()


def plain(value: Any) -> Any:
    """The value in JSON's own types. What is unknown becomes None."""
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    if isinstance(value, pd.DataFrame):
        return plain(value.to_dict("records"))
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, date):
        return value.isoformat()
    return plain(value.item()) if isinstance(value, np.generic) else value


def write_json(path: Path, value: Any) -> None:
    write_text(path, json.dumps(value, indent=1, allow_nan=False) + "\n")


def write_csv(path: Path, frame: pd.DataFrame, *, synthetic: bool) -> None:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    frame = frame.assign(data="synthetic") if synthetic else frame.copy()
    for name, column in frame.items():
        if column.dtype.kind == "O":
            frame[name] = column.map(_as_text)
    text = frame.rename(columns=_as_text).to_csv(index=False, float_format="%.10g", lineterminator="\r\n")
    # Excel reads a file without this mark in the machine's own code page.
    write_text(path, text if text.isascii() else f"\ufeff{text}")


def _as_text(cell: Any) -> Any:
    return f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell
