"""What a page is made of. Every string in a block is text: it is escaped on its way into the page."""

import html
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined

from replay.errors import ReplayError
from reports.output import wording

MOST_ROWS = 2_500
_LONG = 30  # characters; a longer cell may wrap


@dataclass(frozen=True)
class Paragraph:
    text: str
    tone: str = "plain"  # or "note", "warning"


@dataclass(frozen=True)
class Column:
    key: str
    title: str | Callable[[], str]  # a function, if it holds the currency and is made before that is known
    show: Callable[[Any], str] = wording.number

    @property
    def heading(self) -> str:
        return self.title if isinstance(self.title, str) else self.title()

    @property
    def style(self) -> str:
        return {wording.text: "text", wording.stamp: "time"}.get(self.show, "number")


@dataclass(frozen=True)
class Table:
    """Sorts and filters in the page. Only its first rows show until the reader asks for all."""

    title: str
    frame: pd.DataFrame
    columns: Sequence[Column]
    note: str = ""
    shown: int = 10
    opens: bool = False  # whether a row's index is a period, which a click opens in the explorer

    @cached_property
    def cells(self) -> dict[Column, list[str]]:
        """Each column's text. One that is blank throughout is left out."""
        head = self.frame.head(MOST_ROWS)
        cells = {column: [column.show(cell) for cell in head[column.key].tolist()] for column in self.columns}
        return {column: texts for column, texts in cells.items() if any(texts)}

    @property
    def rows(self) -> list[str]:
        """Each row as HTML. A loop in the template takes far longer over thousands of rows."""
        columns = [[_cell(text, column.style) for text in texts] for column, texts in self.cells.items()]
        opens = [f' data-period="{period}"' for period in self.frame.index] if self.opens else None
        return [
            f"<tr{opens[place] if opens else ''}{' hidden' * (place >= self.shown)}>{''.join(row)}</tr>"
            for place, row in enumerate(zip(*columns, strict=True))
        ]


def _cell(text: str, style: str) -> str:
    kind = "" if style == "number" else f' class="{"long" if len(text) > _LONG else style}"'
    return f"<td{kind}>{html.escape(text)}</td>"


@dataclass(frozen=True)
class Chart:
    title: str
    drawing: str  # drawn by the charts module, which escapes its text
    legend: Sequence[tuple[str, str]] = ()  # label and colour
    note: str = ""
    wide: bool = True


@dataclass(frozen=True)
class Shares:
    """One bar, cut into parts."""

    title: str
    parts: Sequence[tuple[str, float, str]]  # label, share and colour
    note: str = ""


@dataclass(frozen=True)
class Facts:
    items: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Folded:
    """Long text that opens on a click."""

    title: str
    text: str


@dataclass(frozen=True)
class Explorer:
    data: dict[str, Any]  # for templates/explorer.js
    left_out: Sequence[str]


Block = Paragraph | Table | Chart | Shares | Facts | Folded | Explorer


@dataclass(frozen=True)
class Section:
    title: str
    blocks: Sequence[Block]


@dataclass(frozen=True)
class Figure:
    """A headline number."""

    value: str
    label: str
    detail: str = ""


@dataclass(frozen=True)
class Page:
    title: str
    subtitle: str
    synthetic: bool
    verdict: Sequence[str]  # the first sentence leads
    figures: Sequence[Figure]
    caveats: Sequence[Paragraph]
    sections: Sequence[Section]

    def html(self) -> str:
        """Tables without rows are left out, and so are sections that then hold nothing."""
        filled = (
            Section(each.title, [b for b in each.blocks if not (isinstance(b, Table) and b.frame.empty)])
            for each in self.sections
        )
        sections = [section for section in filled if section.blocks]
        return (
            _templates()
            .get_template("page.html")
            .render(
                page=self,
                sections=sections,
                notice=wording.SYNTHETIC,
                unit=wording.per_mwh(),
                scripts=_scripts,
                style=_asset("page.css"),
                money=wording.money_prefix(),
            )
        )


def _asset(name: str) -> str:
    return (Path(__file__).with_name("templates") / name).read_text(encoding="utf-8")


def _scripts() -> list[str]:
    """BokehJS is read from its package, which is never imported: that would add half a second to a run."""
    spec = find_spec("bokeh")
    folder = Path(spec.origin if spec and spec.origin else "bokeh").parent / "server" / "static" / "js"
    try:
        library = [(folder / f"{name}.min.js").read_text(encoding="utf-8") for name in ("bokeh", "bokeh-api")]
    except OSError:
        raise ReplayError(
            "The report needs the package bokeh. Run `pip install bokeh`, then `replay report` on the run."
        ) from None
    return [
        _asset("tables.js"),
        *library,
        *map(_asset, ("plots.js", "network.js", "interval.js", "explorer.js")),
    ]


@cache
def _templates() -> Environment:
    templates = Environment(
        loader=PackageLoader("reports.page"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["kind"] = lambda block: type(block).__name__
    return templates
