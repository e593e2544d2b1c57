"""Record what a release offers and what it writes. Run this with that release's Python:

python tests/released/record.py
"""

import inspect
import os
import tarfile
import typing
from dataclasses import fields, is_dataclass
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa
import pyarrow.parquet as pq
import typer
from pydantic import BaseModel

import flows
from flows.cli.commands import app
from replay.config.settings import Settings
from replay.results.schema import RESULTS
from replay.tables import TABLES

HERE = Path(__file__).resolve().parent
OVERRIDES = ["backtest.interval_minutes=60", "market.commitment=day-ahead"]
# What the functions return, and the flows that deployments name.
BEYOND_ALL = {
    "reports.compare": ["Comparison"],
    "reports.explain": ["Explanation"],
    "flows.prefect_flow": ["backtest", "sweep"],
    "flows.cli": ["main"],
}


def surface():
    """A line for each thing that a user's program may rely on."""
    names = {package: import_module(package).__all__ for package in ("flows", "connectors", "replay")}
    lines = []
    for module, listed in (names | BEYOND_ALL).items():
        for name in listed:
            lines += _described(f"{module}.{name}", getattr(import_module(module), name))
    lines += _options("replay", typer.main.get_command(app))
    lines += _keys("config ", Settings)
    lines += [f"input {name}.{column.name}" for name, table in TABLES.items() for column in table.columns]
    lines += [f"result {name}.{each.name}: {each.type}" for name, table in RESULTS.items() for each in table]
    return sorted(set(lines))


def _described(name, thing):
    yield name
    if inspect.isclass(thing):
        yield from (f"{name} is a {base.__name__}" for base in thing.__mro__[1:-1])
        members = {*vars(thing), *(field.name for field in (fields(thing) if is_dataclass(thing) else ()))}
        for member in members:
            if not member.startswith("_"):
                yield from _described(f"{name}.{member}", getattr(thing, member, None))
        if name.startswith("connectors."):  # users make these themselves
            yield from _parameters(name, thing)
    elif inspect.isfunction(thing := getattr(thing, "fn", thing)):
        yield from _parameters(name, thing)


def _parameters(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name}({each.name})"
        if each.kind is not each.KEYWORD_ONLY:
            yield f"{name}({each.name}) is {each.kind.description} {place}"
        # The tables that a source may give grow with the product.
        if each.default is not each.empty and (name, each.name) != ("connectors.Source", "tables"):
            yield f"{name}({each.name}={each.default!r})"


def _options(name, command):
    yield f"command {name}"
    for place, each in enumerate(command.params):
        for flag in [*each.opts, *each.secondary_opts]:
            yield f"command {name} {flag if flag.startswith('-') else f'argument {place}'}"
    for word, below in getattr(command, "commands", {}).items():
        yield from _options(f"{name} {word}", below)


def _keys(name, kind):
    if typing.get_origin(kind) is typing.Literal:
        yield from (f"{name.rstrip('.')} = {value!r}" for value in typing.get_args(kind))
    elif typing.get_args(kind):
        for inner in typing.get_args(kind):
            yield from _keys(name, inner)
    elif inspect.isclass(kind) and issubclass(kind, BaseModel):
        for key, field in kind.model_fields.items():
            yield f"{name}{field.alias or key}"
            yield from _keys(f"{name}{field.alias or key}.", field.annotation)


def write_run(archive):
    """The starter case's first day, which is synthetic. Its paths are made to start at /example."""
    with TemporaryDirectory() as scratch, tarfile.open(archive, "w:xz") as packed:
        os.chdir(scratch := os.path.realpath(scratch))
        flows.init("case")
        flows.run("case/backtest.toml", out="run", overrides=[*OVERRIDES, "backtest.end=2024-07-01"])
        Path("run/report.html").unlink()
        for file in sorted(file for file in Path().rglob("*") if file.is_file()):
            if file.suffix == ".json":
                file.write_text(file.read_text().replace(scratch, "/example"))
            elif file.suffix == ".parquet" and "store" in file.parts:
                rows = pq.read_table(file)
                moved = {
                    name: [
                        cell.replace(scratch, "/example") if isinstance(cell, str) else cell for cell in cells
                    ]
                    for name, cells in rows.to_pydict().items()
                }
                pq.write_table(pa.table(moved, schema=rows.schema), file)
            packed.add(file, filter=lambda entry: entry.replace(uname="", gname="", deep=False))


if __name__ == "__main__":
    (HERE / "surface.txt").write_text("\n".join(surface()) + "\n")
    write_run(HERE / "run.tar.xz")
