"""The report in headless Chromium."""

import pandas as pd
import pytest

from reports.build import build_report
from tests.reports.made_up import made_up_run, series

AWKWARD = ["<img src=x onerror=console.error(1)>", "</script><b>bold</b>", r"$\frac{$ & $x^2$", "=1+1"]
ERRORS = {**dict.fromkeys(AWKWARD, 1), **{f"N{n}": n for n in range(2, 12)}, "low": -1200, "high": 1500}


@pytest.fixture(scope="module")
def page(opening, tmp_path_factory):
    published = series({node: range(24) for node in ERRORS})
    simulated = published.assign(lmp=published["lmp"] + published["node"].map(ERRORS))
    hubs = ", ".join(f"'{name}'" for name in AWKWARD)
    bound = series({AWKWARD[1]: [5]}, key="constraint", column="shadow_price").assign(contingency=AWKWARD[0])
    run = made_up_run(
        tmp_path_factory.mktemp("page"),
        simulated,
        published,
        inputs={"units": pd.DataFrame({"unit": ["G"], "bus": "low", "fuel": AWKWARD[2]})},
        results={"dispatch": series({"G": [5] * 24}, key="unit", column="mw"), "constraints": bound},
        extra=f"[report]\ntitle = '{AWKWARD[1]}'\nhubs = [{hubs}]",
    )
    build_report(run)
    with opening(run.folder / "report.html") as tab:
        yield tab


def nodes_table(page):
    table = page.locator(".table", has_text="Nodes, the worst first")
    return table, table.locator("tbody tr:visible td:first-child").all_text_contents


def test_a_table_sorts_by_value_and_filters(page):
    table, shown = nodes_table(page)
    assert shown()[:3] == ["high", "low", "N11"]
    table.get_by_role("button", name="Bias").click()
    assert shown()[:3] == ["high", "N11", "N10"]
    table.get_by_role("button", name="Bias").click()
    assert (shown()[0], len(shown())) == ("low", 10)
    table.get_by_role("button", name="Show all").click()
    assert (shown()[-1], len(shown())) == ("high", len(ERRORS))
    table.get_by_role("searchbox").fill("n1")
    assert shown() == ["N10", "N11"]


def test_names_stay_text(page):
    assert page.title() == page.locator("h1").text_content() == AWKWARD[1]
    assert set(AWKWARD) <= set(page.locator("td").all_text_contents())
    assert set(AWKWARD) <= set(page.locator("figure h3").all_text_contents())
    assert AWKWARD[2] in page.locator(".legend span").all_text_contents()
    assert page.locator("img, main b:not(.tip > b)").count() == 0
    assert page.locator(".plot:not([data-drawn])").count() == 0


def test_the_page_leads_with_a_verdict_and_has_every_section(page):
    assert page.locator(".lead").text_content().startswith("The replay misses the published prices by")
    sections = "Prices, Diagnosis, Errors, Price behaviour, Constraints, Generation, Violations, Data quality"
    assert page.locator("h2").all_text_contents() == ["Explore", *sections.split(", "), "Provenance"]
    titles = " | ".join(page.locator("h3").all_text_contents())
    for title in ("Duration curve", "Simulated against published", "by day and hour", "The worst intervals"):
        assert title in titles


def test_nothing_is_wider_than_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_no_table_is_cut_off_in_print(page):
    page.set_viewport_size({"width": 688, "height": 1000})  # A4 less its margins
    page.emulate_media(media="print")
    assert page.evaluate("document.documentElement.scrollWidth") <= 688
