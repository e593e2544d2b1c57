import errno
import os
import shutil
import signal
import subprocess
import sys
import threading

import pytest
from filelock import FileLock

from replay.errors import InputError, ReplayError
from replay.store import Store, review
from tests.replay.store.samples import case, contents, load, stored
from tests.support import ROOT

posix_only = pytest.mark.skipif(os.name != "posix", reason="needs fork and SIGKILL")


def parts_read(config, out="run"):
    stages = []
    load(config, out, stages.append)
    return [stage.removeprefix("Reading ") for stage in stages if stage.startswith("Reading")]


def state(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and path.name != ".lock")
    return {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in files}


def set_load(folder, mw):
    (folder / "tables" / "loads.csv").write_text(f"bus,mw\nA,{mw}\n")


def load_in(folder):
    return Store.open(folder).read("loads")["mw"].item()


def test_ingesting_twice_changes_nothing(tmp_path, monkeypatch):
    config = case(tmp_path)
    load(config)
    before = state(tmp_path)
    monkeypatch.setattr(review, "check_day", lambda *_: "checked again")
    assert parts_read(config) == []
    assert state(tmp_path) == before


def test_only_a_change_of_content_is_read_again(tmp_path):
    config = case(tmp_path)
    load(config)
    (tmp_path / "tables" / "units.csv").touch()
    was = (tmp_path / "tables" / "loads.csv").stat()
    set_load(tmp_path, 60)
    os.utime(tmp_path / "tables" / "loads.csv", ns=(was.st_atime_ns, was.st_mtime_ns))
    assert parts_read(config) == ["loads.csv"]
    assert load_in(tmp_path / "run") == 60


def test_another_clock_is_read_again_but_another_period_is_not(tmp_path):
    stored(tmp_path)
    assert parts_read(case(tmp_path, end="2024-07-09")) == []
    assert len(parts_read(case(tmp_path, timezone="UTC"))) == 4


def test_a_removed_file_leaves_and_what_it_leaves_behind_is_checked(tmp_path):
    config = case(tmp_path, {"links": "link,from_bus,to_bus,min_mw,max_mw\nL,A,B,0,1"})
    load(config)
    (tmp_path / "tables" / "links.csv").unlink()
    assert not load(config).has("links")
    (tmp_path / "tables" / "units.csv").write_text("unit,bus\nG1,A\n")
    with pytest.raises(InputError, match="unit 'G2' is not in the table units"):
        load(config)
    assert Store.open(tmp_path / "run").distinct("units", "unit") == ["G1", "G2"]


def test_a_reader_keeps_its_inputs_through_an_ingest_and_old_parts_go(tmp_path):
    config = case(tmp_path)
    reader, seen = load(config), []
    set_load(tmp_path, 60)
    load(config, stage=lambda _: seen.append(load_in(tmp_path / "run")))
    assert (seen, reader.read("loads")["mw"].item()) == ([50, 50], 50)
    set_load(tmp_path, 70)
    load(config)
    assert len(list(reader.folder.glob("parts/*/loads"))) == 2


def test_runs_share_a_store_and_each_keeps_its_own_inputs(tmp_path):
    config = case(tmp_path, extra='[store]\npath = "shared"')
    load(config, "first")
    assert parts_read(config, "second") == []
    for mw in (60, 70, 80):
        set_load(tmp_path, mw)
        load(config, "second")
    assert (load_in(tmp_path / "first"), load_in(tmp_path / "second")) == (50, 80)
    assert not (tmp_path / "first" / "store").exists()


def test_a_second_writer_waits_for_the_first(tmp_path):
    config = case(tmp_path, extra='[store]\npath = "shared"')
    load(config, "first")
    waiting = threading.Event()
    with FileLock(tmp_path / "shared" / ".lock"):
        second = threading.Thread(
            target=load, args=(config, "second", lambda text: "Waiting" in text and waiting.set())
        )
        second.start()
        assert waiting.wait(60)
        assert not (tmp_path / "second" / "inputs.json").exists()
    second.join()
    assert load_in(tmp_path / "second") == 50


@pytest.mark.parametrize("out", ["tables/runs/july", "tables/loads/run"])
def test_the_run_s_own_folder_inside_a_source_is_no_input(tmp_path, out):
    config = case(tmp_path)
    first = load(config, out)
    again = load(config, out)
    assert (again.hashes, again.notes) == (first.hashes, [])


def test_only_skip_and_synthetic(tmp_path):
    extra = (
        'skip = ["loads"]\n[[source]]\nkind = "tables"\npath = "other"\nonly = ["loads"]\nsynthetic = true'
    )
    config = case(tmp_path, {"loads": "not, a table"}, extra=extra)
    case(tmp_path / "made", {"loads": "bus,mw\nA,9"})
    shutil.move(tmp_path / "made" / "tables", tmp_path / "other")
    store = load(config)
    assert (load_in(tmp_path / "run"), store.synthetic) == (9, True)
    assert store.files_of("loads") == [str(tmp_path / "other" / "loads.csv")]


def test_a_full_disk_at_any_write_keeps_the_old_inputs(tmp_path, monkeypatch):
    config = case(tmp_path)
    load(config)
    for writes in range(4):  # the rows, the part's summary, the run's needs, its inputs
        set_load(tmp_path, 60 + writes)
        left = iter(range(writes))

        def fsync(_, left=left):
            if next(left, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")

        with monkeypatch.context() as patch, pytest.raises(ReplayError, match="The disk is full"):
            patch.setattr(os, "fsync", fsync)
            load(config)
        assert load_in(tmp_path / "run") == 50
        assert not list((tmp_path / "run").rglob("*draft*"))
    assert load(config).read("loads")["mw"].item() == 63


_KILLED_AT_EACH_STEP = """
import os, shutil, signal, sys
from pathlib import Path
from tests.replay.store.samples import load

config = Path(sys.argv[1])
for step in range(100):
    if (config.parent / "old").exists():
        shutil.copytree(config.parent / "old", config.parent / f"killed{step}")
    if not (child := os.fork()):
        steps = iter(range(step))
        def deadly(call):
            return lambda *a: os.kill(os.getpid(), signal.SIGKILL) if next(steps, None) is None else call(*a)
        os.fsync, os.rename, os.replace = map(deadly, (os.fsync, os.rename, os.replace))
        load(config, f"killed{step}")
        os._exit(0)
    print(status := os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
    if status != -signal.SIGKILL:
        break
"""


@posix_only
@pytest.mark.parametrize("had_inputs", [False, True])
def test_a_kill_at_any_step_leaves_old_inputs_or_none_and_the_next_ingest_finishes(tmp_path, had_inputs):
    config = case(tmp_path)
    old = contents(load(config, "old")) if had_inputs else None
    set_load(tmp_path, 60)
    new = contents(load(config))
    command = [sys.executable, "-c", _KILLED_AT_EACH_STEP, str(config)]
    *killed, last = subprocess.run(
        command, cwd=ROOT, capture_output=True, check=True, timeout=300
    ).stdout.split()
    assert (set(map(int, killed)), int(last)) == ({-signal.SIGKILL}, 0)
    assert len(killed) >= 8  # two steps for each of the part, its summary, the needs and the inputs
    for step in range(len(killed)):
        folder = tmp_path / f"killed{step}"
        assert (contents(Store.open(folder)) if (folder / "inputs.json").exists() else None) == old
        assert contents(load(config, folder.name)) == new
        assert not list(folder.rglob("*draft*"))
