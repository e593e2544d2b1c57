"""Programs written against release 0.1.0 keep working, and so do the runs and stores that it wrote."""

import inspect
import json
import shutil
import tarfile

import pandas as pd
import pytest

import flows
from replay.results.run import Run
from replay.results.schema import RESULTS
from replay.tables import TABLES
from tests.released.record import HERE, OVERRIDES, surface

RELEASED = (HERE / "surface.txt").read_text().splitlines()


def test_every_released_name_argument_flag_key_and_column_remains():
    assert sorted(set(RELEASED) - set(surface())) == []


def test_no_released_function_needs_a_new_argument():
    for name in set(flows.__all__) & {line.removeprefix("flows.") for line in RELEASED}:
        if inspect.isfunction(function := getattr(flows, name)):
            for each in inspect.signature(function).parameters.values():
                assert each.default is not each.empty or f"flows.{name}({each.name})" in RELEASED


@pytest.fixture
def old(tmp_path):
    with tarfile.open(HERE / "run.tar.xz") as packed:
        for entry in packed:
            (tmp_path / entry.name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / entry.name).write_bytes(packed.extractfile(entry).read())
    return tmp_path / "run"


def test_a_released_run_and_its_store_open_whole(old):
    result, views = flows.open_run(old), Run.open(old).connect()
    assert (result.ok, result.folder, result.metrics["lmp"]["n"]) == (True, old, 24 * 4)
    for name, schema in RESULTS.items():
        table, viewed = result.table(name), views.table(name).df()
        assert list(table) == list(viewed) == schema.names, name
        written = pd.read_parquet(old / name) if (old / name).exists() else table[:0]
        pd.testing.assert_frame_equal(table[list(written)], written, obj=name)
        assert len(viewed) == len(written), name
    for name, schema in TABLES.items():
        file = old.parent / "case" / "tables" / f"{name}.csv"
        table, viewed = result.table(name), views.table(name).df()
        assert {column.name for column in schema.columns} <= set(table) & set(viewed), name
        assert len(table) == len(viewed) == (len(pd.read_csv(file)) if file.exists() else 0), name


def test_a_released_run_is_reported_on_and_explained_without_its_sources(old):
    shutil.rmtree(old.parent / "case")
    before = json.loads((old / "metrics.json").read_text())
    result = flows.report(old)
    assert result.report.exists()
    for score in ("n", "bias", "mae", "rmse"):
        assert result.metrics["lmp"][score] == pytest.approx(before["lmp"][score])
    peak = result.prices.loc[result.prices["congestion"].idxmin()]
    why = flows.explain(old, peak["node"], peak["time"])
    assert (why.lmp, len(why.constraints)) == (pytest.approx(peak["lmp"]), 1)


def test_a_released_run_resumes(old):
    before = flows.open_run(old).prices
    keys = {"config": old.parent / "case" / "backtest.toml", "out": old, "overrides": OVERRIDES}
    result = flows.run(**keys, report=False)
    assert list(result.days["status"]) == ["solved", "solved"]
    pd.testing.assert_frame_equal(result.prices[: len(before)][list(before)], before, atol=1e-6)
    assert flows.run(**keys, report=False).days["reused"].all()
