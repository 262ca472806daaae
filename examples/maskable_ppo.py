"""MaskablePPO on the whole task, with the discrete action.

python examples/maskable_ppo.py [STEPS]
adn compare ieee33-storm --policies greedy,runs/maskable/model.zip --seeds 0-19 --out runs/maskable-scores
"""

import sys

from sb3_contrib import MaskablePPO
from stable_baselines3.common.vec_env import VecNormalize

from agents import ADNVecEnv

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 500_000

envs = VecNormalize(ADNVecEnv(256, "ieee33-storm", full_info=False, action="discrete", shortlist=4), gamma=0.97)
model = MaskablePPO(
    "MlpPolicy",
    envs,
    learning_rate=1e-3,
    n_steps=48,
    batch_size=2048,
    n_epochs=2,
    gamma=0.97,
    gae_lambda=0.9,
    seed=10_000,  # the first training seed
)
model.learn(steps)
model.save("runs/maskable/model.zip")  # it remembers the environment's options
envs.save("runs/maskable/vecnormalize.pkl")
