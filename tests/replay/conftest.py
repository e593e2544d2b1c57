from functools import partial

import pytest

from tests.replay import day_ahead_cases, harness


@pytest.fixture
def clear(tmp_path):
    """Run a case, all of whose days must solve."""
    return partial(harness.solve, tmp_path)


@pytest.fixture
def attempt(tmp_path):
    return partial(harness.attempt, tmp_path)


@pytest.fixture
def alone(tmp_path):
    """Clear the day-ahead market alone."""
    return partial(day_ahead_cases.solve, tmp_path, day_ahead_cases.ALONE)


@pytest.fixture
def both(tmp_path):
    """Clear the day-ahead market, commit for reliability, and replay real time."""
    return partial(day_ahead_cases.solve, tmp_path, day_ahead_cases.BOTH)
