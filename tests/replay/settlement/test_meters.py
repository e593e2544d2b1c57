"""Settlement on metered output, and the hour's price, on the example of Hirst's Figure 14."""

import pytest

import flows
from replay.errors import InputError
from tests.replay.day_ahead_cases import BOTH, LONG_OFF, LONG_ON, Outcome, case
from tests.replay.harness import by_place, near, unit

METERED = 'settlement.output = "metered"'
PRICES, FOLLOWED = [24, 30, 32, 32, 32, 18], [100, 150, 150, 150, 150, 50]


def meters(minutes=10, **mw):
    return by_place(mw, minutes, place="unit")


def figure_14(others, **tables):
    """G's marginal cost runs from $20 at 50 MW to $28 at 150. His sums imply $1,300 an hour at 50 MW."""
    plant = unit({50: 20, 150: 28}, 150, min_mw=50, sloped=1, no_load_cost=300, must_run=1, **LONG_ON)
    stack = unit({1000: 18, 2000: 24, 3000: 30, 9000: 32}, 9000)
    return case({"G": plant, "Rest": stack}, [a + b for a, b in zip(FOLLOWED, others, strict=True)], **tables)


def hour_of(clear, output, *settings, others=(1500, 2500, 3500, 3500, 3500, 500), **tables):
    tables = figure_14(others, minutes=10, actual_output=meters(G=output), **tables)
    cleared = Outcome(clear(tables, *settings, end="2024-07-01T00:50:00", interval_minutes=10).result)
    assert cleared.lmp() == near(PRICES, 0.01)
    return cleared


@pytest.mark.parametrize(
    ("output", "period", "earnings", "gain"),
    [
        (FOLLOWED, "interval", 616.67, 0),
        ([150] * 6, "interval", 500, -116.67),
        (
            [*FOLLOWED[:5], 150],
            "hour",
            483.33,
            66.67,
        ),  # 100 MW more for ten minutes, at $28 for a cost of $24
    ],
)
def test_figure_14(clear, output, period, earnings, gain):
    cleared = hour_of(clear, output, METERED, f'settlement.period = "{period}"')
    assert cleared.uplift("G")["profit"] == near(earnings, 0.01)
    assert cleared.column("deviations", "gain", unit="G") == near([gain], 0.01)
    assert cleared.paid("G", "real_time_mwh") == near(sum(output) / 6, 0.01)
    beyond = (sum(output) - sum(FOLLOWED)) / 6
    assert cleared.paid("market", "real_time_mwh", "balancing") == near(-beyond, 0.01)
    assert cleared.table("settlement")["real_time_energy"].sum() == near(0)


def test_the_hours_price_can_be_weighted_by_imbalance(clear):
    """The weights give his $30: (24 x 100 + 30 x 1,300 + 32 x 3 x 2,200 + 18 x 1,050) / 9,050."""
    loads = [1600, 2800, 3700, 3700, 3700, 450]
    others = [load - mw for load, mw in zip(loads, FOLLOWED, strict=True)]
    weighted = 'settlement.period = "weighted-hour"'
    cleared = hour_of(clear, [150] * 6, METERED, weighted, BOTH, others=others, forecast=[1500] * 2)
    assert cleared.award("G") == near([100], 0.05)
    assert cleared.paid("G", "real_time_energy") == near(30 * (150 - cleared.award("G")[0]), 0.01)


def test_meters_change_nothing_unless_they_are_asked_for(clear):
    cleared = hour_of(clear, [150] * 6, "settlement.enabled = true")
    assert cleared.uplift("G")["profit"] == near(616.67, 0.01)
    assert cleared.result.table("deviations").empty
    assert hour_of(clear, [150] * 6).result.table("settlement").empty


@pytest.mark.parametrize(("reading", "off", "paid"), [(125, 0, 0), (100, 25, -740), (135, 10, 280)])
def test_an_hourly_reading_takes_the_shape_of_the_dispatch(clear, reading, off, paid):
    """A fifth less in every interval forgoes a fifth of $3,700. More is spread evenly, and earns $28."""
    tables = figure_14((1500, 2500, 3500, 3500, 3500, 500), minutes=10, actual_output=meters(60, G=[reading]))
    row = clear(tables, METERED).table("deviations").iloc[0]
    assert [row["off_mwh"], row["paid"]] == near([off, paid], 0.05)


def test_dispatch_stands_in_for_a_missing_reading_with_a_note(clear):
    cleared = hour_of(clear, [150, 150, 150, 150, 150, None], METERED)
    assert cleared.column("deviations", "off_mwh") == near([50 / 6], 0.01)
    assert "Dispatch is settled where actual_output has gaps: G" in cleared.notes


@pytest.mark.parametrize(("metered", "uplift", "profit"), [(40, 1800, 0), (70, 1800, -900), (0, 0, 0)])
def test_uplift_pays_neither_for_more_than_was_asked_nor_for_staying_off(both, metered, uplift, profit):
    units = {
        "A": unit(20, 100),
        "P": unit(50, 100, min_mw=40, startup_cost=500, no_load_cost=100, **LONG_OFF),
    }
    cleared = both(case(units, [130], actual_output=meters(60, P=[metered])), METERED)
    assert [cleared.paid("P", "uplift"), cleared.uplift("P")["profit"]] == near([uplift, profit])


def test_a_changed_reading_settles_its_day_again(clear):
    first = hour_of(clear, FOLLOWED, METERED).result
    folder = first.folder.parent
    meters(G=[150] * 6).to_csv(folder / "tables" / "actual_output.csv", index=False)
    again = flows.run(
        folder / "backtest.toml", out=first.folder, overrides={"settlement.output": "metered"}, report=False
    )
    assert again.table("deviations")["gain"].tolist() == near([-116.67], 0.01)


def test_metered_settlement_needs_meters_and_real_time(attempt):
    tables = case({"A": unit(20, 100)}, [50])
    with pytest.raises(InputError, match="needs the actual_output table"):
        attempt(tables, METERED)
    with pytest.raises(InputError, match="needs real time"):
        attempt(tables, METERED, "day_ahead.alone = true")
