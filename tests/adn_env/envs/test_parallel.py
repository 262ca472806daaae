import numpy as np
import pytest
from pettingzoo.test import parallel_api_test, parallel_seed_test

from adn_env import ADNRestorationEnv, CommandError, parallel_env


@pytest.mark.parametrize(
    "options",
    [{}, {"action": "box"}, {"observation": "dict", "shortlist": 3, "case": "ieee33-hurricane"}, {"case": "ieee33"}],
)
@pytest.mark.filterwarnings("error")
def test_pettingzoos_own_tests_pass(options):
    parallel_api_test(parallel_env(**options), num_cycles=100)
    parallel_seed_test(lambda: parallel_env(**options), num_cycles=10)


def test_the_agents_play_the_episode_of_their_joint_action():
    agents, joint = parallel_env(), ADNRestorationEnv(action="discrete")
    observations, infos = agents.reset(seed=10_000)
    expected, _ = joint.reset(seed=10_000)
    assert agents.agents == ["grid", "crew-1", "crew-2"]
    while agents.agents:
        np.testing.assert_equal(observations["crew-2"], [*expected, 0, 1])
        assert all(observations[agent] in agents.observation_space(agent) for agent in agents.agents)
        masks = [*infos["grid"]["action_mask"], infos["crew-1"]["action_mask"], infos["crew-2"]["action_mask"]]
        np.testing.assert_equal(np.concatenate(masks), joint.action_masks())
        actions = {agent: agents.action_space(agent).sample(infos[agent]["action_mask"]) for agent in agents.agents}
        observations, rewards, ended, _, infos = agents.step(actions)
        expected, reward, terminated, _, _ = joint.step([*actions["grid"], actions["crew-1"], actions["crew-2"]])
        assert set(rewards.values()) == {reward} and set(ended.values()) == {terminated}


@pytest.mark.parametrize(
    ("actions", "cause"), [({"crew-3": 0}, "'crew-3' is no agent"), ({"crew-2": 11}, "agent 'crew-2'.*0 to 10")]
)
def test_a_bad_action_names_its_agent(actions, cause):
    env = parallel_env()
    env.reset(seed=0)
    with pytest.raises(CommandError, match=cause):
        env.step(actions)
