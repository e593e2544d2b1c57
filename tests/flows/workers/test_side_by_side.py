import socket

import pytest

import flows
from tests.flows.harness import DAYS, WRITING_A_DAY, assert_same_results, case, solved_anew, struck


def test_two_processes_give_the_serial_results_though_one_dies(machine, tmp_path, unbroken):
    config = case(tmp_path, "[cluster]\nretry_seconds = 0", start_of_day="warmup", workers=2)
    killed = machine.fault(WRITING_A_DAY, "kill", after=1)
    run = machine.replay("run", config, "--out", tmp_path / "run", "--no-report")
    assert "4 solved" in run.ends(0)
    assert struck(killed) != run.pid
    assert not machine.offspring(run)
    assert_same_results(tmp_path / "run", unbroken["warmup"])


def test_chained_days_stay_serial_and_the_run_says_so(tmp_path, unbroken, caplog):
    result = flows.run(case(tmp_path, workers=2), out=tmp_path / "run", report=False)
    assert "one at a time" in caplog.text
    assert_same_results(result.folder, unbroken["chained"])


def test_dask_gives_the_serial_results_though_a_worker_dies_and_its_loss_is_told(machine, tmp_path, unbroken):
    with machine.dask(workers=2) as (address, scheduler, workers):
        config = case(tmp_path, f'[cluster]\naddress = "{address}"')

        def start(name, *overrides):
            options = [word for override in overrides for word in ("--set", override)]
            return machine.replay("run", config, "--out", tmp_path / name, "--no-report", *options)

        killed = machine.fault(WRITING_A_DAY, "kill", after=1)
        run = start("warmup", "backtest.start_of_day=warmup")
        assert "4 solved" in run.ends(0)
        assert struck(killed) in [worker.pid for worker in workers]
        assert not machine.offspring(run)
        assert_same_results(tmp_path / "warmup", unbroken["warmup"])

        start("chained").ends(0)
        assert_same_results(tmp_path / "chained", unbroken["chained"])

        hold = machine.fault(WRITING_A_DAY, "hold", after=1)
        run = start("lost")
        struck(hold)
        scheduler.kill()
        assert f"The Dask scheduler at {address} was lost" in run.ends(1)
    resumed = flows.run(config, out=tmp_path / "lost", overrides=["cluster.address=null"], report=False)
    assert solved_anew(resumed) == DAYS[1:]
    assert_same_results(resumed.folder, unbroken["chained"])


def test_a_scheduler_without_workers_does_not_hang_the_run(machine, tmp_path):
    with machine.dask(workers=0) as (address, scheduler, _):
        scheduler.says("Scheduler at")
        config = case(tmp_path, f'[cluster]\naddress = "{address}"\nwait_seconds = 4')
        assert "has had no worker for 4 s" in machine.replay("run", config).ends(1)


@pytest.mark.parametrize("scheme", ["tcp", "tpc"])
def test_a_wrong_address_is_bad_config(machine, tmp_path, scheme):
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"{scheme}://127.0.0.1:{deaf.getsockname()[1]}"
        config = case(tmp_path, f'[cluster]\naddress = "{address}"\nwait_seconds = 1')
        assert "no Dask scheduler can be reached" in machine.replay("run", config).ends(2)
