"""Money is shown in the market's currency wherever it is shown."""

import html
import re

import pytest

from reports.build import build_report
from reports.compare import compare
from reports.explain import explain
from reports.output import wording
from tests.reports.made_up import START, made_up_run, series


def run_in(folder, sign):
    prices = {"A": [10, 20, 130], "B": [12, 25, 30]}
    published = series({node: [price + 7 for price in each] for node, each in prices.items()})
    return made_up_run(folder, series(prices), published, extra=f"[report]\ncurrency = '{sign}'")


def test_no_dollar_sign_is_left_and_the_sign_stays_text(tmp_path):
    sign = "<i>元\\{"
    run = run_in(tmp_path, sign)
    verdict = build_report(run)["verdict"]
    assert f"by {sign}7.00/MWh on average, and 0% are within {sign}5." in verdict[0]
    comparison = compare([run, run], tmp_path)
    for text in (" ".join(verdict), str(explain(run, "A", START)), str(comparison)):
        assert sign in text
        assert "$" not in text
    for page in (run.folder / "report.html", comparison.page):
        shown = re.sub("<script.*?</script>", "", page.read_text(encoding="utf-8"), flags=re.S)
        assert f"Within {html.escape(sign)}5" in shown
        assert sign not in shown
        assert "$" not in shown
    assert wording.dollars(1) == "$1.00"


@pytest.mark.parametrize(("sign", "shown"), [("NZ$", "-NZ$1,234.50"), ("EUR", "-EUR 1,234.50")])
def test_a_code_stands_apart_from_the_amount(sign, shown):
    with wording.in_currency(sign):
        assert wording.for_terminal([wording.dollars(-1234.5)]) == shown


def test_a_comparison_says_that_currencies_differ(tmp_path):
    runs = [run_in(tmp_path / name, sign) for name, sign in (("a", "NZ$"), ("b", "$"))]
    assert "different currencies (NZ$, $)" in compare(runs).verdict[-1]
