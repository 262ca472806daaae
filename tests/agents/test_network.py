import collections
import itertools
from functools import partial

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv

from adn_env import ADNRestorationEnv, Simulation, load_case
from adn_env.envs.coding import Coding
from agents import ADNVecEnv, GraphPolicy
from agents.agent import GRAPH_FILE, load_agent, load_policy
from agents.choices import Configuration
from agents.features import FeatureMaker
from baselines import Hold
from tests.helpers import cost_of, line, load, tiny, with_crews


@pytest.mark.parametrize("reference", [DummyVecEnv, partial(SubprocVecEnv, start_method="spawn")])
def test_the_vec_env_plays_what_stable_baselines_own_do(reference):
    options = {"case": "ieee33-storm", "overrides": {"time.horizon_min": 45}}
    ours, theirs = ADNVecEnv(2, **options), reference([partial(ADNRestorationEnv, **options)] * 2)
    for envs in (ours, theirs):
        envs.seed(5)
    np.testing.assert_equal(ours.reset(), theirs.reset())
    for actions in np.random.default_rng(0).uniform(-1, 1, (7, 2, *ours.action_space.shape)):
        (*own, own_infos), (*others, other_infos) = ours.step(actions), theirs.step(actions)
        for one, other in zip(own, others, strict=True):
            np.testing.assert_allclose(one, other, rtol=1e-6)
        np.testing.assert_equal(
            [{key: info[key] for key in info if key != "episode"} for info in own_infos], list(other_infos)
        )
    theirs.close()


def test_configurations_are_drawn_with_their_stated_probability():
    ends = [(0, 1), (1, 2), (2, 3), (0, 2), (1, 3)]
    case = tiny([line(*pair, normally_open=at > 2, switch="remote" if at else "none") for at, pair in enumerate(ends)])
    coding, count = Coding(case), 4000
    inputs = FeatureMaker(case, coding)(np.tile(coding.observation(Simulation(case).state), (count, 1)))
    log_weights = torch.tensor([0.0, 1.0, -0.5, 0.3, -1.0])
    choice = Configuration(log_weights.expand(count, -1), inputs.loops, inputs.operable)
    trees = [pair for pair in itertools.combinations(range(1, 5), 2) if pair != (1, 3)]  # with line 0, that is a loop
    weights = {tree: log_weights[list(tree)].sum().exp().item() for tree in trees}
    torch.manual_seed(0)
    entries = choice.draw(False)
    drawn = [tuple(np.flatnonzero(row > 0).tolist()) for row in entries]
    expected = np.array([weights[tree] for tree in drawn]) / sum(weights.values())
    log_prob, entropy = choice.log_prob_and_entropy(torch.from_numpy(entries))
    np.testing.assert_allclose(log_prob.exp(), expected, rtol=1e-4)
    np.testing.assert_allclose(
        [collections.Counter(drawn)[tree] / count for tree in drawn[:50]], expected[:50], atol=0.025
    )
    assert entropy[0] == pytest.approx(-np.log(expected).mean(), abs=0.03)
    assert tuple(np.flatnonzero(choice.draw(True)[0] > 0)) == max(weights, key=weights.get)


def test_savings_see_faults_in_series_and_dead_zones():
    lines = [line(0, 1), line(1, 2, switch="none"), line(2, 3)]
    case = tiny(lines, loads=[load(1, 100), load(3, 300)], **with_crews(4, {"1-2": 60, "2-3": 60}))
    coding = Coding(case)
    savings = FeatureMaker(case, coding)(coding.observation(Simulation(case).state)[None]).savings
    np.testing.assert_allclose(savings[0, :, :2, 0], [[0.25, 1], [1, 0]], atol=1e-6)


@pytest.mark.parametrize("name", ["ieee33-storm", "tpc84-storm", "rural59-mobile", "ieee33-schedule", "ieee33"])
def test_one_set_of_weights_runs_anywhere_on_tensors_and_arrays_alike(name):
    env = ADNRestorationEnv(name)
    network, observation = load_policy(GRAPH_FILE, env.case).network, env.reset(seed=100)[0]
    for _ in range(min(6, env.case.settings.time.n_steps)):
        (summary, choices), (tensor, others) = network(observation[None]), network(torch.from_numpy(observation[None]))
        np.testing.assert_allclose(summary, tensor.detach(), atol=1e-3)
        for part, choice in choices.items():
            field = "log_weights" if part == "switches" else "logits"
            np.testing.assert_allclose(getattr(choice, field), getattr(others[part], field).detach(), atol=1e-2)
        observation, *_, info = env.step(network.act(observation[None])[0])
        assert info["corrections"]["loop"] == info["corrections"]["fault"] == 0


def test_the_graph_agent_is_small_and_halves_the_cost_of_holding():
    case = load_case("ieee33-storm")
    agent = load_agent(GRAPH_FILE, case)
    assert GRAPH_FILE.stat().st_size < 5e6
    assert sum(cost_of(case, agent, seed) for seed in range(100, 110)) < 0.5 * sum(
        cost_of(case, Hold(), seed) for seed in range(100, 110)
    )


def test_the_graph_policy_works_in_plain_ppo(tmp_path):
    env = ADNVecEnv(2, "tpc84-storm")
    model = PPO(
        GraphPolicy, env, n_steps=8, batch_size=16, n_epochs=2, policy_kwargs={"case": env.case}, seed=0, device="cpu"
    )
    model.learn(16).save(tmp_path / "model")
    observations = env.reset()
    np.testing.assert_array_equal(
        *(each.predict(observations, deterministic=True)[0] for each in (model, PPO.load(tmp_path / "model")))
    )


def test_the_graph_policy_takes_the_optimiser_that_it_is_given():
    env = ADNVecEnv(2, "ieee33-storm")
    design = {"case": env.case, "optimizer_class": torch.optim.SGD, "optimizer_kwargs": {"momentum": 0.7}}
    model = PPO(GraphPolicy, env, n_steps=4, batch_size=8, policy_kwargs=design, device="cpu").learn(8)
    assert type(model.policy.optimizer) is torch.optim.SGD
    assert model.policy.optimizer.defaults["momentum"] == 0.7
    with pytest.warns(UserWarning, match="does not use net_arch"):
        PPO(GraphPolicy, env, policy_kwargs={"case": env.case, "net_arch": [256]}, device="cpu")
