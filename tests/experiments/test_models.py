"""Stored models as policies of a run."""

import json
import shutil
from pathlib import Path

import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import agents.agent
from adn_env import ADNRestorationEnv, InputError, load_case
from baselines.registry import policy_seed
from experiments import Experiment, Run, RunWarning
from experiments.episode import play
from experiments.growth import make_room
from experiments.player import Player
from experiments.preparation import prepare
from experiments.provenance.code import Installation
from experiments.run_folder import first_files, identity
from experiments.worker import Played, Task
from tests.experiments.runs import played, shares, write
from tests.helpers import cost_of

RELEASE = Path(__file__).parents[1] / "release" / "405b5dd"
CASE = load_case(RELEASE / "case")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("project").mkdir()
    model = PPO("MlpPolicy", ADNRestorationEnv(CASE), seed=0, device="cpu")
    model.policy.action_net.weight.data *= 100  # so that its actions depend much on what it sees
    model.save("project/model.zip")
    return tmp_path


def save_statistics(path, mean):
    normaliser = VecNormalize(DummyVecEnv([lambda: ADNRestorationEnv(CASE)]))
    normaliser.obs_rms.mean[:] = mean
    normaliser.obs_rms.var[:] = 1e-2
    normaliser.save(path)


def model_cost(statistics):
    return cost_of(CASE, agents.agent.load_zip(Path("project/model.zip"), CASE, statistics))


def prepared(policy):
    experiment = Experiment.of(CASE, [policy], 0, folder=Path("project"))
    return experiment, prepare(experiment.policies[0], [CASE], 0, Path("run"), Installation())


def test_a_model_is_played_with_the_statistics_that_its_option_names():
    save_statistics("project/stats.pkl", 0.9)
    save_statistics("project/vecnormalize.pkl", -0.9)
    policies = ["model.zip(vecnormalize='stats.pkl')", "model.zip", "model.zip(vecnormalize=false)"]
    rows, _ = played(policies, 0, case=CASE, folder=Path("project"))
    expected = [model_cost(Path("project/stats.pkl")), model_cost(Path("project/vecnormalize.pkl")), model_cost(False)]
    assert len(set(expected)) == 3
    assert [row["cost"] for row in rows] == pytest.approx(expected)


@pytest.mark.parametrize("option", ["'none.pkl'", "3"])
def test_wrong_statistics_are_refused(option):
    with pytest.raises(InputError, match=r"none\.pkl|vecnormalize"):
        prepared(f"model.zip(vecnormalize={option})")


@pytest.mark.parametrize(("recorded", "reason"), [(True, "VecNormalize statistics"), (False, "raw observations")])
def test_rows_are_outdated_when_statistics_appear(recorded, reason):
    experiment, policy = prepared("model.zip")
    for name, text in (first_files(experiment) | {"run.json": json.dumps(identity(experiment))}).items():
        write(Path("run", name), text)
    Run("run").store((0, 0, 0), play(CASE, policy.spec.make(CASE, 0), 0), policy.maker if recorded else None)
    kept = shutil.copytree("run", "kept")
    make_room(Path(kept), experiment, [policy], Installation(), replacing=False)
    assert len(Run(kept).rows()) == 1

    save_statistics("project/vecnormalize.pkl", 0.9)
    experiment, policy = prepared("model.zip")
    with pytest.warns(RunWarning, match=reason):
        make_room(Path("run"), experiment, [policy], Installation(), replacing=False)
    assert Run("run").rows() == []


def test_a_worker_loads_an_agent_once(monkeypatch):
    _, policy = prepared("model.zip")
    expected = [cost_of(CASE, policy.spec.make(CASE, seed), seed) for seed in range(3)]
    loads = []
    load_zip = agents.agent.load_zip
    monkeypatch.setattr(agents.agent, "load_zip", lambda *given, **named: loads.append(1) or load_zip(*given, **named))
    messages = []
    player = Player(policy.packed, Installation(), messages.append)
    for seed in range(3):
        player.answer(Task(CASE, policy.packed, seed, 60))
    assert [message.episode.row["cost"] for message in messages if isinstance(message, Played)] == pytest.approx(
        expected
    )
    assert len(loads) == 1


DRAWING = """
import torch

def make():
    share = torch.rand(1).item()
    return lambda view: view.command(load_share={"1": share})
"""


def test_a_factory_that_is_the_first_to_import_torch_finds_it_seeded():
    write("mine.py", DRAWING)
    rows, _ = played(["mine.py:make"], "0-1", in_a_worker=True)
    generators = [torch.Generator().manual_seed(policy_seed(seed)) for seed in (0, 1)]
    assert shares(rows) == pytest.approx([torch.rand(1, generator=each).item() for each in generators], abs=1e-5)
