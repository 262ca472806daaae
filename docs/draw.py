"""Draw the manual's pictures of networks again: python docs/draw.py"""

from pathlib import Path

from PIL import Image

from adn_env import Simulation, builtin_cases
from adn_env.planning import play_steps, render_rgb
from baselines import make_planner
from experiments.report.animation import animation, in_few_colours

FOLDER = Path(__file__).with_name("pictures")
SEED = 100
SHOWN_STEP = 4
ANIMATED_STEPS = 30


def snapshots(name, policy, n_steps):
    simulation = Simulation(name, SEED)
    steps = play_steps(simulation, make_planner(policy, simulation.case, SEED))
    return simulation.case, [simulation.snapshot() for _ in zip(range(n_steps), steps, strict=False)]


FOLDER.mkdir(exist_ok=True)
for name in builtin_cases():
    case, played = snapshots(name, "greedy", SHOWN_STEP)
    in_few_colours(Image.fromarray(render_rgb(case, played[-1]))).save(FOLDER / f"{name}.png", optimize=True)
    if name == "tpc84-storm":
        in_few_colours(Image.fromarray(render_rgb(case, played[-1], "one-line"))).save(FOLDER / "one-line.png")
(FOLDER / "storm.gif").write_bytes(animation(*snapshots("ieee33-storm", "mpc", ANIMATED_STEPS)))
