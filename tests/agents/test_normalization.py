import shutil

import pytest
from stable_baselines3 import PPO, SAC
from stable_baselines3.common.vec_env import VecNormalize

from adn_env import ADNRestorationEnv, InputError, load_case
from agents import ADNVecEnv, Agent
from agents.agent import load_zip
from tests.helpers import cost_of

SEED = 100


@pytest.fixture(scope="module")
def case():
    return load_case("ieee33-storm", {"time.horizon_min": 90})


def trained(algorithm, env):
    options = {"n_steps": 16} if algorithm is PPO else {"buffer_size": 100, "learning_starts": 60}
    model = algorithm("MlpPolicy", env, 0.01, policy_kwargs={"net_arch": [8]}, seed=10_000, device="cpu", **options)
    return model.learn(64)


def cost_by_stable_baselines(case, model, scale):
    env = ADNRestorationEnv(case)
    observation, cost, over = env.reset(seed=SEED)[0], 0.0, False
    while not over:
        observation, _, over, _, info = env.step(model.predict(scale(observation), deterministic=True)[0])
        cost += info["cost"]
    return pytest.approx(cost, rel=1e-5)


@pytest.fixture(scope="module", params=[PPO, SAC])
def saved(request, case, tmp_path_factory):
    """A model, the folder that holds it and its statistics, and its costs on scaled and on raw observations."""
    folder = tmp_path_factory.mktemp("saved")
    env = VecNormalize(ADNVecEnv(4, case))
    model = trained(request.param, env)
    model.save(folder / "model.zip")
    env.save(folder / "statistics.pkl")
    scaled = cost_by_stable_baselines(case, model, env.normalize_obs)
    raw = cost_by_stable_baselines(case, model, lambda observation: observation)
    assert scaled.expected != raw
    return model, folder, scaled, raw


@pytest.mark.parametrize(
    ("model_name", "statistics_name"),
    [
        ("model.zip", "vecnormalize.pkl"),
        ("ADNRestoration-v0.zip", "ADNRestoration-v0/vecnormalize.pkl"),
        ("best_model.zip", "ADNRestoration-v0/vecnormalize.pkl"),
        ("rl_model_500_steps.zip", "rl_model_vecnormalize_500_steps.pkl"),
    ],
)
def test_statistics_beside_a_model_are_used(case, saved, tmp_path, model_name, statistics_name):
    _, folder, scaled, _ = saved
    (tmp_path / statistics_name).parent.mkdir(exist_ok=True)
    shutil.copy(folder / "model.zip", tmp_path / model_name)
    shutil.copy(folder / "statistics.pkl", tmp_path / statistics_name)
    assert cost_of(case, load_zip(tmp_path / model_name, case), SEED) == scaled


def test_statistics_may_be_named_attached_or_declined_but_not_forgotten(case, saved):
    model, folder, scaled, raw = saved
    assert cost_of(case, load_zip(folder / "model.zip", case, folder / "statistics.pkl"), SEED) == scaled
    assert cost_of(case, Agent(model, case), SEED) == scaled
    assert cost_of(case, load_zip(folder / "model.zip", case, False), SEED) == raw
    with pytest.raises(InputError, match=r"model\.zip: needs the statistics"):
        load_zip(folder / "model.zip", case)
    with pytest.raises(InputError, match="needs the statistics"):
        Agent(type(model).load(folder / "model.zip"), case)
    with pytest.raises(InputError, match=r"model\.zip: cannot be read as"):
        load_zip(folder / "model.zip", case, folder / "model.zip")


@pytest.mark.parametrize("only_rewards_scaled", [False, True])
def test_a_model_that_saw_raw_observations_gets_them(case, saved, tmp_path, only_rewards_scaled):
    other, folder, *_ = saved
    env = ADNVecEnv(4, case)
    model = trained(type(other), VecNormalize(env, norm_obs=False) if only_rewards_scaled else env)
    model.save(tmp_path / "model.zip")
    raw = cost_by_stable_baselines(case, model, lambda observation: observation)
    assert cost_of(case, load_zip(tmp_path / "model.zip", case), SEED) == raw
    shutil.copy(folder / "statistics.pkl", tmp_path / "vecnormalize.pkl")
    with pytest.warns(UserWarning, match="trained on raw observations"):
        assert cost_of(case, load_zip(tmp_path / "model.zip", case), SEED) == raw
