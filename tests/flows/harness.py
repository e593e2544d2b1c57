"""A small case, and the means to run real processes on it and to break them."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from uuid import uuid4

import pandas as pd
import psutil

from replay.results.schema import RESULTS
from tests.support import write_case

DAYS = ["2024-07-01", "2024-07-02", "2024-07-03", "2024-07-04"]
WRITING_A_DAY = r"drafts/\w+/state\.json$"  # its tables are written, but it is not whole
PATIENCE = 180
INFEASIBLE = ["market.flow_penalty.hard=true", "solver.write_lp=[2024-07-02T05:00:00]"]
NOT_OURS = "raise SystemExit(f'{__file__} was imported')"
IN_THE_WAY = dict.fromkeys(
    ["flows/__init__.py", "reports/__init__.py", "connectors/ingest.py", "replay.py"], NOT_OURS
)


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)


def tables(days=DAYS):
    """Two buses, a flowgate that binds by day, and a slow unit whose output carries over midnight."""
    hours = pd.date_range(days[0], periods=24 * len(days), freq="h")
    times = hours.strftime("%Y-%m-%dT%H:%M")
    load = 90 + 9 * (12 - abs(hours.hour - 12)) + 3 * hours.day
    units = pd.DataFrame({"unit": ["slow", "quick"], "min_mw": 0, "max_mw": 300})
    return {
        "flowgates": "flowgate,max_mw\nL,150",
        "flowgate_terms": "flowgate,bus,factor\nL,A,1",
        "units": "unit,bus,ramp_mw_per_min\nslow,A,0.25\nquick,B,",
        "offers": pd.DataFrame({"time": times}).merge(units, how="cross"),
        "offer_blocks": "unit,mw,price\nslow,300,10\nquick,300,30",
        "loads": pd.DataFrame({"time": times, "bus": "B", "mw": load}),
        "published_prices": pd.DataFrame({"time": times, "node": "B", "lmp": 25.0, "congestion": 5.0}),
    }


def case(folder, extra="", days=DAYS, **backtest):
    return write_case(folder, tables(days), extra=extra, **{"start": days[0], "end": days[-1], **backtest})


def edit(config, table, change):
    file = config.parent / "tables" / f"{table}.csv"
    change(pd.read_csv(file)).to_csv(file, index=False)


def without(day):
    return lambda rows: rows[~rows["time"].str.startswith(day)]


def make_infeasible(config):
    """Under the overrides INFEASIBLE, one interval then has no solution: the flowgate cannot be filled."""
    hours = pd.date_range(DAYS[0], periods=24 * len(DAYS), freq="h").strftime("%Y-%m-%dT%H:%M")
    limits = pd.DataFrame({"time": hours, "flowgate": "L", "min_mw": 0, "max_mw": 150})
    limits.loc[hours == "2024-07-02T05:00", ["min_mw", "max_mw"]] = 900
    limits.to_csv(config.parent / "tables" / "flowgates.csv", index=False)


def solved_anew(result):
    days = result.days
    return [str(day) for day in days.loc[(days["status"] == "solved") & ~days["reused"], "day"]]


def assert_same_results(folder, expected):
    """As a user reads them: every file in each table's folder, to the last bit."""
    names = [name for name in RESULTS if (expected / name).exists()]
    assert {"prices", "dispatch"} <= set(names)
    for name in names:
        found, wanted = pd.read_parquet(folder / name), pd.read_parquet(expected / name)
        pd.testing.assert_frame_equal(found, wanted, check_exact=True, obj=name)


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.2)
    return value


class Process(subprocess.Popen):
    log: Path

    @property
    def output(self):
        return self.log.read_text()

    def says(self, text):
        until(lambda: text in self.output or self.poll() is not None, f"'{text}' in {self.log}")
        assert text in self.output

    def ends(self, status):
        assert self.wait(PATIENCE) == status, self.output
        assert "Traceback" not in self.output, self.output
        return self.output


class Machine:
    """Starts processes apart from the user's Prefect settings, and knows all that descend from them."""

    def __init__(self, folder):
        self.folder, self._faults, self._started = folder, folder / "faults", []
        self._faults.mkdir(parents=True)
        self.env = {key: value for key, value in os.environ.items() if not key.startswith("PREFECT_")}
        self.env |= {"PREFECT_HOME": str(folder / "prefect"), "no_proxy": "127.0.0.1", "DO_NOT_TRACK": "1"}
        self.env |= {"PREFECT_SERVER_ANALYTICS_ENABLED": "false", "FAULTS": str(self._faults)}
        self.env |= {"PYTHONPATH": str(Path(__file__).with_name("faults")), "PYTHONDONTWRITEBYTECODE": ""}

    def start(self, module, *arguments, env=None, **options):
        mark = uuid4().hex
        with (log := self.folder / f"{mark}.log").open("w") as file:
            process = Process(
                [sys.executable, "-m", module, *map(str, arguments)],
                stdin=subprocess.DEVNULL,
                stdout=file,
                env={**self.env, **(env or {}), "STARTED_AS": mark},
                **{"stderr": file, "cwd": self.folder, "start_new_session": True, **options},
            )
        process.log = log
        self._started.append(process)
        return process

    def replay(self, *arguments, **options):
        return self.start("flows", *arguments, **options)

    def fault(self, at, do, after=0):
        """Arrange to kill, fail or hold the process that writes a matching path, after so many that pass."""
        for action in ["pass"] * after + [do]:
            file = self._faults / f"{time.monotonic_ns():020}.new"
            file.write_text(json.dumps({"at": at, "do": action}))
            file.rename(file.with_suffix(".json"))
        return file.with_suffix(".struck")

    def offspring(self, process):
        """What still lives of a process and its descendants, orphans too."""
        living = []
        for other in psutil.process_iter():
            with suppress(psutil.Error):
                if other.environ().get("STARTED_AS") == process.log.stem:
                    living.append(other)
        return living

    def close(self):
        for process in self._started:
            for other in self.offspring(process):
                with suppress(psutil.Error):
                    other.kill()
            process.wait()

    @contextmanager
    def dask(self, workers):
        """A real scheduler and workers on loopback."""
        address = f"tcp://127.0.0.1:{free_port()}"
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        with ExitStack() as stack:
            scheduler = self.start("dask", "scheduler", "--port", address.rpartition(":")[2], *local)
            crew = [
                self.start("dask", "worker", address, "--nthreads", 1, "--no-nanny", *local)
                for _ in range(workers)
            ]
            for process in (scheduler, *crew):
                stack.callback(process.kill)
            for process in crew:
                process.says("Registered to")
            yield address, scheduler, crew


def struck(fault):
    """Wait for a fault to strike, and give the number of the process that it struck."""
    until(fault.exists, "the fault to strike")
    return int(fault.read_text())


def press_ctrl_c(process):
    os.killpg(process.pid, signal.SIGINT)
