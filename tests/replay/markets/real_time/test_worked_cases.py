"""The cases of tests/cases, each of which says in its config where its answers come from."""

import pandas as pd
import pytest

import flows
from tests.support import ROOT

CASES = sorted(path for path in (ROOT / "tests" / "cases").iterdir() if path.is_dir())
KEYS = {
    "prices": ["node"],
    "dispatch": ["unit"],
    "constraints": ["constraint", "contingency"],
    "reserve_prices": ["zone", "product"],
}


@pytest.mark.parametrize("overrides", [[], ["solver.name=highs"]], ids=["fast", "pyomo"])
@pytest.mark.parametrize("folder", CASES, ids=lambda folder: folder.name)
def test_case(folder, overrides, tmp_path):
    result = flows.run(folder / "backtest.toml", out=tmp_path, overrides=overrides, report=False)
    assert result.ok
    expected = pd.read_csv(folder / "expected.csv", dtype={"key": str})
    assert len(expected)
    for table, rows in expected.groupby("table"):
        found = pd.read_parquet(tmp_path / table)
        keys = found[KEYS[table]].astype(str).agg("/".join, axis=1)
        for row in rows.itertuples():
            time = pd.Timestamp(f"2024-07-01 {row.time}", tz="EST")
            values = found.loc[(found["time"] == time) & (keys == row.key), row.column].tolist()
            assert values == pytest.approx([] if pd.isna(row.value) else [row.value], abs=row.tolerance), row
