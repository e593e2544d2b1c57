"""MISO's Data Exchange API, against a loopback server that follows its OpenAPI description."""

import json
import logging
import os
from datetime import date, timedelta
from http.server import BaseHTTPRequestHandler
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pytest

import flows
from connectors.miso import download, exchange
from replay.errors import InputError
from tests import loopback
from tests.connectors.miso import invented
from tests.connectors.miso.invented import DAY, LOAD, first, read, utc

KEY, PAGE_SIZE = "made-up-key-123", 40


def rows_of(path, query):
    day = date.fromisoformat(path.split("/")[4])
    step = timedelta(minutes=5 if query.get("timeResolution") == "5min" else 60)
    for n in range(timedelta(days=1) // step):
        start = invented.at(0, day) + n * step
        when = {"timeInterval": {"start": f"{start}.000", "end": (start + step).isoformat()}}
        if "lmp" in path:
            state = {"preliminaryFinal": query["preliminaryFinal"]} if "real-time" in path else {}
            for node in ("INDIANA.HUB", "A,B"):
                yield {
                    **when,
                    **state,
                    "node": node,
                    "lmp": 20.5 + n + 10 * (not state),
                    "mcc": -1,
                    "mlc": 0.5,
                }
        elif "forecast" in path:
            for name, zone in ((name, zone) for name in LOAD for zone in "12"):
                yield {**when, "region": name.upper(), "localResourceZone": zone, "loadForecast": 7}
        else:
            yield from ({**when, "region": name, "load": mw} for name, mw in LOAD.items())


@pytest.fixture
def api(monkeypatch, tmp_path):
    """One server is both the API and, under /reports, the site. `faults` are the API's next answers."""
    api = SimpleNamespace(asked=[], waits=[], faults=[], edit=lambda rows: rows, folder=tmp_path / "miso")

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url, key = urlsplit(self.path), self.headers.get("Ocp-Apim-Subscription-Key")
            api.asked.append((self.path, key))
            status, body = (200, b"from the site") if url.path.startswith("/reports") else self.page(url)
            self.send_response(status)
            self.send_header("Content-Length", str(len(body)))
            self.send_header("Location", "/reports/elsewhere")
            self.end_headers()
            self.wfile.write(body)

        def page(self, url):
            query, fault = dict(parse_qsl(url.query)), api.faults.pop(0) if api.faults else None
            if isinstance(fault, int):
                return fault, json.dumps({"statusCode": fault, "message": KEY}).encode()
            rows, number = api.edit(list(rows_of(url.path, query))), int(query["pageNumber"])
            page = {
                "pageNumber": number,
                "totalElements": len(rows),
                "lastPage": number * PAGE_SIZE >= len(rows),
            }
            data = rows[(number - 1) * PAGE_SIZE : number * PAGE_SIZE][fault == "lose a row" :]
            body = json.dumps({"data": data, "page": page}).encode()
            return 200, body[:-9] if fault == "cut" else body

        def log_message(self, *_):
            pass

    monkeypatch.setattr(download, "time", SimpleNamespace(sleep=api.waits.append))
    with loopback.serve(Handler) as address:
        monkeypatch.setenv("MISO_API_KEY", KEY)
        monkeypatch.setenv("MISO_API_URL", address)

        def fetch(*reports, start=DAY, days=1):
            end, site = start + timedelta(days - 1), f"{address}/reports"
            return flows.download_miso(
                start, end, api.folder, reports=reports, base_url=site, pause_seconds=0
            )

        api.download = fetch
        yield api


def test_what_it_gives_is_read_by_the_connector_and_the_key_is_kept_nowhere(api, caplog):
    caplog.set_level(logging.DEBUG)
    reports = ("rt_lmp_final", "da_expost_lmp", "rf_al", "5MIN_LMP")
    result = api.download(*reports, days=2)
    assert set(result.status) == {"downloaded"}
    tables = read(api.folder).tables
    prices = first(tables["published_prices"], "node", "lmp", "congestion", "loss", hour=23)
    assert prices == [("A,B", 43.5, -1, 0.5), ("INDIANA.HUB", 43.5, -1, 0.5)]
    assert first(tables["published_day_ahead_prices"], "lmp") == [(30.5,), (30.5,)]
    loads = [
        (at, kind, value) for at, mw in LOAD.items() for kind, value in (("actual", mw), ("forecast", 14))
    ]
    assert first(tables["loads"], "bus", "kind", "mw") == sorted(loads)
    fine = read(api.folder, prices="five-minute").tables["published_prices"]
    assert (len(fine), set(fine["lmp"][fine["time"] == utc(0, 5)])) == (2 * 2 * 288, {21.5})

    assert {key for _, key in api.asked} == {KEY}
    kept = [caplog.text, result.to_csv(), *(path for path, _ in api.asked)]
    assert KEY not in "".join([*kept, *(file.read_text() for file in api.folder.iterdir())])
    assert min(api.waits[1:]) > 60 / 100
    api.asked.clear()
    assert (set(api.download(*reports, days=2).status), api.asked) == ({"present"}, [])


def test_the_site_gets_no_key_and_gives_what_the_api_does_not(api):
    api.faults = [400]
    result = api.download("rt_lmp_final", "rt_bc")
    assert list(result.status) == ["downloaded"] * 2
    assert "HTTP 400, so the reports' site was asked" in result.detail[0]
    assert api.asked[1:] == [
        ("/reports/20240703_rt_lmp_final.csv", None),
        ("/reports/20240704_rt_bc.xls", None),
    ]


def test_a_mirror_is_used_in_place_of_the_api_unless_both_are_named(api, monkeypatch):
    monkeypatch.setattr(exchange, "API_URL", os.environ["MISO_API_URL"])
    monkeypatch.delenv("MISO_API_URL")
    api.download("rt_lmp_final")
    assert api.asked == [("/reports/20240703_rt_lmp_final.csv", None)]


def test_each_product_may_have_its_own_key(api, monkeypatch):
    monkeypatch.delenv("MISO_API_KEY")
    monkeypatch.setenv("MISO_API_PRICING_SUBSCRIPTION_KEY", "other")
    api.download("rt_lmp_final", "rf_al")
    assert {(path.split("/")[1], key) for path, key in api.asked} == {("pricing", "other"), ("reports", None)}


def test_passing_faults_are_retried_page_by_page(api):
    api.faults = [None, 429, "cut", 503]
    assert list(api.download("rt_lmp_final").status) == ["downloaded"]
    assert [path[-1] for path, _ in api.asked] == list("12222")
    assert api.waits[2] == 60


@pytest.mark.parametrize(("status", "cause"), [(401, "check MISO_API_KEY"), (403, "quota")])
def test_a_refused_key_is_not_tried_again(api, status, cause):
    api.faults = [status]
    result = api.download("rt_lmp_final", days=2)
    assert (len(api.asked), list(result.detail.str.contains(cause))) == (1, [True, True])
    assert KEY not in result.to_csv()


@pytest.mark.parametrize(
    ("faults", "edit", "cause"),
    [
        ([302], list, "redirects"),
        ([None, 404], list, "HTTP 404"),
        (["lose a row"], list, "not the total"),
        ([], lambda rows: [*rows, {**rows[0], "lmp": 1}], "two prices"),
        ([], lambda rows: [{"node": "A"}], "fields"),
        (
            [],
            lambda rows: list(rows_of("/p/v1/day-ahead/2024-07-04/lmp", {})),
            "not 60 minutes of 2024-07-03",
        ),
    ],
)
def test_a_faulty_answer_leaves_no_file(api, faults, edit, cause):
    api.faults, api.edit = list(faults), edit
    result = api.download("rt_lmp_final")
    assert (result.status[0], cause in result.detail[0]) == ("failed", True)
    assert list(api.folder.iterdir()) == []
    assert all(path.startswith("/pricing/v1/") for path, _ in api.asked)


@pytest.mark.parametrize(
    "edit",
    [lambda rows: [], lambda rows: rows[:10], lambda rows: [{**rows[0], "preliminaryFinal": "Preliminary"}]],
)
def test_a_recent_day_that_is_not_whole_or_final_is_not_published_yet(api, edit):
    api.edit = edit
    result = api.download("rt_lmp_final", start=date.today() - timedelta(days=2))
    assert (list(result.status), list(api.folder.iterdir())) == (["not published yet"], [])


def test_a_key_that_cannot_be_one_is_refused_and_not_shown(api, monkeypatch):
    monkeypatch.setenv("MISO_API_KEY", "two\nlines")
    with pytest.raises(InputError, match="MISO_API_KEY holds a space") as caught:
        api.download("rf_al")
    assert ("lines" in str(caught.value), api.asked) == (False, [])


def test_the_key_is_not_sent_in_the_clear(monkeypatch):
    """Only the settings are read here, and nothing is asked."""
    monkeypatch.setenv("MISO_API_KEY", KEY)
    monkeypatch.setenv("MISO_API_URL", "http://api.invalid")
    with pytest.raises(InputError, match="must start with https"):
        exchange.Access.from_environment(mirrored=False)
