"""What a command imports. The time itself is measured in benchmarks/."""

import subprocess
import sys

import pytest

import flows

UNUSED = {"prefect", "distributed", "httpx", "rich", "pyomo.environ"}


def imported(process):
    """The modules, and the packages above them: Python's list lacks those that `import_module` asks for."""
    lines = process.ends(0).splitlines()
    names = [line.rpartition("| ")[2].strip() for line in lines if line.startswith("import time:")]
    return {name.rsplit(".", cut)[0] for name in names for cut in range(4)}


@pytest.mark.parametrize("command", [["--help"], ["run", "--help"]])
def test_help_imports_no_heavy_library(machine, command):
    modules = imported(machine.replay(*command, env={"PYTHONPROFILEIMPORTTIME": "1"}))
    assert "typer" in modules
    assert not {"pandas", "numpy", "pyomo", "duckdb", "matplotlib", *UNUSED} & modules


def test_a_plain_run_starts_nothing_and_imports_only_what_it_uses(machine, tmp_path):
    flows.init(tmp_path)
    command = ["run", tmp_path / "backtest.toml", "--no-report", "--set", "backtest.interval_minutes=60"]
    run = machine.replay(*command, env={"PYTHONPROFILEIMPORTTIME": "1"})
    modules = imported(run)
    assert {"pyomo.core", "pandapower.pypower.makeBdc"} <= modules
    assert not UNUSED & modules
    assert not machine.offspring(run)
    again = imported(machine.replay(*command, env={"PYTHONPROFILEIMPORTTIME": "1"}))
    assert not {"pyomo", "pandapower", "matplotlib"} & again


def test_the_libraries_that_a_run_used_are_whole_for_the_script_that_goes_on(tmp_path):
    script = """
import flows
flows.init(".")
assert flows.run("backtest.toml", overrides=["backtest.interval_minutes=60"], report=False).ok
import pandapower.pypower.makeBdc, scipy.stats
print(pandapower.create_bus(pandapower.create_empty_network(), 110), scipy.stats.norm.cdf(0))
print(pandapower.pypower.idx_brch.BR_X)
"""
    printed = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert printed.stdout.split() == ["0", "0.5", "3"], printed.stderr
