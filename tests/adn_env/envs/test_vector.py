import time

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode

from adn_env import ADNRestorationVectorEnv, Simulation
from adn_env.envs import stepping
from adn_env.envs.coding import Coding
from adn_env.sim import simulation

ENV_ID = "adn_env:ADNRestoration-v0"
SHORT = {"case": "tpc84-storm", "overrides": {"time.horizon_min": 60}}


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("num_threads", [1, 3])
@pytest.mark.parametrize("limit", [{}, {"max_episode_steps": 3}, {"max_episode_steps": 4}, {"max_episode_steps": 9}])
def test_the_batch_plays_what_single_environments_do(mode, num_threads, limit):
    native = gymnasium.make_vec(ENV_ID, 5, num_threads=num_threads, autoreset_mode=mode, **SHORT, **limit)
    looped = gymnasium.make_vec(ENV_ID, 5, "sync", {"autoreset_mode": mode}, **SHORT, **limit)
    assert isinstance(native, ADNRestorationVectorEnv)
    np.testing.assert_equal(native.reset(seed=3), looped.reset(seed=3))
    native.action_space.seed(0)
    for _ in range(11):
        actions = native.action_space.sample()
        ours, theirs = native.step(actions), looped.step(actions)
        if "final_obs" in theirs[4]:
            np.testing.assert_equal(list(ours[4].pop("final_obs")), list(theirs[4].pop("final_obs")))
        np.testing.assert_equal(ours, theirs)
    native.close()


def test_the_batch_plays_hurricanes_as_single_environments_do():
    case = {"case": "ieee33-hurricane", "overrides": {"time.horizon_min": 300}}
    native, looped = gymnasium.make_vec(ENV_ID, 3, **case), gymnasium.make_vec(ENV_ID, 3, "sync", **case)
    np.testing.assert_equal(native.reset(seed=10_000), looped.reset(seed=10_000))
    native.action_space.seed(0)
    for _ in range(45):
        actions = 0.501 * native.action_space.sample()  # few orders, so that patrols end
        np.testing.assert_equal(native.step(actions), looped.step(actions))


def test_with_autoreset_off_only_the_masked_environments_reset():
    envs = gymnasium.make_vec(ENV_ID, 2, autoreset_mode=AutoresetMode.DISABLED, **SHORT)
    envs.reset(seed=0)
    for _ in range(4):
        last, *_ = envs.step(np.zeros(envs.action_space.shape))
    fresh, _ = envs.reset(options={"reset_mask": np.array([True, False])})
    assert (fresh == last).all(axis=1).tolist() == [False, True]
    with pytest.raises(gymnasium.error.ResetNeeded):
        envs.step(np.zeros(envs.action_space.shape))


def test_highs_takes_over_when_the_compiled_simplex_gives_up(monkeypatch):
    single = Simulation("ieee33-storm", 5)
    action = np.random.default_rng(0).uniform(-1, 1, Coding(single.case).action_shape)
    expected = single.step(Coding(single.case).command(single.state, action))
    monkeypatch.setattr(stepping, "goes_by_feeders", lambda _: True)  # leaves every projection to a Simulation
    monkeypatch.setattr(simulation, "project", lambda *_: False)
    envs = gymnasium.make_vec(ENV_ID, 1)
    envs.reset(seed=5)
    info = envs.step(action[None])[4]
    assert (expected["used_highs"], info["used_highs"][0]) == (0, 1)
    assert info["cost"][0] == pytest.approx(expected["cost"], rel=1e-4)


def test_threads_that_come_late_or_linger_change_no_result():
    alone, shared = (ADNRestorationVectorEnv(12, num_threads=num_threads, **SHORT) for num_threads in (1, 4))
    np.testing.assert_equal(alone.reset(seed=10_000), shared.reset(seed=10_000))
    actions = np.random.default_rng(0).uniform(-1, 1, (200, *alone.action_space.shape))
    results = []
    for step, action in enumerate(actions):
        results.append(shared.step(action))
        if step % 7 == 0:
            time.sleep(0.005)  # the helpers give up, and must be woken
        if step == 100:
            shared.close_extras()
    np.testing.assert_equal(results, [alone.step(action) for action in actions])
