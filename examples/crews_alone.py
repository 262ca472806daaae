"""An agent sends the crews, and `greedy` does the rest.

python examples/crews_alone.py [STEPS]
adn compare ieee33-storm --policies greedy,runs/crews/model.zip --seeds 0-19 --out runs/crews-scores
"""

import sys

import gymnasium
from sb3_contrib import MaskablePPO

from agents import Assisted

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 10_000

env = gymnasium.make("adn_env:ADNRestoration-v0", action="discrete", tables=["clock"], shortlist=4)
env = Assisted(env, learn=["crews"], by="greedy", in_turn=True)
model = MaskablePPO("MlpPolicy", env, learning_rate=1e-3, n_steps=min(steps, 1024), gamma=1.0, seed=10_000)
model.learn(steps)
model.save("runs/crews/model.zip")  # it remembers the planner too
