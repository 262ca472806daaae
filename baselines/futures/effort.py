"""How hard `mpc` searches. The limits are counts, so that results repeat."""

import math
from dataclasses import dataclass

from adn_env.planning import records as r
from baselines.search.topology import is_vast

FULL_EFFORT_BUSES = 120  # beyond this size a projection is so slow that the counts which need one shrink in proportion
FEWEST_FUTURES = 2  # however large the network
SHORTEST_PLAY_STEPS = 6  # likewise
COARSE_H = 2.0  # on a vast network, repairs count for congestion only at such intervals
CONGESTION_FUTURES = 6  # of a search's futures, those in which congestion is costed at full effort


def coarse_steps(world: r.World) -> int:
    """For how many steps at a time the congestion of `world` is costed."""
    return max(round(COARSE_H / world.rules[0].step_h), 1) if is_vast(world) else 1


@dataclass(frozen=True)
class Effort:
    """The limits of each search and trial.

    Args:
        share: Of full effort, from 0 to 1.
        sketched_per_pair: Orders played on the sketch in a search, for each ordered pair of waiting faults.
        congested_per_fault: New entries in the table of congestion in a search, for each waiting fault, at full effort.
    """

    share: float = 1.0
    sketched_per_pair: int = 15
    congested_per_fault: int = 25

    @staticmethod
    def share_for(world: r.World) -> float:
        """The `share` for a network of the size of `world`."""
        return min(FULL_EFFORT_BUSES / len(world.buses), 1.0)

    def n_sketched(self, n_waiting: int) -> int:
        """The orders of a broad search, with `n_waiting` faults."""
        return self.sketched_per_pair * n_waiting**2

    def n_congested(self, n_waiting: int) -> int:
        """The new entries of a narrow search, with `n_waiting` faults."""
        return math.ceil(self.share * self.congested_per_fault * n_waiting)

    def n_futures(self, most: int = CONGESTION_FUTURES) -> int:
        """How many of at `most` so many futures are projected. By default, those in which congestion is costed."""
        return min(max(math.ceil(self.share * most), FEWEST_FUTURES), most)

    def play_steps(self, episode_steps: int) -> int:
        """For how long a trial plays in the simulator, if the whole episode has `episode_steps`."""
        return max(math.ceil(self.share * episode_steps), SHORTEST_PLAY_STEPS)
