from datetime import date, datetime

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from replay.config.loading import load_config, parse_value, toml_text
from replay.errors import InputError

CONFIG = '# café\n[backtest]\nstart = 2024-07-01\nend = 2024-07-02\n[[source]]\nkind = "tables"\n'


@pytest.fixture
def config(tmp_path):
    (file := tmp_path / "backtest.toml").write_text(CONFIG, encoding="utf-8")
    return file


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_config_reads_alike_however_it_was_saved(config, encoding):
    clean = load_config(config)
    config.write_bytes(CONFIG.replace("\n", "\r\n").encode(encoding))
    assert load_config(config) == clean


@pytest.mark.parametrize(
    ("line", "remedy"),
    [
        (r'path = "C:\Users\me"', "forward slashes"),
        ("path = \u201cdata\u201d", "curly quotes"),
        ('kind = "miso"', "only once"),
        ("path = data", '"quotes"'),
    ],
)
def test_bad_toml_is_shown_with_its_line_and_a_remedy(config, line, remedy):
    config.write_text(f"{CONFIG}{line}\n", encoding="utf-8")
    with pytest.raises(InputError) as raised:
        load_config(config)
    assert all(text in str(raised.value) for text in (str(config), "line 7", line, remedy))


def test_overrides_reach_sections_lists_and_quoted_names(config):
    overrides = [
        "backtest.horizon=day",
        "backtest.end=2024-07-09",
        "source.1.path=a=b",
        "source[2].kind=network",
        'market.flow_penalty.by_branch."1.2".step1_pct=110',
        "market.price_cap=1",
        "market.price_cap=null",
    ]
    settings = load_config(config, overrides=overrides).settings
    assert (settings.backtest.horizon, settings.backtest.end) == ("day", date(2024, 7, 9))
    assert [(source.kind, source.path) for source in settings.source] == [("tables", "a=b"), ("network", ".")]
    assert settings.market.flow_penalty.by_branch["1.2"].step1_pct == 110
    assert settings.market.price_cap == 3500


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("source.path=x", "as in source.1.path"),
        ("backtest.start.day=1", "single value"),
        ("backtest.price_cap=1", "belongs at market.price_cap"),
        ("schedule.timezone=Mars", "not a time zone"),
    ],
)
def test_a_bad_override_says_what_to_write(config, override, message):
    with pytest.raises(InputError, match=message):
        load_config(config, overrides=[override])


plain = st.booleans() | st.integers() | st.floats(allow_nan=False) | st.text() | st.dates() | st.datetimes()


@settings(derandomize=True, deadline=None)
@given(st.recursive(plain, lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner), max_leaves=5))
def test_a_python_value_survives_being_an_override(value):
    assert parse_value(toml_text(value)) == value


def test_numpy_values_are_overrides_too():
    values = [np.float64(0.5), np.int64(3), np.array([1, 2]), np.datetime64("2024-07-01T00:05")]
    assert parse_value(toml_text(values)) == [0.5, 3, [1, 2], datetime(2024, 7, 1, 0, 5)]
