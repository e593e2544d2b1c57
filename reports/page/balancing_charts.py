"""The charts that only the section on balancing draws."""

import pandas as pd

from reports.page.charts import GREY, PALETTE, SIMULATED, Canvas, _days, _time_axis

BAND, _BEYOND = "#c9dbee", PALETTE[5]
_MOST_DRAWN = 3_000  # more points are drawn as one picture, which keeps the page small


def control_error(periods: pd.DataFrame, synthetic: bool) -> tuple[str, list[tuple[str, str]]]:
    """Each ten minutes' error between its limits, with none thinned or cut, and the legend."""
    canvas, legend = Canvas(synthetic, "MW"), [("Error", SIMULATED)]
    periods = periods.asfreq("10min")
    days, dense, beyond = _days(periods.index), len(periods) > _MOST_DRAWN, periods["violation"] == 1
    with canvas as axes:
        axes.plot(days, periods["ace_mw"], color=SIMULATED, lw=0.5 if dense else 1, rasterized=dense)
        if periods["l10_mw"].notna().any():
            legend += [("L10", GREY), ("Beyond it", _BEYOND)]
            for way in (-1, 1):
                axes.plot(days, way * periods["l10_mw"], color=GREY, lw=1, ls="--")
            axes.plot(days[beyond], periods["ace_mw"][beyond], "o", color=_BEYOND, ms=3, rasterized=dense)
        _time_axis(axes, periods.index)
    return canvas.svg, legend


def by_hour_of_day(mw: "pd.Series[float]", synthetic: bool) -> str:
    canvas = Canvas(synthetic, "MW", wide=False, height=210, below="Hour of the day")
    hours = mw.groupby(pd.DatetimeIndex(mw.index).hour)
    mean = hours.mean()
    with canvas as axes:
        axes.fill_between(mean.index, hours.quantile(0.1), hours.quantile(0.9), color=BAND, lw=0)
        axes.axhline(0, color=GREY, lw=0.7)
        axes.plot(mean.index, mean, color=SIMULATED, lw=1.4)
        axes.set_xticks(range(0, 24, 6))
        axes.set_xlim(0, 23)
    return canvas.svg
