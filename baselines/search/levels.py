"""Loads in a few levels, by what a lost kWh costs."""

import numpy as np

from adn_env.planning import Array

MAX_LEVELS = 6  # with more classes than this, those of like value share a level


def load_levels(loads: Array) -> tuple[Array, Array]:
    """The level of each of the `loads`, the dearest first, and each level's cost: the mean of its loads', by size."""
    costs, rank_of_load = np.unique(-loads["cost_per_kwh"], return_inverse=True)
    n_levels = min(len(costs), MAX_LEVELS)
    level_of_load = rank_of_load * n_levels // max(len(costs), 1)
    weights = np.maximum(loads["p_kw"], np.finfo(float).eps)
    weighted = np.bincount(level_of_load, weights * loads["cost_per_kwh"], n_levels)
    return level_of_load, weighted / np.bincount(level_of_load, weights, n_levels)
