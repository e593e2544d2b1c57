"""Draws charts. Lines through time are left to the browser, and matplotlib draws the rest as inline SVG.

Titles and legends are left to the page, so the currency is the only text of the user's in a chart.
Margins are fixed, because automatic layout draws each figure twice.
"""

import html
import io
import json
import re
import warnings
from collections.abc import Sequence
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from reports.output.wording import dollars, number, per_mwh
from reports.page.packing import pack, pack_clock
from reports.scoring.grid import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SIMULATED, PUBLISHED, GREY = "#14579b", "#f7b267", "#9aa4b1"
PALETTE = (SIMULATED, PUBLISHED, "#3f9b7a", "#8a64b5", "#d9b23c", "#c8506a", "#63b5d6", "#8a6a4f", GREY)
_SOFT, _RULE = "#5b6675", "#e6e9ed"
_WIDE, _HALF = 708, 342  # points
_MOST_POINTS = 1_500
_STYLE: Any = {
    "svg.fonttype": "none",
    "svg.hashsalt": "market-replay",
    "font.size": 9,
    "axes.edgecolor": GREY,
    "axes.labelcolor": _SOFT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.spines.left": False,
    "axes.axisbelow": True,
    "xtick.color": GREY,
    "xtick.labelcolor": _SOFT,
    "ytick.labelcolor": _SOFT,
    "ytick.left": False,
    "grid.color": _RULE,
    "path.simplify_threshold": 0.25,
    "text.usetex": False,
    "text.parse_math": False,
}
Line = tuple["pd.Series[float]", str]  # values by time, and their colour


class Canvas:
    """One chart: draw on `axes` inside a `with` block, then take `svg`."""

    def __init__(
        self, synthetic: bool, unit: str, *, wide: bool = True, height: int = 170, below: str = ""
    ) -> None:
        self._synthetic, self._unit, self._below = synthetic, unit, below
        self._size = (_WIDE if wide else _HALF, height)
        self.svg = ""

    def __enter__(self) -> "Axes":
        import matplotlib  # only now: a report with nothing to draw is spared half a second
        from matplotlib.figure import Figure

        self._style = matplotlib.rc_context(_STYLE)
        self._style.__enter__()
        width, height = self._size
        left, bottom, top = 40, 36 if self._below else 24, 24
        self._figure = Figure(figsize=(width / 72, height / 72))
        box = (left / width, bottom / height, 1 - (left + 8) / width, 1 - (bottom + top) / height)
        axes = self._figure.add_axes(box, xlabel=self._below)
        axes.grid(axis="y")
        axes.locator_params(nbins=5)
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(_short)
        self._figure.text(0, 1 - 13 / height, self._unit, color=_SOFT)
        if self._synthetic:
            self._figure.text(1 - 8 / width, 1 - 13 / height, "Synthetic data", color="#a06a10", ha="right")
        return axes

    def __exit__(self, *raised: Any) -> None:
        try:
            if raised[0] is None:
                drawing = io.StringIO()
                with warnings.catch_warnings():  # the browser sets the text, in a font that has the sign
                    warnings.filterwarnings("ignore", "Glyph .* missing")
                    self._figure.savefig(drawing, format="svg", transparent=True, dpi=144)
                self.svg = _inline(drawing.getvalue(), *self._size)
        finally:
            self._style.__exit__(*raised)


def _inline(document: str, width: int, height: int) -> str:
    """Drop what only a file needs, and the digits that no screen shows."""
    svg = document[document.index("<svg") :]
    svg = re.sub(r'<metadata>.*?</metadata>|<style.*?</style>| xmlns(:\w+)?="[^"]*"', "", svg, flags=re.S)
    svg = re.sub(r'(?<=<g) id="[^"]*"', "", svg)
    svg = re.sub(r' d="[^"]*"', lambda path: re.sub(r"(?<=\.\d\d)\d+| (?=\n)", "", path[0]), svg)
    opening = f'<svg role="img" preserveAspectRatio="none" style="--squeezed: {width // 2} / {height}"'
    return svg.replace("<svg", opening, 1)


def _short(value: float, _: object = None) -> str:
    if abs(value) >= 10_000 and value % 100 == 0:
        return f"{_short(value / 1000)}k"
    return number(value, 3).rstrip("0").rstrip(".")


def _days(times: "pd.Index[Any]") -> Floats:
    return np.asarray(pd.DatetimeIndex(times).as_unit("s").astype(np.int64) / 86_400)


def _time_axis(axes: "Axes", times: "pd.Index[Any]") -> None:
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    zone = pd.DatetimeIndex(times).tz
    dates: Any = (AutoDateLocator, ConciseDateFormatter)
    locator = dates[0](tz=zone, minticks=3, maxticks=9)
    formats = ["%Y", "%b", "%d %b", "%H:%M", "%H:%M", "%H:%M:%S"]
    starts = ["", "%b %Y", "%d %b", "%d %b", "%H:%M", "%H:%M"]
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(dates[1](locator, zone, formats, zero_formats=starts, show_offset=False))
    axes.margins(x=0)


def _limits(values: Floats) -> tuple[float, float] | None:
    """A range that leaves out rare spikes, if they would flatten all the rest."""
    known = values[np.isfinite(values)]
    if len(known) < 100:
        return None
    low, high = np.quantile(known, [0.01, 0.99])
    reach = max(high - low, 10)
    if np.ptp(known) < 3 * reach:
        return None
    return max(known.min(), low - reach / 2) - reach / 20, min(known.max(), high + reach / 2) + reach / 20


def _cut(axes: "Axes", values: Floats) -> str:
    """Narrow the axis if that helps, and return a note that says so."""
    limits = _limits(values)
    if limits is None:
        if np.isfinite(values).any() and np.nanmax(values) - np.nanmin(values) < 1:
            axes.set_ylim(np.nanmin(values) - 1, np.nanmax(values) + 1)
        return ""
    axes.set_ylim(*limits)
    return f"The axis is cut: values run from {number(np.nanmin(values))} to {number(np.nanmax(values))}."


def thinned(series: "pd.Series[float]") -> tuple["pd.Series[float]", str]:
    """Means over longer periods if there are too many points to see, and the name of those periods."""
    for rule, name in (("h", "hourly"), ("6h", "six-hour"), ("D", "daily")):
        if len(series) <= _MOST_POINTS:
            break
        means = series.resample(rule).mean()
        if len(means) <= _MOST_POINTS or rule == "D":
            return means, name
    return series, ""


def over_time(
    lines: Sequence[Line], synthetic: bool, unit: str = "", *, paired: bool = True
) -> tuple[str, str]:
    """The chart and its note. If `paired`, the first line is a band, so that an equal one shows on it."""
    times = reduce(pd.Index.union, (series.index for series, _ in lines))
    aligned = [(series.reindex(times), colour) for series, colour in lines]
    return _plot(aligned, unit or per_mwh(), "paired" if paired else "lines"), ""


def _plot(lines: Sequence[Line], unit: str, kind: str) -> str:
    """What templates/plots.js draws, with zoom and hover. It takes the lines' names from the legend."""
    plot = {
        "kind": kind,
        "unit": unit,
        "clock": pack_clock(lines[0][0].index),
        "lines": [{"values": pack(series), "colour": colour} for series, colour in lines],
    }
    return f'<div class="plot" data-plot="{html.escape(json.dumps(plot))}"></div>'


def duration(lines: Sequence[Line], synthetic: bool) -> tuple[str, str]:
    canvas = Canvas(synthetic, per_mwh(), wide=False, height=210, below="% of the time at or above")
    with canvas as axes:
        shares = np.linspace(0, 1, 501)
        for position, (series, colour) in enumerate(lines):
            prices = np.quantile(series.dropna(), 1 - shares, method="inverted_cdf")
            axes.plot(100 * shares, prices, color=colour, lw=2.6 if position == 0 and len(lines) > 1 else 1.2)
        axes.set_xlim(0, 100)
        note = _cut(axes, np.concatenate([series.to_numpy(float) for series, _ in lines]))
    return canvas.svg, note


def _dots(axes: "Axes", across: Floats, up: Floats) -> None:
    style: Any = {"ms": 3, "alpha": 0.35, "rasterized": True} if len(up) > 200 else {"ms": 5, "alpha": 0.8}
    axes.plot(across, up, "o", color=SIMULATED, mew=0, **style)


def against_load(load: Floats, prices: Floats, synthetic: bool) -> tuple[str, str]:
    canvas = Canvas(synthetic, per_mwh(), wide=False, height=210, below="Load, MW")
    with canvas as axes:
        _dots(axes, load, prices)
        note = _cut(axes, prices)
    return canvas.svg, note


def scatter(published: Floats, simulated: Floats, synthetic: bool) -> tuple[str, str]:
    canvas = Canvas(
        synthetic, f"Simulated, {per_mwh()}", wide=False, height=210, below=f"Published, {per_mwh()}"
    )
    with canvas as axes:
        _dots(axes, published, simulated)
        both = np.concatenate([published, simulated])
        axes.plot([both.min(), both.max()], [both.min(), both.max()], color=GREY, lw=0.7, zorder=1)
        note = _cut(axes, both)
        axes.set_xlim(axes.get_ylim())
    return canvas.svg, note


def heat_map(table: pd.DataFrame, synthetic: bool) -> tuple[str, list[tuple[str, str]]]:
    """Errors by hour (rows) and day (columns), and a legend of its colours."""
    values = table.to_numpy(float)
    reach = max(float(np.nanquantile(values, 0.98)), 0.25)
    step = min(s * 10.0**e for e in range(-2, 7) for s in (1, 2, 2.5, 5) if s * 10.0**e >= reach / 6)
    bounds = step * np.array([0.2, 1, 2, 3, 5])
    colours = ["#f1f4f7", "#fbe3c2", "#f6b877", "#e8833a", "#bd4a26", "#74201c"]
    canvas = Canvas(synthetic, "Hour", height=200)
    with canvas as axes:
        shades = np.array([[*bytes.fromhex(colour[1:]), 255] for colour in colours], np.uint8)
        image = shades[np.digitize(np.nan_to_num(values), bounds)]
        image[np.isnan(values)] = 0
        days = len(table.columns)
        axes.imshow(image, aspect="auto", interpolation="none", origin="lower", extent=(0, days, 0, 24))
        axes.grid(False)
        axes.set_yticks(range(0, 25, 6))
        ticks = range(0, days, -(-days // 7))
        axes.set_xticks([tick + 0.5 for tick in ticks], [f"{table.columns[tick]:%d %b}" for tick in ticks])
    amounts = [dollars(bound, 2 if bound % 1 else 0) for bound in bounds]
    labels = [f"under {amounts[0]}", *(f"{amount}+" for amount in amounts)]
    return canvas.svg, list(zip(labels, colours, strict=True))


def timeline(rows: Sequence[pd.DatetimeIndex], period: pd.DatetimeIndex, synthetic: bool) -> str:
    """A numbered row of marks for each list of hours."""
    canvas = Canvas(synthetic, "", height=54 + 13 * len(rows))
    with canvas as axes:
        for position, (hours, colour) in enumerate(zip(rows, PALETTE, strict=False), start=1):
            starts = np.sort(_days(hours))
            spells = np.split(starts, np.flatnonzero(np.diff(starts) > 1.01 / 24) + 1)
            spans = [(spell[0], spell[-1] - spell[0] + 1 / 24) for spell in spells]
            axes.broken_barh(spans, (position - 0.35, 0.7), color=colour, lw=0)
        _time_axis(axes, period)
        axes.set_xlim(_days(period)[0], _days(period)[-1] + 0.99 / 24)
        axes.set_ylim(len(rows) + 0.6, 0.4)
        axes.set_yticks(range(1, len(rows) + 1))
    return canvas.svg


def daily_bars(table: pd.DataFrame, colours: Sequence[str], synthetic: bool) -> str:
    """Columns stacked for each day. The index holds the days' midnights."""
    canvas = Canvas(synthetic, per_mwh(), height=140)
    with canvas as axes:
        days, tops = _days(table.index), table.fillna(0).cumsum(axis=1).to_numpy(float).T
        edges = np.column_stack([days - 0.42, days + 0.42]).ravel()
        for top, colour in reversed(list(zip(tops, colours, strict=True))):
            heights = np.column_stack([top, np.zeros(len(top))]).ravel()[:-1]
            axes.stairs(heights, edges, fill=True, color=colour, lw=0)
        _time_axis(axes, table.index)
    return canvas.svg


def stacked(table: pd.DataFrame, colours: Sequence[str], synthetic: bool, unit: str) -> str:
    """Columns stacked over time, with what is negative below the axis."""
    lines = [(table.iloc[:, place], colour) for place, colour in enumerate(colours[: table.shape[1]])]
    return _plot(lines, unit, "stacked")
