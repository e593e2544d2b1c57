"""One `replay serve` starts the real Prefect server that these tests share. They run in order."""

import json
import os
import re
import shutil
import socket
import sqlite3
from contextlib import closing
from datetime import UTC, date, datetime, timedelta
from functools import partial
from types import SimpleNamespace

import httpx
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

import flows
from tests.flows.harness import (
    DAYS,
    IN_THE_WAY,
    INFEASIBLE,
    PATIENCE,
    WRITING_A_DAY,
    Machine,
    assert_same_results,
    case,
    edit,
    free_port,
    make_infeasible,
    press_ctrl_c,
    struck,
    until,
    without,
    write,
)
from tests.support import DATA, ROOT

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
ENDED = ["COMPLETED", "FAILED", "CRASHED", "CANCELLED"]
YEARLY = "0 0 29 2 *"


class Api:
    def __init__(self, port):
        self.ui = f"http://127.0.0.1:{port}"
        self.url = f"{self.ui}/api"
        self.env = {"PREFECT_API_URL": self.url}

    def ask(self, path, body=None, method=None):
        method = method or ("GET" if body is None else "POST")
        ask = partial(httpx.request, method, self.url + path, json=body, timeout=PATIENCE, trust_env=False)
        # 503 is how the server says that its database is busy.
        answer = until(lambda: (answer := ask()).status_code != 503 and answer, "the server to be free")
        return answer.raise_for_status().json() if answer.content else None

    def deployment(self, name):
        return self.ask(f"/deployments/name/backtest/{name}")

    def trigger(self, name, **parameters):
        path = f"/deployments/{self.deployment(name)['id']}/create_flow_run"
        return self.ask(path, {"parameters": parameters})

    def ended(self, **filters):
        """The last flow run that matches, once there is one that has ended."""
        asked = {"flow_runs": {**filters, "state": {"type": {"any_": ENDED}}}, "sort": "START_TIME_DESC"}
        return until(lambda: self.ask("/flow_runs/filter", asked), "a flow run to end")[0]

    def due(self, name):
        runs = self.ask("/flow_runs/filter", {"deployments": {"name": {"any_": [name]}}})
        return sorted(datetime.fromisoformat(run["expected_start_time"]) for run in runs)

    def end_of(self, run):
        return self.ended(id={"any_": [run["id"]]})

    def of(self, run, kind):
        return self.ask(f"/{kind}/filter", {"flow_runs": {"id": {"any_": [run["id"]]}}})

    def tasks(self, run, last="Report", count=1):
        def recorded():
            tasks = {task["name"]: task for task in self.of(run, "task_runs")}
            over = all(task["state_type"] in ENDED for task in tasks.values())
            return last in tasks and len(tasks) >= count and over and tasks

        return until(recorded, "the tasks to be recorded")

    def logs(self, run):
        logs = self.ask("/logs/filter", {"logs": {"flow_run_id": {"any_": [run["id"]]}}})
        return "\n".join(log["message"] for log in logs)


def states(tasks):
    return {name: task["state_type"] for name, task in tasks.items()}


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("served"), free_port()
    manual = case(folder / "manual", "[cluster]\nretry_seconds = 0", start_of_day="warmup")
    lag = (pd.Timestamp.now("EST").date() - date.fromisoformat(DAYS[0])).days
    hour = (pd.Timestamp.now("EST").hour + 12) % 24
    daily = case(folder / "daily", f'[schedule]\ncron = "0 {hour} * * *"\nlag_days = {lag}\ndays = 1')
    with closing(Machine(folder / "machine")) as machine:
        write(folder / "project", IN_THE_WAY)  # every served run starts among the user's own packages
        options = ["--out", folder / "runs", "--port", port]
        process = machine.start("_market_replay", "serve", manual, daily, *options, cwd=folder / "project")
        process.says("Serving.")
        yield SimpleNamespace(
            api=Api(port), process=process, machine=machine, runs=folder / "runs", manual=manual, daily=daily
        )


def test_a_triggered_deployment_has_a_task_for_each_day_and_artifacts(served, unbroken):
    api, out = served.api, served.runs / "manual-backtest"
    assert f"Prefect's UI: {api.ui}" in served.process.output
    served.machine.fault(r"manual-backtest/days/" + WRITING_A_DAY, "fail", after=1)
    run = api.end_of(api.trigger("manual-backtest"))
    assert run["state_type"] == "COMPLETED", run["state"]
    tasks = api.tasks(run)
    assert states(tasks) == dict.fromkeys(["Ingest", "Check", *DAYS, "Report"], "COMPLETED")
    assert [tasks[day]["run_count"] for day in DAYS] == [1, 2, 1, 1]
    artifacts = {artifact["key"]: artifact["data"] for artifact in api.of(run, "artifacts")}
    assert artifacts[None] == 100
    scores = {row["price"]: row["mae"] for row in json.loads(artifacts["manual-backtest-metrics"])}
    metrics = flows.open_run(out).metrics
    assert scores["lmp"] == pytest.approx(metrics["lmp"]["mae"], abs=1e-4)
    assert scores["congestion"] == pytest.approx(metrics["components"]["congestion"]["mae"], abs=1e-4)
    assert str(out / "report.html") in artifacts["manual-backtest-report"]
    until(lambda: f"Solved {DAYS[3]} in" in api.logs(run), "the logs")
    assert f"The period is {DAYS[0]} to {DAYS[3]}" in api.logs(run)
    assert_same_results(out, unbroken["warmup"])


def test_the_configs_schedule_makes_runs_whose_period_follows_their_scheduled_time(served):
    deployment = served.api.deployment("daily-backtest")
    asked = {"deployments": {"id": {"any_": [deployment["id"]]}}, "sort": "EXPECTED_START_TIME_ASC"}
    (run,) = until(lambda: served.api.ask("/flow_runs/filter", asked)[1:2], "runs to be scheduled")
    # It is due in a day and a half. The server is told to let it go now.
    now = {"type": "SCHEDULED", "state_details": {"scheduled_time": datetime.now(UTC).isoformat()}}
    served.api.ask(f"/flow_runs/{run['id']}/set_state", {"state": now, "force": True})
    run = served.api.end_of(run)
    served.api.ask(f"/deployments/{deployment['id']}/pause_deployment", {})
    assert (run["auto_scheduled"], run["state_type"]) == (True, "COMPLETED")
    lag = int(served.daily.read_text().partition("lag_days = ")[2].split()[0])
    day = str((pd.Timestamp(run["expected_start_time"]).tz_convert("EST") - pd.Timedelta(days=lag)).date())
    assert day in DAYS[1:]
    assert set(served.api.tasks(run)) == {"Ingest", "Check", day, "Report"}


@pytest.mark.skipif(CHROMIUM is None, reason="chromium is not on PATH")
def test_a_run_starts_from_the_form_in_the_ui(served, tmp_path):
    api, shots = served.api, os.environ.get("SCREENSHOTS", tmp_path)
    offline = ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--no-proxy-server"]
    with (
        sync_playwright() as playwright,
        playwright.chromium.launch(executable_path=CHROMIUM, args=offline) as browser,
    ):
        page = browser.new_page(viewport={"width": 1300, "height": 1200})
        page.set_default_timeout(PATIENCE * 300)
        page.clock.set_system_time(datetime(2024, 7, 15))  # the month at which the calendar opens
        page.goto(f"{api.ui}/v2/deployments/deployment/{api.deployment('manual-backtest')['id']}")
        page.get_by_role("button", name="Run", exact=True).click()
        page.get_by_text("Custom run").click()
        page.get_by_role("textbox", name="Run Name").fill("from-the-form")
        expect(page.get_by_text("The last market day.")).to_be_visible()
        page.get_by_role("tab", name="date", exact=True).nth(1).click()
        page.get_by_role("button", name="Pick a date").click()
        page.get_by_role("button", name="July 2nd, 2024").click()
        page.keyboard.press("Escape")
        page.get_by_role("button", name="Add item").first.click()
        page.get_by_role("tabpanel", name="Form").get_by_role("textbox").nth(1).fill("market.price_cap=25")
        page.get_by_role("textbox", name="out").fill(str(tmp_path / "what-if"))
        page.screenshot(path=f"{shots}/form.png", full_page=True)
        page.get_by_role("button", name="Submit").click()
        run = api.ended(name={"any_": ["from-the-form"]})
        assert set(api.tasks(run)) == {"Ingest", "Check", *DAYS[:2], "Report"}
        page.goto(f"{api.ui}/v2/runs/flow-run/{run['id']}")
        for tab, text in {"Task Runs": DAYS[1], "Artifacts": "what-if-metrics", "Logs": "Solved"}.items():
            page.get_by_role("tab", name=tab).click()
            page.get_by_text(text).first.wait_for()
            page.screenshot(path=f"{shots}/{tab}.png", full_page=True)
    assert flows.open_run(tmp_path / "what-if").prices["lmp"].max() == 25


def test_a_bad_day_and_a_broken_threshold_fail_the_flow_run_without_a_retry(served, tmp_path):
    config = case(tmp_path, "[report.thresholds]\nmax_mae = 1", start_of_day="warmup", workers=2)
    edit(config, "loads", without(DAYS[2]))
    make_infeasible(config)
    options = [f"--set={override}" for override in INFEASIBLE]
    command = served.machine.replay("run", config.rename(tmp_path / "gap.toml"), *options, env=served.api.env)
    assert "2 solved, 2 failed" in command.ends(1)
    assert (served.machine.folder / "runs" / "gap" / "lp" / "2024-07-02T0500.lp").exists()
    assert not served.machine.offspring(command)
    run = served.api.ended(name={"any_": ["gap"]})
    assert run["state_type"] == "FAILED"
    assert all(text in run["state"]["message"] for text in (f"{DAYS[2]}: A gap", "max_mae = 1 is broken"))
    tasks = served.api.tasks(run)
    assert [states(tasks)[day] for day in DAYS] == ["COMPLETED", "FAILED", "FAILED", "COMPLETED"]
    assert {task["run_count"] for task in tasks.values()} == {1}


def test_day_ahead_reliability_and_real_time_are_tasks_of_their_own(served, tmp_path):
    config = case(tmp_path, '[market]\ncommitment = "day-ahead"', DAYS[:1]).rename(tmp_path / "steps.toml")
    served.machine.replay("run", config, "--no-report", env=served.api.env).ends(0)
    steps = [f"{DAYS[0]} {step}" for step in ("day-ahead", "reliability", "real-time")]
    tasks = served.api.tasks(served.api.ended(name={"any_": ["steps"]}), last=steps[-1], count=5)
    assert states(tasks) == dict.fromkeys(["Ingest", "Check", *steps], "COMPLETED")
    assert sorted(steps, key=lambda step: tasks[step]["start_time"]) == steps


def test_bad_input_fails_the_flow_run_with_its_message_and_no_retry(served, tmp_path):
    config = case(tmp_path)
    edit(config, "loads", lambda rows: rows.assign(mw="lots"))
    command = served.machine.replay("run", config.rename(tmp_path / "bad.toml"), env=served.api.env)
    assert "loads.csv" in command.ends(2)
    run = served.api.ended(name={"any_": ["bad"]})
    assert (run["state_type"], "loads.csv" in run["state"]["message"]) == ("FAILED", True)
    assert served.api.tasks(run, last="Ingest")["Ingest"]["run_count"] == 1
    assert "Traceback" not in served.api.logs(run)


def test_ctrl_c_ends_a_flow_and_its_workers_without_a_traceback(served, machine, tmp_path):
    hold = machine.fault(WRITING_A_DAY, "hold")
    command = machine.replay("run", case(tmp_path, start_of_day="warmup", workers=2), env=served.api.env)
    struck(hold)
    press_ctrl_c(command)
    assert command.ends(130).endswith("the same command goes on from here.\n")
    assert not machine.offspring(command)


def test_a_sweep_is_runs_of_the_same_flow_and_one_comparison(served, tmp_path):
    vary = ["market.price_cap=20,3500"]
    asked = served.api.trigger("manual-backtest", end=DAYS[0], vary=vary, out=str(tmp_path / "caps"))
    run = served.api.end_of(asked)
    assert run["state_type"] == "COMPLETED", run["state"]
    runs = served.api.ask("/flow_runs/filter", {"flow_runs": {"parent_flow_run_id": {"any_": [run["id"]]}}})
    assert {(each["name"], each["flow_id"]) for each in runs} == {
        (f"price_cap-{cap}", run["flow_id"]) for cap in (20, 3500)
    }
    assert "caps-sweep-metrics" in [artifact["key"] for artifact in served.api.of(run, "artifacts")]
    assert len(pd.read_csv(tmp_path / "caps-sweep" / "comparison.csv")) == 2


def test_days_are_tasks_on_a_dask_cluster_too_though_a_worker_dies(served, machine, tmp_path, unbroken):
    with machine.dask(workers=2) as (address, _, workers):
        config = case(tmp_path, f'[cluster]\naddress = "{address}"', start_of_day="warmup")
        killed = machine.fault(WRITING_A_DAY, "kill", after=1)
        machine.replay("run", config.rename(tmp_path / "dask.toml"), "--no-report", env=served.api.env).ends(
            0
        )
        assert struck(killed) in [worker.pid for worker in workers]
        tasks = served.api.tasks(served.api.ended(name={"any_": ["dask"]}), last="Check", count=6)
    assert [states(tasks)[day] for day in DAYS] == ["COMPLETED"] * 4
    assert_same_results(machine.folder / "runs" / "dask", unbroken["warmup"])


def test_prefect_yaml_deploys_to_a_work_pool(served):
    served.api.ask("/work_pools/", {"name": "backtests", "type": "process"})
    env = {**served.api.env, "PWD": str(ROOT)}
    served.machine.start("prefect", "--no-prompt", "deploy", "--all", cwd=ROOT, env=env).ends(0)
    deployment = served.api.deployment("daily")
    assert deployment["work_pool_name"] == "backtests"
    assert (
        deployment["parameter_openapi_schema"]
        == served.api.deployment("daily-backtest")["parameter_openapi_schema"]
    )
    assert (ROOT / deployment["parameters"]["config"]).exists()


def test_serving_again_follows_the_config_keeps_the_uis_settings_and_catches_up(served, tmp_path):
    api, today = served.api, datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    daily = api.deployment("daily-backtest")
    api.ask(f"/deployments/{daily['id']}/schedules", [{"schedule": {"cron": YEARLY}}])

    def left_by_an_earlier_serve(name, keys):
        schedule = {"schedule": {"cron": "0 0 * * *", "timezone": "UTC"}, "slug": "from-config"}
        api.ask("/deployments/", {"name": name, "flow_id": daily["flow_id"], "schedules": [schedule]})
        return case(tmp_path, keys).rename(tmp_path / f"{name}.toml")

    dropped = left_by_an_earlier_serve("dropped", "")
    stopped = left_by_an_earlier_serve("stopped", '[schedule]\ncron = "0 0 * * *"\ntimezone = "UTC"')
    # All stopped a week ago, with the next three runs scheduled.
    missed = [today - timedelta(days) for days in range(6, -1, -1)]
    with (
        closing(sqlite3.connect(served.machine.folder / "prefect" / "prefect.db", PATIENCE)) as records,
        records,
    ):
        records.execute("UPDATE deployment_schedule SET updated = ?", [f"{today - timedelta(6.5):%F %T.%f}"])
    for due in missed[:3]:
        state = {"type": "SCHEDULED", "state_details": {"scheduled_time": due.isoformat()}}
        path = f"/deployments/{api.deployment('stopped')['id']}/create_flow_run"
        api.ask(path, {"state": state, "tags": ["auto-scheduled"]})

    served.daily.write_text(served.daily.read_text().replace("cron =", "# cron ="))
    again = served.machine.replay("serve", served.manual, served.daily, dropped, stopped, env=api.env)
    again.says("Serving.")
    again.kill()
    until(lambda: not served.machine.offspring(again), "the runner to end with its parent")
    assert "Starting a Prefect server" not in again.output
    assert "backtest/dropped runs on demand," in again.output
    assert "backtest/daily-backtest runs on demand (its schedule is paused" in again.output
    assert (api.deployment("dropped")["schedules"], api.due("dropped")) == ([], [])
    assert [due for due in api.due("stopped") if due <= today] == missed
    daily = api.deployment("daily-backtest")
    assert ([each["schedule"]["cron"] for each in daily["schedules"]], daily["paused"]) == ([YEARLY], True)
    assert api.due("daily-backtest")[0] > today


def test_names_in_other_scripts_have_artifact_keys_of_their_own():
    from flows.prefect.artifacts import _key

    keys = [_key(name, "days") for name in ("東京", "大阪", "run-東京", "run-大阪", "run", "__", "Base_case")]
    assert (len(set(keys)), keys[-1]) == (7, "base-case-days")
    assert all(re.fullmatch("[a-z0-9-]+", key) for key in keys)


@pytest.fixture(scope="module")
def stopped(served, tmp_path_factory):
    """Ctrl-C ends `serve` during a served run and a command's, which goes on beside the next tests."""
    folder = tmp_path_factory.mktemp("stopped")
    with closing(Machine(folder / "machine")) as machine:
        held = served.machine.fault(WRITING_A_DAY, "hold")
        served.api.trigger("manual-backtest", out=str(folder / "served"))
        hold = machine.fault(WRITING_A_DAY, "hold", after=2)
        run = partial(machine.replay, "run", case(folder), "--out", folder / "run", env=served.api.env)
        command = run()
        struck(held), struck(hold)
        press_ctrl_c(served.process)
        served.process.wait(PATIENCE)
        hold.unlink()
        yield SimpleNamespace(command=command, again=run, out=folder / "run")


def test_ctrl_c_stops_all_of_serve(served, stopped):
    served.process.ends(0)
    assert not served.machine.offspring(served.process)


def test_the_prefect_flag_starts_a_server_for_the_run_alone(served, stopped, tmp_path):
    """On RTS-GMLC where it is at hand, and on the database that the stopped server leaves."""
    real = [ROOT / "configs" / "rts-gmlc.toml", "--data", DATA / "rts-gmlc"]
    command = served.machine.replay(
        "run", *(real if DATA.is_dir() else [case(tmp_path)]), "--out", tmp_path / "run", "--prefect"
    )
    command.ends(0)
    assert not served.machine.offspring(command)
    result = flows.open_run(tmp_path / "run")
    with closing(sqlite3.connect(served.machine.folder / "prefect" / "prefect.db")) as records:
        last = "SELECT id FROM flow_run WHERE state_type = 'COMPLETED' ORDER BY end_time DESC LIMIT 1"
        query = f"SELECT name FROM task_run WHERE state_type = 'COMPLETED' AND flow_run_id = ({last})"
        assert {name for (name,) in records.execute(query)} == {
            "Ingest",
            "Check",
            "Report",
            *map(str, result.days["day"]),
        }
    if DATA.is_dir():
        errors = result.sql(
            "SELECT abs(s.lmp - p.lmp) AS error FROM prices s JOIN published_prices p USING (time, node)"
        )
        assert len(errors) == 24_528
        assert (errors["error"] <= 0.01).mean() >= 0.999


def test_a_bad_cron_a_taken_port_and_a_dead_server_get_a_message(machine, tmp_path):
    config = case(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as taken, socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        serve = ["serve", config, "--port", taken.getsockname()[1]]
        commands = {
            "is not a cron expression": machine.replay(*serve, "--set", "schedule.cron=daily"),
            "Choose another with --port": machine.replay(*serve),
            "--no-prefect": machine.replay("run", config, "--prefect", env=Api(deaf.getsockname()[1]).env),
        }
        for message, command in commands.items():
            assert message in command.ends(2)


def test_a_run_outlives_its_lost_server(stopped, unbroken):
    assert "Prefect's record of it is not" in stopped.command.ends(0)
    assert "Error" not in stopped.command.output
    assert_same_results(stopped.out, unbroken["chained"])
    assert (stopped.out / "report.html").exists()
    again = stopped.again("--no-report").ends(0)
    assert "goes on without Prefect" in again
    assert "4 up to date" in again
