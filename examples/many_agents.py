"""PettingZoo: an agent for each crew and one for the grid. It needs the `pettingzoo` extra.

python examples/many_agents.py
"""

import adn_env

env = adn_env.parallel_env(case="ieee33-storm")
observations, infos = env.reset(seed=10_000)
print(env.agents)

cost = 0.0
while env.agents:
    actions = {agent: env.action_space(agent).sample(infos[agent]["action_mask"]) for agent in env.agents}
    observations, rewards, terminations, truncations, infos = env.step(actions)
    cost += infos["grid"]["cost"]
print(f"cost {cost:,.0f}")
