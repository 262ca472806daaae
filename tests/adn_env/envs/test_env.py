import copy
import json
import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from stable_baselines3.common import env_checker

from adn_env import FEATURES, CommandError, InputError, builtin_cases

ENV_ID = "adn_env:ADNRestoration-v0"


def trajectory(env, n_steps=6):
    rng = np.random.default_rng(0)
    steps = [env.step(rng.uniform(-1, 1, env.action_space.shape)) for _ in range(n_steps)]
    return [(observation.tolist(), reward) for observation, reward, *_ in steps]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", builtin_cases())
def test_every_case_is_a_sound_environment(name):
    env = gymnasium.make(ENV_ID, case=name, render_mode="rgb_array").unwrapped
    check_env(env)
    env_checker.check_env(env)
    env.reset(seed=1)
    env.action_space.seed(1)
    n_steps, over = 0, False
    while not over:
        observation, reward, over, truncated, info = env.step(env.action_space.sample())
        assert observation in env.observation_space and not truncated
        assert -reward * env.coding.reward_scale == pytest.approx(sum(info["cost_parts"].values()))
        n_steps += 1
    assert n_steps == env.case.settings.time.n_steps
    assert json.loads(json.dumps(env.snapshot(), allow_nan=False))["step"] == n_steps


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_the_same_way(duplicate):
    env = gymnasium.make(ENV_ID)
    env.reset(seed=4)
    trajectory(env)
    twin = duplicate(env)
    assert trajectory(twin) == trajectory(env)
    assert twin.reset()[1] == env.reset()[1]


def test_a_seed_is_an_episode_in_any_process():
    script = f"import gymnasium, sys; print(gymnasium.make({ENV_ID!r}).reset(seed=7)[0].tolist())\n"
    script += "assert not {'torch', 'pyomo', 'matplotlib', 'pandas', 'baselines'} & set(sys.modules)"
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    env = gymnasium.make(ENV_ID)
    assert env.reset(seed=7)[0].tolist() == json.loads(printed) != env.reset(seed=8)[0].tolist()
    assert env.reset()[1]["seed"] >= 10_000


def test_reset_can_fix_the_damage():
    env = gymnasium.make(ENV_ID).unwrapped
    observation, _ = env.reset(seed=0, options={"faults": [7, {"kind": "bus", "element": 20}]})
    assert env.view().fault_names == ["line 7", "bus 20"]
    lines = observation[env.observation_slices["lines"]].reshape(-1, len(FEATURES["lines"]))
    assert np.flatnonzero(lines[:, FEATURES["lines"].index("damaged")]).tolist() == [6]
    with pytest.raises(InputError, match="unknown options"):
        env.reset(options={"fault": [7]})


def test_a_bad_action_leaves_the_state_alone():
    env = gymnasium.make(ENV_ID).unwrapped
    env.reset(seed=0)
    twin, shape = copy.deepcopy(env), env.action_space.shape
    for action, cause in ((np.zeros(3), "shape"), (np.full(shape, np.nan), "finite"), (np.full(shape, "a"), "numbers")):
        with pytest.raises(CommandError, match=cause):
            env.step(action)
    assert trajectory(env) == trajectory(twin)


def test_zeros_are_hold_and_corrections_can_be_penalised():
    plain, strict = (gymnasium.make(ENV_ID, projection_penalty=penalty).unwrapped for penalty in (0, 0.5))
    for env in (plain, strict):
        env.reset(seed=0)
    _, held = plain.view().simulate(plain.view().command())
    zeros = np.zeros(plain.action_space.shape)
    assert plain.step(zeros)[4]["cost"] == held["cost"]
    strict.step(zeros)
    _, reward, *_, info = plain.step(zeros + 1)
    assert info["correction_size"] > 0
    assert strict.step(zeros + 1)[1] == pytest.approx(reward - 0.5 * info["correction_size"])


def test_the_picture_shows_faults():
    env, n_red = gymnasium.make(ENV_ID, render_mode="rgb_array"), []
    for faults in ([], [3, 7, 25]):
        env.reset(seed=0, options={"faults": faults})
        n_red.append((env.render() == (213, 94, 0)).all(axis=2).sum())
    assert n_red[1] > n_red[0] + 100
