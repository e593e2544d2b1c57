"""New Zealand's market, from the GDX files of its cases as they are published."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import groupby
from pathlib import Path

from connectors.interface import Batch, Note, Part, Source
from connectors.nz import cases, inputs, published
from connectors.nz.cases import Interval
from connectors.nz.options import Options
from replay.errors import InputError
from replay.files import DataFile, files_in
from replay.files.data_file import is_litter


def connect(source: Source) -> Iterator[Part]:
    options = source.options(Options)
    files = [file for path in _paths(source) for file in files_in(path)]
    models = [file for file in files if file.name.lower().endswith(".gdx")]
    if packed := [file for file in models if file.member]:
        raise InputError(f"{packed[0].label}: a GDX file cannot be read inside a zip. Unpack it.")
    found = [interval for file in models for interval in cases.listed(file.path)]
    if not found:
        raise InputError(
            f"{source.label}: {source.path} has no GDX file with a case, such as Pricing_20250127.gdx. "
            "Correct its path, or --data."
        )
    intervals, notes = cases.chosen(found, options.cases, source)
    yield _part(
        "the nodes, branches and offers", intervals, partial(inputs.catalogue, label=str(source.path))
    )
    for day, of_day in groupby(intervals, lambda interval: source.backtest.day_of(interval.time)):
        yield _part(f"the cases of {day}", list(of_day), inputs.by_interval)
    yield from _published(files, intervals, source, options, notes)
    yield Part("the choice of cases", [], lambda: notes, repr(notes))


def _part(
    name: str, intervals: Sequence[Interval], read: Callable[[Sequence[Interval]], Iterable[Batch | Note]]
) -> Part:
    files = list(dict.fromkeys(interval.file for interval in intervals))
    return Part(name, files, partial(read, intervals), _mark(intervals))


def _paths(source: Source) -> list[Path]:
    if not source.path.is_dir():
        return [source.path]
    return [
        path
        for path in sorted(source.path.rglob("*"))
        if path.is_file()
        and not any(map(is_litter, path.relative_to(source.path).parts))
        and not any(path.is_relative_to(folder) for folder in source.outputs)
    ]


def _published(
    files: Sequence[DataFile],
    intervals: Sequence[Interval],
    source: Source,
    options: Options,
    notes: list[Note],
) -> Iterator[Part]:
    by_case: dict[str | None, list[Interval]] = defaultdict(list)
    for interval in intervals:
        by_case[interval.case].append(interval)
    results = [file for file in files if published.case_of(file) in by_case]
    settled = [file for file in files if published.is_settled(file)]
    for file in files:
        if (case := published.case_of(file)) and case not in by_case:
            notes.append(Note("results of other cases", f"{file.label} is for a case that is not replayed."))
    if options.published == "auto" and results and settled:
        message = (
            f'{settled[0].label} is not read, as there are results by case. published = "settled" reads it.'
        )
        notes.append(Note("settled prices not read", message, len(settled)))
    if options.published == "results" or (options.published == "auto" and results):
        for file in results:
            of_case = by_case[published.case_of(file)]
            yield Part(
                file.label,
                [file.path, of_case[0].file],
                partial(published.results, file, of_case),
                _mark(of_case),
            )
        return
    days = source.backtest.days
    for file in settled:
        yield Part(file.label, [file.path], partial(published.settled, file, days), f"{days[0]} {days[-1]}")


def _mark(intervals: Sequence[Interval]) -> str:
    return " ".join(f"{one.case}@{one.time:%Y%m%d%H%M}*{one.seconds:g}" for one in intervals)
