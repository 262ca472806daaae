"""The kinds of limit in the dispatch LP, and the polygon that stands for a rating."""

import math
from typing import NamedTuple

from adn_env.core.compiled import Record, kernel

# The kinds of limit.
BALANCE_P = 0
BALANCE_Q = 1
LOW_VOLTAGE = 2
HIGH_VOLTAGE = 3
LINE_RATING = 4
UNIT_RATING = 5
POWER_FACTOR = 6

# A rating is a polygon inside the circle, with corners on the axes. It gives up at most 0.5%.
FACETS = 32
FACET_REACH = math.cos(math.pi / FACETS)  # a facet's distance from the centre, as a share of the rating
CLEAR_SHARE = 0.99  # a source below this share of its rating is not held back by the polygon

BROKEN = 1e-10  # the least excess that counts, in pu^2 or as a share of a rating
AGREED_KW = 1e-3  # the LP and the AC flow agree, and a set-point counts as met, within this
COLLAPSE_BACK_OFF = 0.3  # after a collapse, the true voltage drop is taken to be this much above the linear one


class Limit(NamedTuple):
    """Names one row of the LP."""

    kind: int  # one of the kinds above
    element: int  # a node or, with phases, a gauge or port; for UNIT_RATING and POWER_FACTOR, a source
    facet: int  # which side of a rating's polygon; for POWER_FACTOR the sign of q; else 0


@kernel
def is_balance(kind: int) -> bool:
    """Whether a limit is one of the two equalities.

    Args:
        kind: The limit's kind.
    """
    return kind in (BALANCE_P, BALANCE_Q)


@kernel
def facet_normal(facet: int) -> tuple[float, float]:
    """The cosine and sine of a facet's outward normal, in the plane of P and Q.

    Args:
        facet: Counted anticlockwise from the P axis, or clockwise if negative.
    """
    angle = (facet + 0.5) * 2 * math.pi / FACETS
    return math.cos(angle), math.sin(angle)


@kernel
def usable_kva(island: Record, rating_kva: float) -> float:
    """A rating less the margin.

    Args:
        island: Gives the margin.
        rating_kva: Of a line or a unit.
    """
    return rating_kva * (1 - island.margin)


@kernel
def facet_bound(facet: int, rating_kva: float, offset_p: float, offset_q: float) -> float:
    """The right-hand side of cos (P + offset_p) + sin (Q + offset_q) <= FACET_REACH rating, over P and Q.

    Args:
        facet: Gives the cosine and the sine.
        rating_kva: Less the margin.
        offset_p: What the AC flow adds to the linear flow's real part.
        offset_q: And to its imaginary part.
    """
    cos, sin = facet_normal(facet)
    return rating_kva * FACET_REACH - cos * offset_p - sin * offset_q


@kernel
def overload(p_kw: float, q_kvar: float, rating_kva: float) -> tuple[float, int]:
    """How far a flow lies outside a rating's polygon, as a share of the rating, and beyond which facet.

    Args:
        p_kw: The flow's real part.
        q_kvar: Its imaginary part.
        rating_kva: The radius of the circle round the polygon.
    """
    inside_every_facet = p_kw**2 + q_kvar**2 <= (rating_kva * FACET_REACH) ** 2
    if inside_every_facet:
        return 0.0, 0
    facet = math.floor(math.atan2(q_kvar, p_kw) * FACETS / (2 * math.pi))
    cos, sin = facet_normal(facet)
    excess = (cos * p_kw + sin * q_kvar) / rating_kva - FACET_REACH
    return excess, facet
