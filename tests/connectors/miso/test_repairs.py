"""Each rule for a contradictory offer: what it does, that it is counted, and that it is documented."""

import re

import pytest

from tests.connectors.miso import invented
from tests.connectors.miso.invented import first, offer, read, save
from tests.support import ROOT

# The topic, what is odd about the offer, and then its minimum, maximum and self-schedule.
LIMITS = [
    ("no curve", {"curve": ()}, (50, 50, None)),
    ("flagged unavailable", {"available": 0}, (50, 50, None)),
    ("drawing station power", {"mw": -4, "low": 10}, (-4, -4, None)),
    ("far below its minimum", {"mw": 9, "low": 20}, (9, 9, None)),
    ("fixed limit missed", {"low": 60, "high": 60}, (50, 50, None)),
    ("minimum above maximum", {"low": 60, "high": 50, "emergency": (0, 50)}, (50, 50, None)),
    ("self-schedule above maximum", {"mw": 100, "schedule": 120}, (0, 100, 100)),
    ("emergency limit inside economic", {"emergency": (0, 80)}, (0, 100, None)),
    ("curve ends below maximum", {"high": 130}, (0, 130, None)),
    ("negative minimum", {"mw": -10, "low": -30}, (-30, 100, None)),
    (
        "start or stop within the hour",
        {"mw": [None] * 6 + [50] * 6, "low": 40, "schedule": 45},
        (0, 100, None),
    ),
]
CURVES = [
    ("half a curve point", ((20, 50), (None, 70), (30, 100)), [(100, 30), (50, 20)]),
    ("curve MW do not rise", ((20, 100), (30, 90)), [(100, 20)]),
    ("curve price falls", ((20, 50), (15, 100)), [(100, 20), (50, 20)]),
]
ALWAYS = {"MWh that follow actual output", "days with estimated ramp rates"}


def read_one(folder, **odd):
    return read(save(folder, files={"20240703_rt_co.csv": invented.rt_co(fleet=[offer("A", **odd)])}))


def repairs(found):
    return {topic: count for topic, count in found.counts.items() if topic not in ALWAYS}


def test_a_sound_offer_needs_no_repair(tmp_path):
    assert repairs(read_one(tmp_path)) == {}


@pytest.mark.parametrize(("topic", "odd", "limits"), LIMITS, ids=[case[0] for case in LIMITS])
def test_limits(tmp_path, topic, odd, limits):
    found = read_one(tmp_path, **odd)
    assert first(found.tables["offers"], "min_mw", "max_mw", "self_schedule_mw") == [limits]
    assert repairs(found) == {topic: 24}
    assert (found.tables["offers"]["emergency_max_mw"].fillna(1e9) >= limits[1]).all()


@pytest.mark.parametrize(("topic", "curve", "blocks"), CURVES, ids=[case[0] for case in CURVES])
def test_curves(tmp_path, topic, curve, blocks):
    found = read_one(tmp_path, curve=curve)
    assert first(found.tables["offer_blocks"], "mw", "price") == blocks
    assert repairs(found) == {topic: 24}


def test_a_self_schedule_is_judged_by_the_hour_before_and_never_by_its_own(tmp_path):
    found = read_one(tmp_path, schedule=80)
    assert [first(found.tables["offers"], "self_schedule_mw", hour=hour) for hour in (0, 1)] == [
        [(80,)],
        [(None,)],
    ]
    assert repairs(found) == {"self-schedule not in force": 23}


def test_the_mw_that_follow_actual_output_are_stated(tmp_path):
    found = read(save(tmp_path, "rt_co"))
    assert found.counts["MWh that follow actual output"] == 300 * 24
    assert "300 MW on average, or 11.1% of cleared MW" in found.messages["MWh that follow actual output"]


def test_every_counted_rule_is_in_the_docs():
    sources = [*(ROOT / "connectors" / "miso").glob("*.py"), ROOT / "connectors" / "curves.py"]
    code = "".join(path.read_text(encoding="utf-8") for path in sources)
    topics = {
        *re.findall(r'(?:counted|Note|note_files)\(\s*"([^"]+)",', code),
        *(c[0] for c in LIMITS + CURVES),
    }
    page = (ROOT / "docs" / "miso.md").read_text(encoding="utf-8")
    assert len(topics) > 25
    assert [topic for topic in topics if f"`{topic}`" not in page] == []
