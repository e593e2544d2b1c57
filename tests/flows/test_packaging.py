"""The product as it is installed. Its dependencies are taken from the tests' own environment."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from contextlib import closing
from zipfile import ZipFile

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from tests.flows.harness import IN_THE_WAY, NOT_OURS, PATIENCE, Machine, write
from tests.support import ROOT

PACKAGES = ["replay", "connectors", "reports", "flows"]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
OFFLINE = ["--no-deps", "--no-index", "--no-build-isolation", "--no-cache-dir"]


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    folder = tmp_path_factory.mktemp("source")
    for name in PACKAGES:
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    for name in ("pyproject.toml", "README.md", ".gitignore", "_market_replay.py"):
        shutil.copy(ROOT / name, folder)
    return folder


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    """Where a built wheel is installed."""
    with closing(Machine(tmp_path_factory.mktemp("wheel"))) as machine:
        machine.start("pip", "wheel", *OFFLINE, source).ends(0)
        (built,) = machine.folder.glob("*.whl")
        with ZipFile(built) as archive:
            assert {name for name in archive.namelist() if ".dist-info/" not in name} == shipped(source)
        return install(machine, built)


@pytest.fixture(params=["wheel", "checkout"])
def python(request, tmp_path):
    """Run a script in a folder of the user's, with market-replay further down the path."""
    home = request.getfixturevalue("wheel") if request.param == "wheel" else ROOT

    def run(script, files):
        write(tmp_path, {"script.py": script, **files})
        return started([sys.executable, "script.py"], tmp_path, home)

    return run


def started(command, folder, *path):
    env = {**os.environ, "PYTHONPATH": os.pathsep.join(map(str, path)), "PYTHONDONTWRITEBYTECODE": ""}
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True, timeout=PATIENCE)


def shipped(folder):
    files = [*folder.glob("*.py"), *(file for name in PACKAGES for file in (folder / name).rglob("*"))]
    return {file.relative_to(folder).as_posix() for file in files if file.is_file()}


def install(machine, what):
    target = machine.folder / "installed"
    machine.start("pip", "install", *OFFLINE, "--no-compile", "--target", target, what).ends(0)
    assert (target / "bin" / "replay").exists()
    return target


def test_the_wheels_demo_and_its_workers_run_among_the_users_packages(wheel, tmp_path):
    write(tmp_path, IN_THE_WAY)
    keys = ["end=2024-07-02", "interval_minutes=60", "start_of_day=warmup", "workers=2"]
    command = [wheel / "bin" / "replay", "demo", *(f"--set=backtest.{key}" for key in keys)]
    ended = started(command, tmp_path, tmp_path, wheel)
    assert (ended.returncode, "synthetic" in ended.stdout.lower()) == (0, True), ended.stderr
    run = tmp_path / "runs" / "demo"
    assert json.loads((run / "run.json").read_text())["config_file"].startswith(str(wheel.resolve()))
    assert json.loads((run / "metrics.json").read_text())["lmp"]["n"] > 48 * 100
    assert (run / "report.html").exists()


@pytest.mark.parametrize(
    ("script", "files"),
    [
        ("from _market_replay import main; main()", IN_THE_WAY),
        ("from _market_replay import main; main()", ["flows.py", "replay/__init__.py"]),
        ("from _market_replay import main; main()", ["flows/cli.py", "replay/errors.py"]),
        ("from flows.cli import main; main()", ["flows/etl.py", "replay.py"]),  # an earlier install's script
        ("import runpy; runpy.run_module('flows', run_name='__main__')", ["flows/cli.py", "replay.py"]),
    ],
)
def test_the_command_starts_whatever_is_on_the_path(python, script, files):
    ended = python(f"import sys; sys.argv[1:] = ['--version']\n{script}", dict.fromkeys(files, NOT_OURS))
    assert ended.stdout.startswith("market-replay "), ended.stderr


def test_the_users_folders_without_an_init_are_not_hidden(python):
    modules = [*(f"{name}.etl" for name in PACKAGES), "flows.backtest", "connectors.interface"]
    files = {f"{name.replace('.', '/')}.py": "print(__name__)" for name in modules}
    ended = python(f"import {', '.join(modules)}", files)
    assert ended.stdout.split() == modules, ended.stderr


def test_a_script_uses_its_own_modules_and_ours_together(python):
    files = {"flows/etl.py": "CASE = 'case'", "reports/etl.py": "", "flows/api.py": NOT_OURS}
    ended = python("import flows.etl; print(flows.init(flows.etl.CASE)); import reports.etl", files)
    assert (ended.returncode, "backtest.toml" in ended.stdout) == (0, True), ended.stderr


@pytest.mark.parametrize(
    ("file", "script"),
    [
        ("replay.py", "import flows; flows.run"),
        ("replay.py", "from connectors import Source"),
        ("reports/__init__.py", "from flows import run"),
        ("connectors/__init__.py", "import connectors, flows.prefect_flow"),
        ("flows/backtest.py", "import flows.backtest; flows.run"),
    ],
)
def test_a_module_that_hides_one_of_ours_is_named_with_the_remedy(python, tmp_path, file, script):
    message = python(script, {file: ""}).stderr.splitlines()[-1]
    assert message.startswith(f"ImportError: {tmp_path.resolve() / file} hides market-replay's")
    assert "Rename it" in message


@pytest.mark.skipif(not shutil.which("git"), reason="git is not on PATH")
def test_an_install_from_git_holds_the_same_files(machine, source):
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"]
    for command in (["init"], ["add", "."], ["commit", "--no-verify", "-m", "All"]):
        subprocess.run([*git, *command], cwd=source, check=True, capture_output=True)
    assert shipped(install(machine, f"git+{source.as_uri()}")) == shipped(source)


def pins():
    lines = (ROOT / "constraints.txt").read_text(encoding="utf-8").splitlines()
    pairs = (line.split("==") for line in lines if not line.startswith("#"))
    return {canonicalize_name(name): version for name, version in pairs}


def test_constraints_pin_a_version_that_each_requirement_allows():
    pinned = pins()
    extras = [text for extra in PROJECT["optional-dependencies"].values() for text in extra]
    for needed in map(Requirement, [*PROJECT["dependencies"], *extras]):
        assert pinned[canonicalize_name(needed.name)] in needed.specifier, needed


@pytest.mark.parametrize(
    "broken",
    ["duckdb 1.2.0", "typer 0.15.1", "typer 0.20.1", "powerio 0.11.0", "scipy 1.13.0", "numpy 2.0.0"],
)
def test_no_version_that_is_known_to_fail_is_allowed(broken):
    """Each breaks the report, the help, a reader or a rule. `make lowest` tries the bounds."""
    name, version = broken.split()
    (needed,) = (each for each in map(Requirement, PROJECT["dependencies"]) if each.name == name)
    assert version not in needed.specifier
