"""The observation as named tables: as a graph, and for `MultiInputPolicy`.

python examples/dict_observation.py [STEPS]
"""

import sys

import gymnasium
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from adn_env import FEATURES
from agents import ADNVecEnv

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 50_000

env = gymnasium.make("adn_env:ADNRestoration-v0", observation="dict", forecast_steps=12)
observation, _ = env.reset(seed=10_000)
for name, table in observation.items():
    print(name, table.shape)

# What `torch_geometric.data.Data` takes. Each line is there once, from its `from_bus` to its `to_bus`.
graph = {
    "x": torch.from_numpy(observation["buses"]),
    "edge_index": torch.from_numpy(observation["edge_index"]),
    "edge_attr": torch.from_numpy(observation["lines"]),
}
is_closed = graph["edge_attr"][:, FEATURES["lines"].index("closed")] > 0
print("closed lines:", graph["edge_index"][:, is_closed].T.tolist())

# The edge index is the same in every step, so VecNormalize turns it into zeros, which do an MLP no harm.
envs = VecNormalize(ADNVecEnv(16, observation="dict"))
PPO("MultiInputPolicy", envs, n_steps=48, seed=10_000).learn(steps).save("runs/dict/model.zip")
envs.save("runs/dict/vecnormalize.pkl")
