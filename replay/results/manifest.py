"""run.json: what was run, on what, and how it went."""

import json
import platform
from collections.abc import Container, Iterable
from datetime import date
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

from replay import __version__
from replay.config.settings import Config
from replay.errors import InputError
from replay.results.records import DayRecord, write_atomically

FORMAT_VERSION = 1
MANIFEST = "run.json"
_LIBRARIES = ("highspy", "pyomo", "pandapower", "numpy", "scipy", "pandas", "pyarrow", "duckdb")
_version = cache(version)  # each look-up parses the whole of a package's description


def new_manifest(config: Config) -> dict[str, Any]:
    return {
        "format_version": FORMAT_VERSION,
        "status": "ingesting",
        "config_file": str(config.file),
        "data": str(config.data),
        "config": config.settings.model_dump(mode="json", by_alias=True),
        "versions": {
            "market-replay": __version__,
            "python": platform.python_version(),
            **{name: _version(name) for name in _LIBRARIES},
        },
        "input_hashes": {},
        "seconds": {},
        "days": {},
    }


def listed_days(records: Iterable[DayRecord], reused: Container[date]) -> dict[str, dict[str, Any]]:
    shown = {"status", "seconds", "error", "notes", "facts", "stages"}
    return {
        str(record.day): record.model_dump(mode="json", include=shown) | {"reused": record.day in reused}
        for record in records
    }


def write_manifest(folder: Path, manifest: dict[str, Any]) -> None:
    write_atomically(folder / MANIFEST, json.dumps(manifest, indent=1) + "\n")


def read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        cause = f"it has no {MANIFEST}" if folder.is_dir() else "there is no such folder"
        raise InputError(f"{folder} is not a run: {cause}. Name the folder that `replay run` wrote (--out).")
    try:
        manifest: dict[str, Any] = json.loads(path.read_bytes())
        if (found := manifest["format_version"]) > FORMAT_VERSION:
            raise InputError(
                f"{folder} is a run of format version {found}, and this release ({__version__}) reads up to "
                f"{FORMAT_VERSION}. Upgrade market-replay, or use another folder."
            )
        if not {"config", "config_file", "data"} <= manifest.keys():
            raise ValueError("keys are missing")
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged, or was not written by market-replay. Use another folder."
        ) from None
    return manifest
