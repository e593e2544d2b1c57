"""Read a config file, and apply overrides to it."""

import codecs
import copy
import json
import re
import tomllib
from collections.abc import Iterable, Mapping
from datetime import date
from os import PathLike
from pathlib import Path
from typing import Any

from replay.config.settings import NO_FILE, Config, Settings
from replay.config.validation import validated
from replay.errors import InputError

MAX_CONFIG_BYTES = 10_000_000

Location = str | PathLike[str]
Overrides = Mapping[str, Any] | Iterable[str]

_UNSET = "null"  # TOML has no word for it: as an override, it gives a key its default
_KEY_STEP = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|([^.\[\]"'=]+)|\[(\d+)\])\s*(?:\.(?=.)|(?=\[)|$)""")
_ASSIGNMENT = re.compile(r"""((?:"[^"]*"|'[^']*'|[^="'])+)=(.*)""", re.DOTALL)


def load_config(path: Location, data: Location | None = None, overrides: Overrides = ()) -> Config:
    """Read and check a config. `overrides` are "KEY=VALUE" texts, or a mapping from dotted keys to values."""
    file, changes = Path(path).expanduser(), override_texts(overrides)
    where = f"{file} (with overrides)" if changes else str(file)
    keys = config_keys(file, overrides if isinstance(overrides, Mapping) else changes)
    settings = validated(Settings, keys, "config" if file.name == NO_FILE else where)
    folder = file.absolute().parent if data is None else Path(data).expanduser()
    if not folder.is_dir():
        raise InputError(f"{folder}: there is no such folder. Give --data the folder of the sources.")
    return Config(settings=settings, file=file.parent.resolve() / file.name, data=folder.resolve())


def config_keys(path: Location, overrides: Overrides) -> dict[str, Any]:
    """A config's keys after the overrides, unchecked."""
    file = Path(path).expanduser()
    keys = {} if file.name == NO_FILE else _parse(file)
    for key, value in override_pairs(overrides):
        _assign(keys, key, value)
    return keys


def override_pairs(overrides: Overrides) -> list[tuple[str, Any]]:
    """Each override's dotted key and value, in order."""
    if isinstance(overrides, Mapping):
        return list(overrides.items())
    texts = [overrides] if isinstance(overrides, str) else overrides
    return [(key, parse_value(value)) for key, value in map(split_assignment, texts)]


def override_texts(overrides: Overrides) -> list[str]:
    """Overrides as KEY=VALUE texts, which can be sent to Prefect and shown in its form."""
    if isinstance(overrides, Mapping):
        return [f"{key}={toml_text(value)}" for key, value in overrides.items()]
    return [overrides] if isinstance(overrides, str) else list(overrides)


def toml_text(value: Any) -> str:
    """Spell a value so that `parse_value` reads it back."""
    if hasattr(value, "tolist"):  # numpy's numbers and arrays
        value = value.tolist()
    if value is None:
        return _UNSET
    if isinstance(value, Mapping):
        pairs = (
            f"{toml_text(str(key))}={toml_text(each)}" for key, each in value.items() if each is not None
        )
        return f"{{{','.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{','.join(map(toml_text, value))}]"
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, int | float):
        return str(value).lower()
    return json.dumps(str(value), ensure_ascii=False).replace("\x7f", "\\u007f")


def split_assignment(text: str) -> tuple[str, str]:
    if not (match := _ASSIGNMENT.fullmatch(text)):
        raise InputError(f"'{text}' is not an override. Write KEY=VALUE, as in market.price_cap=2000.")
    return match[1].strip(), match[2].strip()


def parse_value(text: str) -> Any:
    """Read a TOML value. Anything else is text, so that words need no quotes on a command line."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return {"true": True, "false": False, _UNSET: None}.get(text.lower(), text)


def _parse(file: Path) -> dict[str, Any]:
    text = _decode(file).replace("\r\n", "\n").replace("\r", "\n")
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{file}: the values are nested too deeply. Is this a config file?") from None
    except tomllib.TOMLDecodeError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().split("\n")[-1]
        raise InputError(
            f"{file}: this is not valid TOML: {error}\n    {line.strip()[:200]}\n{_remedy(line, str(error))}"
        ) from None


def _remedy(line: str, cause: str) -> str:
    if "\\" in line:
        return "Write a path with forward slashes, or put it in 'single quotes'."
    if re.search("[\u2018\u2019\u201c\u201d]", line):
        return 'Replace the curly quotes with plain ones (").'
    if re.search("[\u00a0\u202f\u200b]", line):
        return "The line has a no-break or hidden space, as text from a web page often does. Type it again."
    if "overwrite" in cause or "twice" in cause:
        return "A key or section may appear only once. Each source starts with [[source]]."
    return 'Write key = value, with text in "quotes", numbers as 1234.5 and days as 2024-07-01.'


def _decode(file: Path) -> str:
    if file.is_dir():
        raise InputError(f"{file}: this is a folder. Name the config file, such as {file / 'backtest.toml'}.")
    try:
        with file.open("rb") as stream:
            raw = stream.read(MAX_CONFIG_BYTES + 1)
    except FileNotFoundError:
        raise InputError(f"{file}: there is no such config file. `replay init DIR` writes one.") from None
    except OSError as error:
        raise InputError(f"{file}: cannot be read ({error.strerror}). Check its permissions.") from None
    if len(raw) > MAX_CONFIG_BYTES:
        raise InputError(f"{file}: a config has at most {MAX_CONFIG_BYTES:,} bytes. Is this the right file?")
    encoding = "utf-8-sig"
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif 0 in raw[:2]:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError as error:
        # A legacy code page cannot be told from so little text. In comments, it makes no difference.
        for number, line in enumerate(raw.splitlines(), start=1):
            if not line.partition(b"#")[0].isascii() or re.search(rb"#.*[\x80-\xff].*[\"']\s*$", line):
                raise InputError(f"{file}, line {number}: not UTF-8 text. Save the file as UTF-8.") from error
        return raw.decode(encoding, errors="replace")


def _steps(key: str) -> list[str]:
    """Split `source.1.path`, `source[1].path` or `by_branch."A.1".step1_pct` into its steps."""
    steps: list[str] = []
    position = 0
    while position < len(key) or not steps:
        if not (match := _KEY_STEP.match(key, position)):
            raise InputError(f"override '{key}': this is not a key. Write one such as market.price_cap.")
        steps.append(match[3].strip() if match[3] else match[match.lastindex or 0])
        position = match.end()
    return steps


def _assign(keys: dict[str, Any], key: str, value: Any) -> None:
    steps = _steps(key)
    holder: Any = keys
    for depth, step in enumerate(steps):
        above = ".".join(steps[:depth])
        slot: str | int = step
        if isinstance(holder, list):
            if not (step.isdecimal() and 1 <= int(step) <= len(holder) + 1):
                example = ".".join([above, "1", *steps[depth + step.isdecimal() :]])
                raise InputError(
                    f"override '{key}': {above} is a list of {len(holder)}. "
                    f"Give a position, counted from 1, as in {example}."
                )
            slot = int(step) - 1
            holder += [None] * (slot + 1 - len(holder))
        elif isinstance(holder, dict):
            holder.setdefault(step, None)
        else:
            raise InputError(f"override '{key}': {above} is a single value, and has no keys of its own.")
        if depth == len(steps) - 1 and value is None:
            del holder[slot]
            return
        if depth == len(steps) - 1:
            holder[slot] = str(value) if isinstance(value, PathLike) else copy.deepcopy(value)
        elif holder[slot] is None:
            # Branches are often named by numbers, so under by_branch a number is no position.
            holder[slot] = [] if steps[depth + 1].isdecimal() and step != "by_branch" else {}
        holder = holder[slot]
