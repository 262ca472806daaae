import re
import shlex
from pathlib import Path

import pytest
import typer

from adn_env import builtin_cases
from adn_env.case.model import TABLES
from agents import load_settings
from baselines import PLANNERS
from experiments import Experiment
from experiments.benchmark import benchmark
from experiments.cli import app
from experiments.report.tables import as_markdown, ranking_table
from tests.helpers import adn

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for code in blocks(page, "python"):
        exec(code, {"__name__": "__main__"})


def test_the_readmes_first_command_gives_the_stored_row_of_ppo_with_its_intervals(tmp_path):
    arguments = shlex.split(re.search(r"\.venv/bin/adn (.*)", blocks(PAGES[0], "sh")[0])[1])
    printed = adn(*arguments, cwd=tmp_path).stdout
    stored, played = (
        re.search(rf"^ *{label}  +(\d.*?\].*?\])", printed, re.M)[1] for label in ("ppo", r"ppo \(yours\)")
    )
    assert played == stored and "mpc" in printed
    assert (tmp_path / "runs/benchmark/small-1/ieee33-storm.png").exists()


def test_the_readmes_table_is_the_benchmarks():
    (score,) = benchmark(cases=["ieee33-storm"])
    assert as_markdown(ranking_table(score.rows)) in PAGES[0].read_text()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_commands_have_the_options_that_the_pages_give_them(page):
    commands = typer.main.get_command(app).commands
    for name, rest in re.findall(r"(?:^|`|/)adn ([a-z]+)([^`\n]*)", page.read_text(), re.M):
        known = {flag for option in commands[name].params for flag in (*option.opts, *option.secondary_opts)}
        assert set(re.findall(r"(?<= )--[a-z-]+", rest)) <= known, f"adn {name}{rest}"


def test_the_example_files_load(tmp_path):
    (tmp_path / "study.toml").write_text(blocks(ROOT / "docs/evaluation.md", "toml")[0])
    assert len(Experiment.load(tmp_path / "study.toml").variants) == 8
    assert load_settings(ROOT / "agents/weights/ppo.toml").network == "scorer"
    assert load_settings(ROOT / "agents/weights/graph.toml").imitation.teacher.startswith("mpc")


def test_the_reference_is_complete_and_links_lead_somewhere():
    cases, planners = ((ROOT / "docs" / name).read_text() for name in ("cases.md", "planners.md"))
    for table, row_type in TABLES.items():
        row = re.search(rf"`{table}\.csv` \| (.*) \|", cases)
        assert row, f"docs/cases.md has no row for {table}.csv"
        assert row[1].replace("*", "").split(", ") == list(row_type.model_fields)
    assert all(f"`{name}`" in planners for name in PLANNERS)
    assert all(f"pictures/{name}.png" in (ROOT / "docs/gallery.md").read_text() for name in builtin_cases())
    for page in PAGES:
        assert all((page.parent / target).exists() for target in re.findall(r"\]\(([^):#]+)\)", page.read_text()))
