"""The configs and the small case that ship with the package."""

from pathlib import Path

import pandas as pd

from replay.errors import InputError, some

_TEMPLATES = Path(__file__).parents[1] / "templates"
DEMO = _TEMPLATES / "demo.toml"


def write_starter(folder: Path) -> pd.DataFrame:
    case = _TEMPLATES / "starter"
    names = sorted(file.relative_to(case) for file in case.rglob("*") if file.is_file())
    # A tables folder counts as a whole: the case's files would be mixed with the user's.
    tops = dict.fromkeys(folder / name.parts[0] for name in names)
    if taken := [path.name for path in tops if path.exists() or path.is_symlink()]:
        raise InputError(f"{folder} already holds {some(taken)}, so nothing was written. Name a new folder.")
    try:
        for name in names:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with (folder / name).open("xb") as file:
                file.write((case / name).read_bytes())
    except OSError as error:
        raise InputError(f"{folder}: cannot write here ({error.strerror}). Name another folder.") from None
    return pd.DataFrame({"file": [str(folder / name) for name in names]})
