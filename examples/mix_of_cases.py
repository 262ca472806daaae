"""One MLP for several feeders: each episode draws a case, and all are padded to the same spaces.

python examples/mix_of_cases.py [STEPS]
adn compare ieee33-storm --policies greedy,runs/mix/model.zip --seeds 0-19 --out runs/mix-scores
"""

import sys

from sb3_contrib import MaskablePPO

from adn_env import MixedEnv, random_feeder

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 50_000

cases = ["ieee33-storm", random_feeder(seed=0, n_buses=25), random_feeder(seed=1, n_buses=40)]
env = MixedEnv(cases, action="discrete", shortlist=4)
model = MaskablePPO("MlpPolicy", env, n_steps=min(steps, 2048), gamma=0.97, seed=10_000)
model.learn(steps)
model.save("runs/mix/model.zip")  # it plays any case that is no larger than those
