"""The explorer in Chromium, on a solved mesh whose replay lacks a rating and whose names hold markup."""

import numpy as np
import pandas as pd
import pytest
from playwright.sync_api import expect
from pytest import approx

from reports import explore
from reports.build import build_report
from reports.explain import explain
from reports.page.packing import pack
from tests.reports.made_up import made_up_run, series
from tests.reports.meshes import free_flows, mesh, rated, solved

MARKUP = "</script><img src=x onerror=console.error(1)>$$x$$"


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    folder, tables = tmp_path_factory.mktemp("explorer"), mesh(0)
    flows = free_flows(tables)
    ratings = {f"{name}{MARKUP}": 0.8 * flow for name, flow in flows.iloc[[0, 4]].items()}
    for frame in tables.values():
        for column in {"bus", "from_bus", "to_bus", "branch", "unit"} & set(frame):
            frame[column] += MARKUP
    known, missed = ratings
    truth = solved(folder / "truth", rated(tables, ratings), hours=3)
    published = {"published_prices": truth.read("prices")[["time", "node", "lmp", "congestion"]]}
    published["published_constraints"] = truth.read("constraints")[["time", "constraint", "shadow_price"]]
    run = solved(folder / "replay", rated(tables, {known: ratings[known]}) | published, hours=3)
    build_report(run)
    errors = run.read("prices").merge(published["published_prices"], on=["time", "node"])
    return run, known, missed, errors.assign(error=(errors["lmp_x"] - errors["lmp_y"]).abs())


@pytest.fixture(scope="module")
def page(opening, case):
    with opening(case[0].folder / "report.html") as tab:
        yield tab


def rows(page, table):
    cells = page.eval_on_selector_all(
        f"{table} > .scroll tbody tr", "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
    )
    return {name: rest for name, *rest in cells}


def amount(text):
    return float(text.replace("\N{MINUS SIGN}", "-").replace(",", ""))


def spot(page, plot, x, y=None):
    """Where on the screen a point of one of the explorer's plots is."""
    return page.evaluate(
        """([name, x, y]) => {
            const { area, view: { frame } } = explorer[name];
            area.scrollIntoView({ block: "center" });
            const { left, top } = area.getBoundingClientRect();
            return [left + frame.x_scale.compute(x), top + (y === null ? 90 : frame.y_scale.compute(y))];
        }""",
        [plot, x, y],
    )


def test_it_opens_on_the_worst_interval_and_says_why(page, case):
    run, known, missed, errors = case
    worst = errors.groupby("time")["error"].mean().idxmax().tz_convert(run.settings.backtest.zone)
    expect(page.locator("#interval-title")).to_contain_text(f"{worst:%Y-%m-%d %H:%M} to")
    expect(page.locator("#why")).to_contain_text(f"missed the constraint {missed}")
    expect(page.locator("#why")).to_contain_text(f"The published constraints include {missed}.")
    assert page.evaluate("explorer.map.labelled.map(each => each.name)") == [missed, known]
    assert page.locator("img").count() == 0


def test_a_click_on_an_interval_and_a_node_gives_what_explain_gives(page, case):
    run, known, _, errors = case
    time, node = errors["time"].min() + pd.Timedelta(hours=1), f"B7{MARKUP}"
    page.mouse.click(*spot(page, "chart", time.timestamp()))
    expect(page.locator("#interval-title")).to_contain_text("2024-07-01 01:00 to 02:00")
    place = "n => (({ buses, x, y }) => [x, y].map(axis => axis[buses.indexOf(n)]))(explorer.data.network)"
    page.mouse.click(*spot(page, "map", *page.evaluate(place, node)))
    expect(page.locator("#node")).to_have_value(node)
    expect(page.locator("#map .tip b")).to_have_text(node)
    why = explain(run, node, time)
    price = [why.lmp, *why.published.loc[0, ["lmp", "error"]]]
    assert list(map(amount, rows(page, "#price")["Price"])) == approx(price, abs=0.011)
    assert abs(why.constraints["price"][0]) > 0.1
    assert amount(rows(page, "#parts")[known][0]) == approx(why.constraints["price"][0], abs=0.006)
    assert amount(rows(page, "#binding")[known][0]) == approx(why.constraints["shadow_price"][0], abs=0.006)
    assert list(rows(page, "#marginal")) == why.marginal_units["unit"].tolist()


def test_a_node_is_chosen_by_name_and_hover_gives_its_prices(page, case):
    row = case[3].query("node == 'HUB'").iloc[-1]
    page.locator("#node").fill("nowhere")
    page.keyboard.press("Enter")
    expect(page.locator("#node-note")).to_have_text("No node is named nowhere.")
    page.locator("#node").fill("HUB")
    page.mouse.move(*spot(page, "chart", row["time"].timestamp()))
    tip = f"2024-07-01 02:00Published{row['lmp_y']:.2f}Simulated{row['lmp_x']:.2f}"
    expect(page.locator("#node-plot .tip")).to_have_text(tip)


def test_a_drag_zooms_both_charts(page, case):
    first = case[3]["time"].min().timestamp()
    seen = "[explorer.chart.figure.x_range.start, explorer.chart.figure.x_range.end]"
    whole = page.evaluate(seen)
    page.mouse.move(*spot(page, "overview", first + 1800))
    page.mouse.down()
    page.mouse.move(*spot(page, "overview", first + 5400), steps=3)
    page.mouse.up()
    assert np.subtract(page.evaluate(seen), first) == approx([1800, 5400], abs=30)
    height = "[explorer.overview.figure.y_range.start, explorer.overview.figure.y_range.end]"
    dragged = page.evaluate(height)
    page.evaluate("explorer.overview.fit()")
    assert dragged == page.evaluate(height)
    page.get_by_role("button", name="Show the whole period").click()
    assert page.evaluate(seen) == whole


def test_a_row_of_the_worst_intervals_opens_it(page):
    row = page.locator("tr[data-period]").last
    row.click()
    expect(page.locator("#interval-title")).to_contain_text(row.locator("td").first.text_content())
    expect(page.locator("#interval-title")).to_contain_text("number 3 among the worst of 3 intervals")


@pytest.mark.parametrize("values", [[], [0.01, np.nan, -21e6, 21e6, np.nan, -0.01], [3e12, -1e12]])
def test_the_page_reads_back_what_was_packed(page, values):
    read = page.evaluate("async packed => [...await unpack(packed)]", pack(values))
    assert read == approx(values, nan_ok=True)


def test_a_page_that_is_short_of_room_keeps_the_worst_and_says_so(opening, tmp_path, monkeypatch):
    """On the day that the clock goes back, with five-minute prices scored by the hour."""
    monkeypatch.setattr(explore, "MOST_SERIES_BYTES", 1)
    monkeypatch.setattr(explore.listings, "MOST_ROWS", 1)
    monkeypatch.setitem(explore._MOST_IN_FULL, "error", 1)
    start = pd.Timestamp("2024-11-03 00:00", tz="America/Chicago")
    run = made_up_run(
        tmp_path,
        series({node: [10] * 36 for node in "ABC"}, 5, start),
        series({"A": [11, 10, 10], "B": [10, 10, 40], "C": [10, 12, 10]}, 60, start),
        results={"marginal_units": series({"G": [5] * 30}, 5, start, key="unit", column="mw")},
        interval_minutes=5,
        timezone="America/Chicago",
    )
    build_report(run)
    with opening(run.folder / "report.html") as page:
        for words in ("1 of the 3 nodes", "top 1 of the 3 intervals"):
            expect(page.locator("#left-out")).to_contain_text(words)
        expect(page.locator("#price code")).to_have_text(
            "replay explain DIR --node B --time 2024-11-03T01:00-06:00"
        )
        assert rows(page, "#marginal")["G"][-1] == "6 of 12"
        assert page.locator("#network").count() == 0
        page.get_by_role("button", name="Earlier").click()
        expect(page.locator("#price code")).to_contain_text("2024-11-03T01:00-05:00")
        expect(page.locator("#binding")).to_contain_text("does not hold them")
