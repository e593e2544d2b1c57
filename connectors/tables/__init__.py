"""The `tables` source: a folder, zip or workbook that holds the input tables under their own names."""

from collections.abc import Iterator
from functools import partial
from itertools import chain

from connectors.interface import Batch, Note, Part, Source
from connectors.tables.columns import choose_columns, header_names
from connectors.tables.finding import TableFile, find_tables
from connectors.tables.options import Options
from connectors.tables.strays import refuse_totals_row, refuse_units_row
from replay.errors import some
from replay.files import read_chunks
from replay.tables import TABLES

__all__ = ["connect"]


def connect(source: Source) -> Iterator[Part]:
    options = source.options(Options)
    files, others = find_tables(source, options)
    for found in files:
        if found.table in source.tables:
            name = found.file.name if found.sheet is None else f"{found.file.name}, sheet {found.sheet}"
            read = partial(_read, found, source, options)
            yield Part(name, [found.file.path], read, depends_on=f"{found.table} {found.file.member}")
    if others:
        note = Note("files not read", f"No table has the name of {some(others, 20)}.", len(others))
        yield Part("the list of files", [], lambda: [note], depends_on=repr(note))


def _read(found: TableFile, source: Source, options: Options) -> Iterator[Batch | Note]:
    table, zone = TABLES[found.table], source.backtest.zone
    chunks = read_chunks(found.file, header_names(table, options), style=options, sheet=found.sheet)
    sheet, rows = next(chunks), 0
    chosen = choose_columns(table, sheet, options, zone)
    numbers = {column.name for column in table.columns if column.type == "number"}
    refuse_units_row(sheet, [heading for name, heading in chosen.columns.items() if name in numbers])
    for following in chain(chunks, [None]):
        if following is None:
            refuse_totals_row(sheet)
        rows += len(sheet)
        frame = chosen.frame(sheet)
        yield Batch(table.name, frame, sheet.file, chosen.timing.minutes if "time" in frame else None)
        sheet = sheet if following is None else following
    yield from chosen.notes(sheet)
    yield from (Note(*remark) for remark in sheet.remarks)
    if not rows:
        yield Note("files without rows", f"{sheet.file} has a header and no rows.")
