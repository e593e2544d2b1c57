"""A network model as a source: pandapower, MATPOWER or PSS/E, with PSS/E's study files."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Literal

from connectors.interface import Batch, Note, Part, Source
from connectors.network.model import Model
from replay.errors import InputError
from replay.files import Style, read_text
from replay.files.style import Remarks

MAX_FILE_BYTES = 500_000_000
_FORMATS = {".json": "pandapower", ".m": "matpower", ".mat": "matpower", ".raw": "psse"}
# A model's own market data is a starting point, which any other source's tables replace.
FALLBACK = ("units", "offers", "offer_blocks", "loads", "links")


class Options(Style):
    case: str | None = None  # one of pandapower's built-in cases, in place of `path`
    format: Literal["pandapower", "matpower", "psse"] | None = None
    contingencies: str | None = None
    monitored: str | None = None
    subsystems: str | None = None
    dispatch_phase_shifters: bool = False


def connect(source: Source) -> Iterable[Part]:
    options = source.options(Options)
    if options.case and source.path.is_file():
        raise InputError(f"{source.label}: it has both a `case` and a `path`. Keep one.")
    named = options.model_dump(include={"contingencies", "monitored", "subsystems"}, exclude_none=True)
    studies = {key: source.data / Path(path).expanduser() for key, path in named.items()}
    files = studies if options.case else {"path": source.path, **studies}
    for key, path in files.items():
        _check_file(source.label, key, path)
    form = "pandapower" if options.case else options.format or _FORMATS.get(source.path.suffix.lower())
    if form is None:
        raise InputError(
            f"{source.label}: the format of {source.path.name} is not known by its ending "
            f'({", ".join(_FORMATS)}). Set `format` to "pandapower", "matpower" or "psse".'
        )
    if studies and form == "pandapower":
        raise InputError(
            f"{source.label}: study files name buses by number and circuits by id, so they need a PSS/E or "
            "MATPOWER network. Give a contingencies table instead."
        )
    if options.dispatch_phase_shifters and form != "psse":
        raise InputError(f"{source.label}: only a PSS/E file gives phase shifters' ranges. Remove the key.")

    def read() -> list[Batch | Note]:
        assumed: list[Note] = []

        def text_of(path: Path) -> str:
            remarks = Remarks()
            text = read_text(path, options, remarks)
            assumed.extend(Note(*remark) for remark in remarks.listed())
            return text

        model = _model(source.path, form, options, text_of)
        # Study files come first, because monitoring changes the branches' ratings.
        return [*(_studied(model, studies, text_of) if studies else ()), *model.tables(), *assumed]

    return [Part(options.case or source.path.name, list(files.values()), read, fallback=FALLBACK)]


def _check_file(label: str, key: str, path: Path) -> None:
    if not path.is_file():
        remedy = "Name the model's file, or a built-in `case`." if key == "path" else "Correct the path."
        raise InputError(f"{label}: {key}: {path} is not a file. {remedy}")
    if path.stat().st_size > MAX_FILE_BYTES:
        raise InputError(
            f"{path.name} is over the limit of {MAX_FILE_BYTES // 10**6} MB for a network file. "
            "Export only the case, without results."
        )


def _model(path: Path, form: str, options: Options, text_of: Callable[[Path], str]) -> Model:
    # Each format loads only its own parser: pandapower alone takes seconds.
    if form == "psse":
        from connectors.network.psse import read_raw

        return read_raw(text_of(path), path.name, dispatch_phase_shifters=options.dispatch_phase_shifters)
    if form == "matpower":
        from connectors.network.matpower import read_m, read_mat

        return read_mat(path) if path.suffix.lower() == ".mat" else read_m(text_of(path), path.name)
    from connectors.network.pandapower_net import built_in, from_json, read_net

    if options.case:
        return read_net(built_in(options.case), options.case)
    return read_net(from_json(text_of(path), path.name), path.name)


def _studied(model: Model, files: dict[str, Path], text_of: Callable[[Path], str]) -> list[Batch | Note]:
    from connectors.network.studies import Studies, Text

    texts = {key: Text(path.name, text_of(path)) for key, path in files.items()}
    studies = Studies(model, texts.get("subsystems"))
    return [
        *(studies.contingencies(texts["contingencies"]) if "contingencies" in texts else ()),
        *(studies.monitor(texts["monitored"]) if "monitored" in texts else ()),
    ]
