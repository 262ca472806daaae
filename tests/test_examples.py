import runpy
import sys
from pathlib import Path

import pytest

from adn_env import load_case
from agents.agent import load_zip
from tests.helpers import cost_of

EXAMPLES = sorted((Path(__file__).parent.parent / "examples").glob("*.py"))


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.name)
@pytest.mark.filterwarnings("ignore:Path .* does not exist")
def test_each_example_runs_and_what_it_saves_can_be_scored(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name, "64"])
    runpy.run_path(str(script), run_name="__main__")
    models = list(tmp_path.glob("runs/*/model.zip"))
    assert models or "cost" in capsys.readouterr().out
    case = load_case("ieee33-storm", {"time.horizon_min": 60})
    for model in models:
        assert cost_of(case, load_zip(model, case)) > 0
