"""Training with the environment's options, and scoring what comes of it."""

import csv

import numpy as np
import pytest
import torch

from adn_env import ADNRestorationEnv, InputError, load_case, random_feeder, save_case
from agents import load_agent, load_settings, train
from agents.algorithms import new_models
from agents.normalization import restore_scaling
from tests.agents.test_training import stopping_after
from tests.helpers import adn, cost_of, line, load, store, tiny, with_crews

QUICK = {"num_envs": 8, "validation_episodes": 1, "validate_every_steps": 256, "options": {"n_steps": 16}}


def two_jobs(n_loads=1):
    """The further job brings back far more load, and the tie and the store some more."""
    lines = [line(0, 1), line(0, 2), line(2, 3), line(0, 4), line(0, 4, normally_open=True) | {"id": "tie"}]
    tables = with_crews(5, {"0-1": 100, "2-3": 100})
    tables["faults"].append({"element": "0-4"})
    loads = [load(1, 100), load(4, 200), *(load(3, 900 / n_loads) | {"id": f"3-{each}"} for each in range(n_loads))]
    return tiny(lines, steps=6, loads=loads, storage=[store("s", 1, 100)], **tables)


@pytest.mark.parametrize(
    "options",
    [
        {"algo": "maskable-ppo", "shortlist": 0},
        {"algo": "maskable-ppo", "observation": "dict", "reward": "energy_restored"},
        {"algo": "maskable-ppo", "learn": ["crews"]},
        {"algo": "ppo", "learn": ["switches", "storage"], "by": "hold", "observation": "dict"},
        {"algo": "ppo", "action": "discrete", "tables": ["clock", "job_facts"]},
        {"algo": "sac", "observation": "dict", "width": 16, "options": {"learning_starts": 400, "batch_size": 16}},
    ],
)
def test_a_stored_agent_costs_what_its_validation_did(options, tmp_path):
    case = two_jobs()
    curve = train(case, tmp_path, load_settings(steps=512, **QUICK | options))
    assert cost_of(case, load_agent(tmp_path, case), 100) == pytest.approx(min(row["validation_cost"] for row in curve))


def test_maskable_ppo_learns_the_best_play(tmp_path):
    """Bus 3 is dark for 3 hours, and bus 1 for 5 less the hour that its store lasts."""
    case = two_jobs()
    curve = train(case, tmp_path, load_settings(algo="maskable-ppo", shortlist=0, steps=4096, **QUICK))
    assert curve[-1]["validation_cost"] == pytest.approx(3 * 900 + 4 * 100, abs=1)

    env = ADNRestorationEnv(case, action="discrete")
    observation, _ = env.reset(seed=0)
    chances = []
    for name in ("untrained.npz", "checkpoint.pt"):
        agent = load_agent(tmp_path / "untrained.npz", case)
        if name == "checkpoint.pt":
            checkpoint = torch.load(tmp_path / name)
            agent.policy.load_state_dict(checkpoint["parameters"]["policy"])
            restore_scaling(agent.statistics, checkpoint["scaling"])
        seen = torch.from_numpy(agent.statistics.normalize_obs(observation[None]))
        crew = agent.policy.get_distribution(seen, env.action_masks()).distributions[-1]
        chances.append(crew.probs[0, 1 + env.view().fault("line 2-3").slot].item())
    assert chances[0] < 0.6 and chances[1] > 0.9


@pytest.mark.parametrize(
    "options",
    [{"algo": "maskable-ppo"}, {"network": "graph", "options": {}, "num_envs": 4, "validate_every_steps": 240}],
)
def test_a_resumed_mix_equals_an_unbroken_one_and_plays_a_new_case(options, tmp_path):
    cases = [two_jobs(), two_jobs(n_loads=3)]
    settings = load_settings(steps=768, **QUICK | options)
    train(cases, tmp_path / "whole", settings)
    with pytest.raises(KeyboardInterrupt):
        train(cases, tmp_path / "broken", settings, track=stopping_after(1))
    assert train(cases, tmp_path / "broken", settings)[-1]["steps"] >= 768
    whole, broken = (torch.load(tmp_path / name / "checkpoint.pt") for name in ("whole", "broken"))
    torch.testing.assert_close(whole["parameters"]["policy"], broken["parameters"]["policy"], rtol=0, atol=0)
    unseen = two_jobs(n_loads=2)
    assert cost_of(unseen, load_agent(tmp_path / "whole", unseen)) > 0
    with pytest.raises(InputError, match="differs in case"):
        train(cases[:1], tmp_path / "whole", settings)


def test_the_graph_networks_of_a_mix_learn_together():
    first, second = new_models([two_jobs(), random_feeder(1, 20)], load_settings(num_envs=4))
    before = torch.nn.utils.parameters_to_vector(first.policy.parameters()).clone()
    second.get_env().seed(10_000)
    second.learn(1)
    assert not torch.equal(before, torch.nn.utils.parameters_to_vector(first.policy.parameters()))


def test_an_mlp_says_why_a_case_does_not_fit(tmp_path):
    train([two_jobs(), two_jobs(n_loads=2)], tmp_path, load_settings(algo="maskable-ppo", steps=0, **QUICK))
    with pytest.raises(InputError, match=r"agent\.npz: pad_to: the case has 33 buses, and there is room for 5"):
        load_agent(tmp_path, load_case("ieee33-storm"))


def test_the_commands_train_and_score_an_assisted_agent(tmp_path):
    save_case(two_jobs(), tmp_path / "mine")
    (tmp_path / "own.py").write_text("def reward(report):\n    return -report['unserved_kwh']\n")
    (tmp_path / "quick.toml").write_text("num_envs = 2\nvalidation_episodes = 1\n[options]\nn_steps = 16\n")
    options = ["--algo", "maskable-ppo", "--learn", "crews", "--reward", "own.py:reward", "--settings", "quick.toml"]
    adn("train", "mine", *options, "--steps", 64, "--out", "agent", cwd=tmp_path)
    adn("compare", "mine", "--policies", "agent,agent(by=hold)", "--seeds", "100-101", "--out", "run", cwd=tmp_path)
    curve, episodes = (
        list(csv.DictReader((tmp_path / name).read_text().splitlines()))
        for name in ("agent/curve.csv", "run/episodes.csv")
    )
    costs = np.array([float(row["cost"]) for row in episodes]).reshape(2, 2)
    assert costs[0] == pytest.approx(min(float(row["validation_cost"]) for row in curve))
    assert (costs[1] > costs[0]).all()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"algo": "maskable-ppo", "action": "box", "shortlist": 0}, "needs action = 'discrete'"),
        ({"algo": "sac", "action": "discrete"}, "SAC needs action = 'box'"),
        ({"observation": "dict", "network": "graph"}, "need the default observation"),
        ({"by": "mpc"}, "need learn"),
        ({"learn": ["crew"]}, "did you mean 'crews'"),
        ({"reward": "absent.py:f"}, "absent.py fails to load"),
        ({"reward": "area"}, "reward: expected a function"),
    ],
)
def test_bad_settings_are_named_before_a_folder_is_made(options, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        train(two_jobs(), tmp_path / "run", load_settings(**options))
    assert not (tmp_path / "run").exists()
