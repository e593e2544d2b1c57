import io
import os
import zipfile
from datetime import date, timedelta
from http.server import BaseHTTPRequestHandler
from types import SimpleNamespace

import pytest

from connectors.miso import download as module
from replay.errors import InputError
from tests import loopback
from tests.connectors.miso import invented

DAY = date(2024, 7, 3)
PRICES = "20240703_rt_lmp_final.csv"


def zipped():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("report.csv", "a,b\n")
    return buffer.getvalue()


@pytest.fixture
def site(monkeypatch, tmp_path):
    """A loopback server. `answers[name]` lists its replies in turn; the last one repeats."""
    site = SimpleNamespace(answers={}, asked=[], waits=[], folder=tmp_path / "miso")
    site.measured, site.retry_after = True, "30"

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            name = self.path.removeprefix("/reports/")
            site.asked.append(name)
            replies = site.answers.get(name, [404])
            reply = replies.pop(0) if len(replies) > 1 else replies[0]
            status, body = (reply, b"") if isinstance(reply, int) else (200, reply)
            self.send_response(status)
            if site.measured:
                self.send_header("Content-Length", "1000" if body == b"cut" else str(len(body)))
            if status == 429:
                self.send_header("Retry-After", site.retry_after)
            self.end_headers()
            self.wfile.write(body)

        def date_time_string(self, *_):
            return "Mon, 01 Jul 2024 12:00:00 GMT"

        def log_message(self, *_):
            pass

    monkeypatch.setattr(module, "time", SimpleNamespace(sleep=site.waits.append))
    with loopback.serve(Handler) as address:
        url = f"{address}/reports"

        def download(start=DAY, end=None, reports=("rt_lmp_final",), **options):
            return module.download(start, end or start, site.folder, reports=reports, base_url=url, **options)

        site.download = download
        yield site


def test_a_day_s_files_arrive_with_pauses_and_are_not_fetched_twice(site):
    site.answers = {
        "20240703_rt_co.zip": [zipped()],
        "20240704_rf_al.xls": [b"load"],
        PRICES: [b"prices"],
        "20240703_da_expost_lmp.csv": [b"day ahead"],
    }
    seen = []
    result = site.download(reports=None, progress=lambda *step: seen.append(step))
    assert list(result.status) == ["downloaded"] * 4
    assert {path.name: [path.read_bytes()] for path in site.folder.iterdir()} == site.answers
    assert site.waits == [0, 1, 1, 1]
    assert seen[0] == (1, 4, "20240703_rt_co.zip: downloaded")
    assert list(site.download(reports=None).status) == ["present"] * 4
    assert len(site.asked) == 4


def test_passing_faults_are_retried_with_growing_waits(site):
    site.answers[PRICES] = [503, b"cut", 429, b"", b"whole"]
    assert list(site.download().status) == ["downloaded"]
    assert site.waits == [0, 2, 4, 30, 16]
    assert (site.folder / PRICES).read_bytes() == b"whole"


@pytest.mark.parametrize(
    ("reply", "requests", "cause"),
    [
        (b"cut", 3, "transfer failed"),
        (500, 3, "HTTP 500"),
        (b"not a zip", 3, "damaged"),
        (403, 1, "refuses access"),
        (b"<!DOCTYPE html><p>Sign in", 1, "web page"),
        (b"\xef\xbb\xbf\r\n<!-- a portal --><html>", 1, "web page"),
        ("<html>".encode("utf-16"), 1, "web page"),
    ],
)
def test_a_failure_leaves_no_file_and_the_next_run_resumes(site, reply, requests, cause):
    site.answers = {"20240703_rt_co.zip": [reply], PRICES: [b"prices"]}
    result = site.download(reports=["rt_co", "rt_lmp_final"], retries=2)
    assert list(result.status) == ["failed", "downloaded"]
    assert cause in result.detail[0]
    assert site.asked.count("20240703_rt_co.zip") == requests
    assert [path.name for path in site.folder.iterdir()] == [PRICES]
    site.answers["20240703_rt_co.zip"] = [zipped()]
    assert list(site.download(reports=["rt_co", "rt_lmp_final"]).status) == ["downloaded", "present"]


WHOLE = b"Node,Value,HE 1,HE 2\nA,LMP,21.5,22.5\nB,LMP,31.5,32.5\n"


@pytest.mark.parametrize(("measured", "bytes_lost"), [(False, 3), (False, 16), (True, 8)])
def test_a_text_that_is_cut_short_is_not_kept(site, measured, bytes_lost):
    site.measured, site.answers[PRICES] = measured, [WHOLE[:-bytes_lost], WHOLE]
    assert "cut short" in site.download(retries=0).detail[0]
    assert list(site.folder.iterdir()) == []
    assert list(site.download(retries=0).status) == ["downloaded"]
    assert (site.folder / PRICES).read_bytes() == WHOLE


def test_a_workbook_that_is_cut_short_is_not_kept(site):
    whole = invented.as_xls(invented.rf_al())
    site.answers["20240704_rf_al.xls"] = [whole[:100], whole[:2048], whole[:-700], whole]
    assert list(site.download(reports=["rf_al"]).status) == ["downloaded"]
    assert (site.folder / "20240704_rf_al.xls").read_bytes() == whole


def test_a_web_page_that_was_once_kept_is_fetched_again(site):
    site.folder.mkdir()
    (site.folder / PRICES).write_bytes(b"\xef\xbb\xbf<html>")
    site.answers[PRICES] = [WHOLE]
    assert list(site.download().status) == ["downloaded"]


@pytest.mark.parametrize("after", ["900", "Mon, 01 Jul 2024 12:15:00 GMT"])
@pytest.mark.parametrize("retries", [0, 1])
def test_the_wait_that_a_server_asks_for_is_kept_also_before_the_next_file(site, after, retries):
    site.retry_after, site.answers[PRICES] = after, [429, WHOLE]
    site.download(end=DAY + timedelta(days=1), retries=retries)
    assert site.waits[:2] == [0, 900]


def test_a_server_that_asks_for_hours_is_left_alone(site):
    site.retry_after, site.answers[PRICES] = "86400", [429]
    result = site.download(end=DAY + timedelta(days=1))
    assert (site.asked, list(result.detail.str.contains("run again after"))) == ([PRICES], [True, True])


def test_a_missing_file_is_a_failure_only_once_it_is_overdue(site):
    result = site.download(date.today() - timedelta(days=40), reports=["rt_co", "rt_lmp_final"])
    assert list(result.status) == ["not published yet", "failed"]
    site.asked.clear()
    assert list(site.download(date.today() + timedelta(days=9)).status) == ["not published yet"]
    assert site.asked == []


def test_old_days_come_from_the_monthly_archive(site):
    site.answers["202407_rt_lmp_final_csv.zip"] = [zipped()]
    assert list(site.download(end=DAY + timedelta(days=2)).status) == ["downloaded", "present", "present"]
    assert site.asked == [PRICES, "202407_rt_lmp_final_csv.zip"]


def test_a_server_that_keeps_failing_is_left_alone(site):
    site.answers = {f"202407{day:02}_rt_lmp_final.csv": [503] for day in range(1, 32)}
    assert list(site.download(end=date(2024, 7, 31), retries=0).status) == ["failed"] * 29
    assert len(site.asked) == 3


def test_weekly_and_yearly_files_are_fetched_once_and_a_stale_year_again(site):
    site.answers = {"20240715_5MIN_LMP.zip": [zipped()], "2024_sr_hist_is.csv": [b"half", b"whole"]}
    request = {"end": DAY + timedelta(days=3), "reports": ["5min_lmp", "sr_hist_is"]}
    assert list(site.download(**request).file) == list(site.answers)
    june_2024 = 1_717_300_000
    os.utime(site.folder / "2024_sr_hist_is.csv", (june_2024, june_2024))
    assert list(site.download(**request).status) == ["present", "downloaded"]
    assert (site.folder / "2024_sr_hist_is.csv").read_bytes() == b"whole"


def test_an_oversized_file_is_refused(site, monkeypatch):
    monkeypatch.setattr(module, "MAX_FILE_BYTES", 5)
    site.answers[PRICES] = [b"more than five"]
    assert "larger than" in site.download().detail[0]
    assert list(site.folder.iterdir()) == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"end": date(2024, 7, 1)}, "Swap them"),
        ({"end": date(2044, 7, 1)}, "Split the period"),
        ({"reports": ["rt_lmp_finale"]}, "Did you mean 'rt_lmp_final'"),
        ({"pause_seconds": -1}, "pause from 0"),
    ],
)
def test_bad_arguments_are_refused_before_any_request(site, arguments, message):
    with pytest.raises(InputError, match=message):
        site.download(**arguments)
    assert site.asked == []


def test_a_folder_that_cannot_be_made_is_named(site):
    site.folder.write_text("a file")
    with pytest.raises(InputError, match="Cannot write in"):
        site.download()
