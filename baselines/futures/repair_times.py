"""Futures of the repairs, spread evenly over what the beliefs allow."""

import numpy as np

from adn_env.planning import Array
from adn_env.planning import records as r

LEAST_WORK_MIN = 1.0  # of a repair that has outlasted all its draws


def even_shares(rng: np.random.Generator, n_futures: int, n_slots: int) -> Array:
    """Future by slot, a Latin hypercube: each slot has one future in each of `n_futures` equal parts of 0 to 1.

    Args:
        rng: Pairs the parts of different slots, and picks a point in each.
        n_futures: The rows.
        n_slots: The columns.
    """
    parts = rng.permuted(np.tile(np.arange(n_futures), (n_slots, 1)), axis=1).T
    return np.ascontiguousarray((parts + rng.random(parts.shape)) / n_futures)


class RepairTimes:
    """The distribution of each fault's work.

    Args:
        draws_min: Draw by slot: equally likely amounts of work in all, such as `View.repair_draws_min` gives.
    """

    def __init__(self, draws_min: Array) -> None:
        self._sorted_min = np.sort(draws_min, axis=0)
        self._slots = np.arange(draws_min.shape[1])

    def at(self, shares: Array, state: r.State) -> Array:
        """Future by slot, the work in all: a quantile of the draws that the work done has not ruled out.

        Args:
            shares: Future by slot, the quantiles, from 0 to below 1.
            state: That of the draws, or a later one.
        """
        worked_min = state.faults["worked_min"]
        n_draws = len(self._sorted_min)
        n_ruled_out = (self._sorted_min <= worked_min).sum(axis=0)
        rows = n_ruled_out + (shares * (n_draws - n_ruled_out)).astype(int)
        drawn_min = self._sorted_min[np.minimum(rows, n_draws - 1), self._slots]
        return np.where(n_ruled_out < n_draws, drawn_min, worked_min + LEAST_WORK_MIN)
