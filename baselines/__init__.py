"""Rules and optimisation planners. Each is a Policy, made anew for each episode."""

from baselines.misocp import Dynamic, Multistep, Robust, Static
from baselines.mpc import Mpc, Mtss, Stss
from baselines.oracle import Oracle
from baselines.reconfiguration import Reconfiguration, reconfigure
from baselines.registry import PLANNERS, make_planner
from baselines.rolling import Rolling
from baselines.rollout import Rollout
from baselines.rules import Greedy, Hold, Random

__all__ = [
    "PLANNERS",
    "Dynamic",
    "Greedy",
    "Hold",
    "Mpc",
    "Mtss",
    "Multistep",
    "Oracle",
    "Random",
    "Reconfiguration",
    "Robust",
    "Rolling",
    "Rollout",
    "Static",
    "Stss",
    "make_planner",
    "reconfigure",
]
