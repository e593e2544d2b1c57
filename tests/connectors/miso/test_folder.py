"""Which files of a folder are read, and what is said of the others."""

import pytest

from replay import InputError
from tests.connectors.miso import invented
from tests.connectors.miso.invented import DAY, ONE_DAY, first, published, read, save, zipped


def indiana(found):
    prices = found.tables["published_prices"].query("node == 'INDIANA.HUB'")
    assert not prices.duplicated("time").any()
    return prices.groupby(prices["time"].dt.day)["lmp"].first().to_dict()


def test_what_is_not_a_report_is_listed(tmp_path):
    files = {
        "notes.txt": b"to do",
        "old/20240703_rt_irsf.csv": b"a,b\n1,2\n",
        "20240703_rt_co.pdf": b"%PDF",
        "broken.xlsx": b"PK\x03\x04",
        "20240703_rt_co.zip": zipped({"a.csv": invented.as_text(invented.rt_co()), "readme.txt": "hello"}),
        ".20240704_rt_co.zip.77.part": b"half",
    }
    found = read(save(tmp_path, files=files))
    assert found.messages["files not recognised"].endswith(
        ": 20240703_rt_co.pdf, 20240703_rt_co.zip/readme.txt, broken.xlsx, notes.txt, "
        "old/20240703_rt_irsf.csv."
    )
    assert len(found.tables["offers"]) == 72


def test_a_folder_with_no_report_says_what_it_has(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        read(tmp_path / "absent")
    with pytest.raises(InputError, match=r"no MISO report, only notes\.txt"):
        read(save(tmp_path, files={"notes.txt": b"to do"}))


def test_final_prices_win_then_quarterly_then_preliminary_then_eia(tmp_path):
    files = {
        "20240703_rt_lmp_final.csv": invented.daily_lmp(lmp=1),
        "20240703_rt_lmp_prelim.csv": invented.daily_lmp(lmp=3),
        "2024_Jul-Sep_RT_LMPs.zip": invented.quarterly_lmp(lmp=2, days=2),
        "20240705_rt_lmp_prelim.csv": invented.daily_lmp(DAY + 2 * ONE_DAY, lmp=3),
        "miso_lmp_rt_hr_hubs_2024.csv": invented.eia_hubs(DAY + 3 * ONE_DAY),
    }
    found = read(save(tmp_path, files=files))
    assert indiana(found) == {3: 1, 4: 2, 5: 3, 6: 30.5, 7: 30.5}
    assert found.messages["files not needed"].endswith(": 20240703_rt_lmp_prelim.csv.")
    assert found.messages["preliminary prices"].endswith(": 20240705_rt_lmp_prelim.csv.")


def test_a_long_report_that_was_cut_into_pieces_loses_no_day(tmp_path):
    files = {f"20240715_5MIN_LMP_{n}.csv": invented.five_minute_lmp(DAY + n * ONE_DAY) for n in range(3)}
    assert list(indiana(read(save(tmp_path, files=files)))) == [3, 4, 5]


def test_a_zip_beside_its_unpacked_copy_is_read_once(tmp_path):
    found = read(
        save(
            tmp_path,
            "rt_co",
            files={"copy/20240703_RT_CO (1).CSV": invented.as_text(invented.rt_co()).encode()},
        )
    )
    assert (len(found.tables["offers"]), found.counts["files not needed"]) == (72, 1)


def test_a_month_s_archive_may_hold_files_or_zips(tmp_path):
    days = {f"202407{day.day:02}": day for day in (DAY, DAY + ONE_DAY)}
    offers = {f"{n}_rt_co.zip": published(f"{n}_rt_co.zip", invented.rt_co(day)) for n, day in days.items()}
    loads = {f"{n}_rf_al.xls": invented.as_xls(invented.rf_al(day - ONE_DAY)) for n, day in days.items()}
    found = read(
        save(tmp_path, files={"202407_rt_co_zip.zip": zipped(offers), "202407_rf_al_xls.zip": zipped(loads)})
    )
    assert len(found.tables["offers"]) == 144
    assert ("actual", 800) in first(found.tables["loads"], "kind", "mw")
    with pytest.raises(InputError, match=r"all\.zip/20240709_rt_co\.zip: it cannot be unpacked"):
        read(save(tmp_path, files={"all.zip": zipped({"20240709_rt_co.zip": "no zip"})}))


@pytest.mark.parametrize(
    "name", [name for name in invented.REPORTS if not any(map(name.__contains__, ("LMPs", "mom", "sr_nd")))]
)
def test_a_renamed_report_is_recognised_by_its_header(tmp_path, name):
    rows = invented.REPORTS[name]()
    named = read(save(tmp_path / "named", files={name: rows}))
    content = {f"mine.{name.rpartition('.')[2]}": rows}
    renamed = read(save(tmp_path / "renamed", files=content), date_order="mdy")
    assert renamed.counts["files recognised by their header"] == 1
    assert renamed.tables.keys() == named.tables.keys()
    assert all(frame.equals(named.tables[table]) for table, frame in renamed.tables.items())


def test_a_renamed_file_never_replaces_one_with_miso_s_name(tmp_path):
    files = {
        "edited.csv": invented.daily_lmp(lmp=99),
        "20240703_rt_lmp_prelim.csv": invented.daily_lmp(lmp=3),
    }
    assert indiana(read(save(tmp_path, files=files), date_order="mdy")) == {3: 3}


def test_reserve_offers_without_energy_offers_are_listed(tmp_path):
    assert (
        "20240703_asm_rt_co" in read(save(tmp_path, "asm_rt_co")).messages["real-time reserve offers alone"]
    )
