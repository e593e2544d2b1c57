"""The pages on commands, Python and operations, against the product."""

import re
import shlex

import typer

import flows
from flows.cli.commands import app
from replay.config.loading import load_config
from replay.config.operations import Cluster, Download, Schedule
from tests.flows.harness import case
from tests.support import ROOT

PAGES = {
    name: (ROOT / "docs" / f"{name}.md").read_text(encoding="utf-8")
    for name in ("commands", "python", "operations")
}


def examples(page, language):
    found = re.findall(f"```{language}\n(.*?)```", PAGES[page], re.DOTALL)
    assert found
    return found


def test_the_python_examples_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for example in examples("python", "python"):
        exec(example, names)
    assert names["why"].node == "City"


def test_the_commands_example_runs(replay):
    for line in "".join(examples("commands", "sh")).splitlines():
        assert replay(*shlex.split(line)[1:]).out


def test_the_config_examples_are_valid(tmp_path):
    settings = load_config(case(tmp_path, "\n".join(examples("operations", "toml")))).settings
    assert settings.schedule.download
    assert settings.cluster.address


def test_every_command_option_function_and_key_is_described():
    commands = dict(typer.main.get_command(app).commands)
    commands["download miso"] = commands.pop("download").commands["miso"]
    options = {name for command in commands.values() for each in command.params for name in each.opts}
    assert [name for name in commands if f"`replay {name}" not in PAGES["commands"]] == []
    assert [name for name in options if name.startswith("-") and name not in PAGES["commands"]] == []
    assert [name for name in flows.__all__ if f"`{name}" not in PAGES["python"]] == []
    keys = [key for section in (Schedule, Download, Cluster) for key in section.model_fields]
    assert [key for key in keys if f"`{key}`" not in PAGES["operations"]] == []
