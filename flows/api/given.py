"""A config as Python gives it: a file or a mapping, with overrides and frames."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import pandas as pd

from connectors import frames
from replay.config.loading import Location, Overrides, config_keys, load_config, override_texts
from replay.config.settings import NO_FILE, Config
from replay.errors import InputError

GivenConfig = Location | Mapping[str, Any]
Tables = Mapping[str, Any]


@contextmanager
def configured(
    config: GivenConfig, data: Location | None, overrides: Overrides, tables: Tables | None
) -> Iterator[tuple[Config, list[str]]]:
    """The config, and the overrides that make it from its file, as a flow or a sweep does again."""
    _refuse_frames(config, "config")
    _refuse_frames(overrides, "overrides")
    changes = override_texts(overrides)
    if isinstance(config, Mapping):
        config, changes = NO_FILE, [*override_texts(config), *changes]
    elif not isinstance(config, str | os.PathLike):
        raise InputError(f"config: this is a {type(config).__name__}. Give a TOML file's path, or a dict.")
    with frames.held({} if tables is None else tables) as given:
        if given:
            others = config_keys(config, changes).get("source", [])
            changes += override_texts({"source": _with_frames(others, given)})
        yield load_config(config, data, changes), changes


def _with_frames(sources: Any, given: list[dict[str, Any]]) -> Any:
    """A frame takes the place of its table in every other source."""
    taken = [source["table"] for source in given]
    taken = [
        name for table in taken for name in (("buses", "branches") if table == frames.NETWORK else [table])
    ]
    try:
        return [*({**each, "skip": each.get("skip", []) + taken} for each in sources), *given]
    except TypeError:  # the config's own checks say what is wrong with it
        return sources


def _refuse_frames(value: object, where: str) -> None:
    if isinstance(value, pd.DataFrame) or frames.is_net(value):
        raise InputError(
            f"{where}: a config holds only settings. Give frames and nets beside it, as in "
            'flows.run(config, tables={"loads": frame, "network": net}).'
        )
    if isinstance(value, Mapping | list | tuple):
        for key, each in value.items() if isinstance(value, Mapping) else enumerate(value, 1):
            _refuse_frames(each, f"{where}.{key}")
