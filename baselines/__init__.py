"""Rules and optimisation planners. Each is a Policy, made anew for each episode."""

from baselines.misocp import Dynamic, Multistep, Robust, Static
from baselines.mpc import Mpc, Mtss, Stss
from baselines.registry import PLANNERS, make_planner
from baselines.rolling import Rolling
from baselines.rules import Greedy, Hold, Random

__all__ = [
    "PLANNERS",
    "Dynamic",
    "Greedy",
    "Hold",
    "Mpc",
    "Mtss",
    "Multistep",
    "Random",
    "Robust",
    "Rolling",
    "Static",
    "Stss",
    "make_planner",
]
