"""The market's clock in queries, and the overview."""

import pandas as pd
import pytest

import flows
from replay import InputError
from replay.results.schema import RESULTS
from tests.support import write_case


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """The day on which New York's clocks go back."""
    folder = tmp_path_factory.mktemp("clock")
    hours = pd.date_range("2024-11-03", periods=25, freq="h", tz="America/New_York")
    tables = {
        "units": "unit,bus\nG,A",
        "offers": "unit,min_mw,max_mw\nG,0,100",
        "offer_blocks": "unit,mw,price\nG,100,10",
        "loads": pd.DataFrame({"time": hours, "bus": "A", "mw": range(25)}),
    }
    config = write_case(folder, tables, start="2024-11-03", end="2024-11-03", timezone="America/New_York")
    return flows.run(config, out=folder / "run", report=False)


@pytest.mark.parametrize("table", ["prices", "loads"])
def test_results_and_inputs_have_the_markets_time_day_and_hour(result, table):
    rows = result.sql(f"SELECT time, market_time, market_day, Hour_Ending FROM {table} ORDER BY time")
    assert list(rows["market_time"]) == list(
        rows["time"].dt.tz_convert("America/New_York").dt.tz_localize(None)
    )
    assert set(rows["market_day"]) == {pd.Timestamp("2024-11-03")}
    assert list(rows["hour_ending"]) == [1, 2, *range(2, 25)]


def test_one_string_means_one_hour_in_sql_and_explain(result, caplog):
    rows = result.sql("FROM system JOIN dispatch d USING (time) WHERE d.market_time = '2024-11-03T17:00'")
    assert list(rows["mw"]) == [18]
    assert rows["time"][0] == flows.explain(result.folder, "A", "2024-11-03T17:00").time
    assert result.sql("SELECT market_day FROM controls").empty
    assert not caplog.text


def test_a_query_that_needs_no_clock_returns_what_the_tables_hold(result, caplog):
    assert list(result.sql("SELECT * FROM prices -- market_time")) == RESULTS["prices"].names
    own = result.sql("SELECT *, hour(time) AS hour_ending FROM dispatch WHERE hour_ending = 17")
    assert (list(own)[:-1], list(own["mw"])) == (RESULTS["dispatch"].names, [13])
    assert list(result.sql("SELECT mw FROM dispatch WHERE time = '2024-11-03 17:00:00-05'")["mw"]) == [18]
    assert not caplog.text
    assert list(result.sql("SELECT mw FROM dispatch WHERE time = '2024-11-03 17:00'")["mw"]) == [13]
    assert "is 2024-11-03 12:00 on the market's clock" in caplog.text
    with pytest.raises(InputError, match='"lpm" not found'):
        result.sql("SELECT market_time, lpm FROM prices")


def test_the_overview_lists_just_the_tables_that_have_rows(result, replay):
    listed = flows.overview(result.folder).set_index("table")
    assert {"prices", "dispatch", "loads", "units"} <= set(listed.index)
    assert not {"constraints", "branches"} & set(listed.index)
    assert list(listed.loc["dispatch", ["kind", "rows", "last"]]) == [
        "result",
        25,
        pd.Timestamp("2024-11-03 23:00"),
    ]
    assert "prices: 25 rows, 2024-11-03 00:00 to 2024-11-03 23:00" in replay("overview", result.folder).out
