import re
import shlex
from pathlib import Path

import pytest

from adn_env.case.model import TABLES
from agents import load_settings
from baselines import PLANNERS
from experiments import Experiment
from tests.helpers import adn

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.S)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for code in blocks(page, "python"):
        exec(code, {"__name__": "__main__"})


def test_the_readmes_first_command_leaves_a_table_and_a_plot(tmp_path):
    arguments = shlex.split(re.search(r"\.venv/bin/adn (.*)", blocks(PAGES[0], "sh")[0])[1])
    assert {"ppo", "mpc"} <= set(adn(*arguments, cwd=tmp_path).stdout.split())
    folder = tmp_path / arguments[-1]
    assert "true" not in [row.split(",")[4] for row in (folder / "episodes.csv").read_text().splitlines()]
    assert (folder / "ranking.png").exists()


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
    for page in PAGES:
        assert all((page.parent / target).exists() for target in re.findall(r"\]\(([^):#]+)\)", page.read_text()))
