"""Learn whether Prefect is in use, and keep its telemetry off, without importing it."""

import os
import sys
import tomllib
from pathlib import Path
from typing import Any

from flows.progress import Progress
from replay.errors import InputError

_QUIET = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
}


def through_prefect(asked: bool | None, progress: Progress) -> bool:
    """Whether a run goes through the flow. Unless asked to, it does without a server that is down."""
    if asked is False or not (server_configured() or asked):
        return False
    keep_telemetry_off()
    from flows.prefect.server import server_fault

    if fault := server_fault():
        if asked:
            raise InputError(f"{fault} Start it, or run with --no-prefect.")
        progress.note(f"{fault} The run goes on without Prefect.")
    return not fault


def server_configured() -> bool:
    """Whether Prefect's settings name a server. Importing Prefect takes seconds, so look for signs first."""
    if "prefect" not in sys.modules and not _mentioned("PREFECT_API_URL"):
        return False
    keep_telemetry_off()
    from prefect.settings import get_current_settings

    return bool(get_current_settings().api.url)


def keep_telemetry_off() -> None:
    """Call before importing Prefect. A setting that the user has made stands."""
    unset = {name: value for name, value in _QUIET.items() if not _mentioned(name)}
    os.environ.update(unset)
    if "PREFECT_SERVER_ANALYTICS_ENABLED" in unset:
        os.environ.setdefault("DO_NOT_TRACK", "1")


def _mentioned(setting: str) -> bool:
    """Whether a setting is made in one of the places where Prefect looks."""
    if setting in os.environ or setting in _text(Path(".env")):
        return True
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    profiles = _toml(Path(os.environ.get("PREFECT_PROFILES_PATH", home / "profiles.toml")))
    active = os.environ.get("PREFECT_PROFILE", profiles.get("active"))
    section, key = setting.lower().split("_", 2)[1:]
    return setting in profiles.get("profiles", {}).get(active, {}) or any(
        key in keys.get(section, {})
        for keys in (
            _toml(Path("prefect.toml")),
            _toml(Path("pyproject.toml")).get("tool", {}).get("prefect", {}),
        )
    )


def _text(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8", errors="replace")
    except OSError:
        return ""


def _toml(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(_text(path))
    except tomllib.TOMLDecodeError:
        return {}
