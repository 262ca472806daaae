"""Limits on apparent power, as polygons.

A rating is the circle  P^2 + Q^2 <= S^2:  Xin et al. (2022), (13); the mobile storage paper, (23) and (41); Wan et al.
(2022), (41). The first two replace it by an octagon, in (32) and (33) and in (24) and (43), which lies outside the
circle by up to 8%. Here a plan keeps inside the circle, and only a lower bound outside it.
"""

import math
from typing import NamedTuple

import numpy as np

from adn_env.planning import FACETS
from baselines.model.core import Model
from baselines.model.parts import Power, Reach, Term

PLAN_FACETS = FACETS // 2  # its corners are corners of the simulator's polygon, so it lies inside that
RATING_MARGIN = 1e-4  # a share of the rating, which keeps a plan within it whatever the solver's tolerance
_INNER_SHARE = float(np.cos(np.pi / PLAN_FACETS)) * (1 - RATING_MARGIN)  # a side's distance over a corner's


class _Side(NamedTuple):
    """The outward normal of one side of the polygon."""

    cos: float  # its part along P
    sin: float  # its part along Q


def _sides() -> list[_Side]:
    angles = (np.arange(PLAN_FACETS) + 0.5) * 2 * np.pi / PLAN_FACETS
    return [_Side(cos=cos, sin=sin) for cos, sin in zip(np.cos(angles).tolist(), np.sin(angles).tolist(), strict=True)]


_SIDES = _sides()


def limit_apparent_power(
    model: Model,
    power: Power,
    rating_kva: float,
    reach: Reach,
    spare: Term = 0,
    most_spare: float = 0.0,
) -> None:
    """Keep a power inside a rating's polygon of n sides.

        P cos a + Q sin a + spare <= S cos(pi / n)      for the normal a of each side

    A lower bound has S alone on the right, so that its sides touch the circle from outside.

    Args:
        model: The model being built.
        power: P and Q.
        rating_kva: S. It may be infinite.
        reach: The range of `power`. Sides that it cannot get to have no row.
        spare: Apparent power to keep free, in per unit.
        most_spare: The most that `spare` can be.
    """
    if rating_kva == math.inf:
        return
    radius = rating_kva / model.base_kva
    if not model.frame.relaxed:
        radius *= _INNER_SHARE
    for cos, sin in _SIDES:
        furthest_p = reach.p_most if cos > 0 else reach.p_least
        furthest_q = reach.q_most if sin > 0 else reach.q_least
        if cos * furthest_p + sin * furthest_q + most_spare > radius:
            model.block("ratings").require(cos * power.p + sin * power.q + spare <= radius)
