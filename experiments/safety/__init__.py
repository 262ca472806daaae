"""An independent check of an episode, and a player that tries to make it fail.

The check reads only the case and the snapshots, and shares no code with the simulator: its power flow is in volts,
amperes and complex numbers.
"""

from adn_env.planning import Snapshot
from experiments.safety.check import SafetyCheck
from experiments.safety.wild_play import stress, stress_action

__all__ = ["SafetyCheck", "Snapshot", "stress", "stress_action"]
