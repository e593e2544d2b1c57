import shutil

import pandas as pd
import pytest

import flows
from connectors.ingest import ingest
from replay.errors import InputError
from tests.connectors.networks.helpers import config_of
from tests.support import DATA, ROOT, needs_data

RTS = DATA / "rts-gmlc"
SOLUTION = "RTS_Data/FormattedData/PLEXOS/PLEXOS_Solution/DAY_AHEAD Solution Files/allTX/PLEXOS_DA_solution"


def load(folder, path=RTS, **options):
    return ingest(config_of(folder, {"kind": "rts-gmlc", "path": str(path), **options}), folder / "run")


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return load(tmp_path_factory.mktemp("rts"))


@pytest.fixture
def copy(tmp_path):
    skipped = shutil.ignore_patterns("Reserves", "REAL_TIME*")
    folder = shutil.copytree(RTS, tmp_path / "rts", ignore=skipped, copy_function=shutil.copyfile)
    for path in (folder, *folder.rglob("*/")):
        path.chmod(0o755)
    return folder


@needs_data
def test_the_published_prices_are_reproduced(tmp_path):
    flows.run(ROOT / "configs" / "rts-gmlc.toml", data=RTS, out=tmp_path, report=False, prefect=False)
    published = pd.read_csv(RTS / f"{SOLUTION}_price.csv", index_col="time", parse_dates=True)
    simulated = pd.read_parquet(tmp_path / "prices").pivot(index="time", columns="node", values="lmp")
    errors = (simulated.tz_convert("EST").tz_localize(None) - published).abs().to_numpy()
    assert errors.size == 24_528
    assert (errors <= 0.01).mean() >= 0.999


@needs_data
def test_only_commitment_passes_from_the_solution_to_the_offers(store):
    offers = store.read("offers").merge(store.read("actual_output"), on=["time", "unit"])
    thermal = offers[offers["unit"].str.contains("STEAM|_CC_|_CT_|NUCLEAR")]
    assert (thermal["committed"] == (thermal["mw"] > 0)).all()
    assert (thermal.groupby("unit")[["min_mw", "max_mw"]].nunique() == 1).all(axis=None)
    wind = offers[offers["unit"].str.contains("WIND")]
    assert (wind["min_mw"] == 0).all()
    assert (wind["max_mw"] > wind["mw"] + 1).any()


@needs_data
def test_every_bus_lies_in_the_south_west(store):
    buses = store.read("buses")
    assert (buses["longitude"].between(-120, -112) & buses["latitude"].between(32, 37)).all()


@needs_data
def test_published_output_meets_the_load(store):
    load_mw, output_mw = (store.read(name).groupby("time")["mw"].sum() for name in ("loads", "actual_output"))
    assert len(load_mw) == 336
    pd.testing.assert_series_equal(load_mw, output_mw, rtol=0, atol=0.01)


@needs_data
def test_files_saved_again_give_the_same_tables(tmp_path, copy, store):
    for name in ("RTS_Data/SourceData/gen.csv", f"{SOLUTION}_commitment.csv"):
        frame = pd.read_csv(copy / name).rename(columns=str.lower)
        frame.to_csv(copy / name, sep=";", decimal=",", encoding="utf-16", index=False)
    again = load(tmp_path, copy / "RTS_Data")
    for table in ("offers", "offer_blocks"):
        pd.testing.assert_frame_equal(again.read(table), store.read(table))


@needs_data
@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("RTS_Data/SourceData/branch.csv", "A2,101,103", "A2,101,999", "branch.csv, row 3.*999"),
        ("RTS_Data/SourceData/timeseries_pointers.csv", "AHEAD_pv", "AHEAD_sun", "sun.csv is missing"),
        (
            "RTS_Data/timeseries_data_files/WIND/DAY_AHEAD_wind.csv",
            "2020,7,6,1,",
            "2021,7,6,1,",
            "no row for",
        ),
        (f"{SOLUTION}_commitment.csv", "101_CT_1", "101_XX_1", "no column '101_CT_1'"),
    ],
)
def test_a_damaged_copy_is_refused(tmp_path, copy, name, old, new, message):
    (copy / name).write_text((copy / name).read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        load(tmp_path, copy)


def test_a_wrong_folder_says_what_to_point_at(tmp_path):
    with pytest.raises(InputError, match="holds no RTS_Data/SourceData"):
        load(tmp_path, tmp_path)


@needs_data
def test_repeated_rows_count_once_and_a_blank_price_is_passed_over(tmp_path, copy, store):
    names = ["SourceData/gen.csv", "SourceData/bus.csv", "timeseries_data_files/WIND/DAY_AHEAD_wind.csv"]
    for file in [*(copy / "RTS_Data" / name for name in names), copy / f"{SOLUTION}_price.csv"]:
        header, first, *rest = file.read_text().splitlines()
        if "price" in file.name:
            rest[0] = rest[0].rpartition(",")[0] + ","
        file.write_text("\n".join([header, first, *rest, first]))
    again = load(tmp_path, copy)
    pd.testing.assert_frame_equal(again.read("offers"), store.read("offers"))
    counts = {note.topic: note.count for note in again.notes}
    assert (counts["repeated rows"], counts["blank prices"]) == (4, 1)
