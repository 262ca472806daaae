"""A case's profiles as a mean for each step."""

import math

import numpy as np

from adn_env.case.model import Case

_DECIMALS = 12  # so that a constant profile comes out constant


def profile_column(case: Case, name: str | None) -> int:
    """The column of `profile_means` for the profile `name` of `case`. None is the constant one."""
    names = list(case.profiles.factors)
    return len(names) if name is None else names.index(name)


def profile_means(case: Case, step_min: float, n_steps: int) -> np.ndarray:
    """The exact mean of each profile over each step. Profiles are linear between rows, and repeat after whole days.

    Args:
        case: Whose profiles.
        step_min: The length of a step.
        n_steps: How many, from the profiles' first midnight.

    Returns:
        Step by profile, with a last profile that is 1 throughout.
    """
    means = np.ones((n_steps, len(case.profiles.factors) + 1))
    if not case.profiles.factors:
        return means
    hours = np.array(case.profiles.hours)
    period_h = 24 * max(math.ceil((hours[-1] - hours[0]) / 24), 1)
    hours = hours[hours < hours[0] + period_h]  # a row at 24:00 is the next day's first
    edges_h = np.arange(n_steps + 1) * step_min / 60
    period_starts_h = period_h * np.arange(edges_h[-1] // period_h + 1)
    corners_h = (hours % period_h + period_starts_h[:, None]).ravel()
    # Between the points of this grid a profile is straight, so the trapezoid rule is exact.
    grid_h = np.union1d(edges_h, corners_h)
    edge_points = np.searchsorted(grid_h, edges_h)
    for column, factors in enumerate(case.profiles.factors.values()):
        values = np.interp(grid_h, hours, factors[: len(hours)], period=period_h)
        trapezoids = np.diff(grid_h) * (values[1:] + values[:-1]) / 2
        area_so_far = np.r_[0, np.cumsum(trapezoids)]
        means[:, column] = np.diff(area_so_far[edge_points]) / np.diff(edges_h)
    return np.round(means, _DECIMALS)
