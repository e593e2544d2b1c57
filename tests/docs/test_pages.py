"""The README and the pages on the config and on extending, against the product."""

import re
import shlex
import typing

import pytest
from pydantic import BaseModel
from typer.testing import CliRunner

import flows
from flows.cli.commands import app
from replay.config.settings import Settings
from tests.docs.pages import examples, text
from tests.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
DESCRIBED_ELSEWHERE = {
    "report": "reports",
    "day_ahead": "day-ahead",
    "settlement": "settlement",
    "balancing": "balancing",
    "learn": "learning",
    "schedule": "operations",
    "cluster": "operations",
}


def keys_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield field.alias or name
            yield from keys_in(field.annotation)
    for inner in typing.get_args(annotation):
        yield from keys_in(inner)


@pytest.fixture
def run(tmp_path):
    """Run the starter case by the hour, with more TOML after the config page's first example."""
    flows.init(tmp_path / "case")

    def run(more=""):
        config = tmp_path / "case" / "example.toml"
        config.write_text(examples("docs/config.md", "toml")[0] + more, encoding="utf-8")
        result = flows.run(
            config, out=tmp_path / "run", overrides=["backtest.interval_minutes=60"], report=False
        )
        assert result.ok
        return result

    return run


@pytest.mark.parametrize("section", Settings.model_fields)
def test_every_config_key_is_described(section):
    page = text(f"docs/{DESCRIBED_ELSEWHERE.get(section, 'config')}.md")
    quoted = set(re.findall(r"\w+", " ".join(re.findall("`([^`\n]+)`", page))))
    assert set(keys_in(Settings.model_fields[section].annotation)) <= quoted


def test_the_config_examples_run_and_change_prices(run):
    plain = run().prices["lmp"]
    assert not run("\n".join(examples("docs/config.md", "toml")[1:])).prices["lmp"].equals(plain)


def test_the_own_constraint_holds_coal_back_by_day(run, tmp_path):
    def coal_by_day(result):
        query = "SELECT max(mw) FROM dispatch WHERE unit = 'Riverside' AND hour(time) BETWEEN 12 AND 15"
        return result.sql(query).iloc[0, 0]

    (tmp_path / "case" / "rules.py").write_text(examples("docs/extending.md", "python")[0], encoding="utf-8")
    assert coal_by_day(run()) > 250
    assert coal_by_day(run(examples("docs/extending.md", "toml")[0])) == pytest.approx(250)


def test_the_other_solver_gives_the_same_prices(run):
    fast = run().prices["lmp"].to_numpy()
    assert run(examples("docs/extending.md", "toml")[1]).prices["lmp"].to_numpy() == pytest.approx(fast)


def test_the_lp_file_is_where_the_page_says(run):
    folder = run(examples("docs/extending.md", "toml")[2]).folder
    (name,) = re.findall(r"`(lp/.*?)`", text("docs/extending.md"))
    assert "'Riverside'" in (folder / name).read_text(encoding="utf-8")


def test_the_commands_of_the_readme_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [line for line in examples("README.md", "sh")[1].splitlines() if line.startswith("replay ")]
    for line in lines:
        ended = CliRunner().invoke(app, shlex.split(line, comments=True)[1:])
        assert ended.exit_code == 0
    assert re.search(r"congestion: West-City +-[1-9]", ended.stdout)
    assert (tmp_path / "runs" / "backtest" / "report.html").is_file()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub("```.*?```", "", text(page), flags=re.DOTALL)
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        if anchor:
            headings = re.findall("^#+ (.*)", text(target), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], (
                link
            )


def test_the_readme_and_the_site_list_every_page():
    for page in PAGES[1:]:
        assert f"(docs/{page.name})" in text("README.md").partition("## Docs")[2], page.name
        assert f": {page.name}" in text("mkdocs.yml"), page.name
