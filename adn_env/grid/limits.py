"""The rows of the dispatch LP, over injections alone: LinDistFlow plus the offsets from the last AC check.

With P, Q and u the linear flows and squared voltage of a node, and p and q a source's output:

    BALANCE_P, BALANCE_Q        P + offset_p = 0 and Q + offset_q = 0 at the root
    LOW_VOLTAGE, HIGH_VOLTAGE   v_min^2 <= gain (u + offset_u) <= v_max^2
    LINE_RATING                 cos (P + offset_p) + sin (Q + offset_q) <= FACET_REACH rating, for each facet
    UNIT_RATING                 cos p + sin q <= FACET_REACH rating, for each facet
    POWER_FACTOR                |q| <= max_q_per_p p

Voltages and ratings are tightened by the island's `margin`.
"""

import math
from typing import NamedTuple

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import NONE
from adn_env.core.workspace import Workspace
from adn_env.grid.powerflow import linear_flow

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

BROKEN = 1e-10  # the least excess that counts, in pu^2 or as a share of a rating
EXCESS_PER_KVAR = 1e-3  # weighs a broken power factor against those
SMALLEST_PATH_PU = 1e-12  # keeps a voltage's row finite where no impedance leads to the bus


class Limit(NamedTuple):
    """Names one row of the LP."""

    kind: int  # one of the kinds above
    element: int  # the node that it limits or, for UNIT_RATING and POWER_FACTOR, the source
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
def u_range(island: Record, node: Record) -> tuple[float, float]:
    """The least and the most that a bus's linear `u` may be, in pu^2.

    Args:
        island: Gives the voltage limits and the margin, which never shuts out the reference's own voltage.
        node: The bus.
    """
    unloaded_sq = island.u_root * node.gain
    low_sq = max(min(island.v_min_sq + island.margin, unloaded_sq), island.v_min_sq)
    high_sq = min(max(island.v_max_sq - island.margin, unloaded_sq), island.v_max_sq)
    u_low = low_sq / node.gain - node.offset_u
    u_high = high_sq / node.gain - node.offset_u
    return u_low, u_high


@kernel
def usable_kva(island: Record, rating_kva: float) -> float:
    """A rating less the margin.

    Args:
        island: Gives the margin.
        rating_kva: Of a line or a unit.
    """
    return rating_kva * (1 - island.margin)


@kernel
def evaluate_columns(island: Record, nodes: Array, columns: Array, sources: Array) -> None:
    """Work out what the columns' present values mean for the network.

    Args:
        island: Says how many columns and sources are in use.
        nodes: The island's nodes and no more. They get their linear flows and voltages.
        columns: `Workspace.columns`.
        sources: `Workspace.sources`. Each gets its total output.
    """
    for node in nodes:
        node.linear_p = node.linear_q = 0.0
    for source in sources[: island.n_sources]:
        source.p_kw = source.q_kvar = 0.0
    for column in columns[: island.n_columns]:
        p_kw = column.p * column.x
        q_kvar = column.q * column.x
        nodes[column.node].linear_p -= p_kw
        nodes[column.node].linear_q -= q_kvar
        if column.unit != NONE:
            sources[column.unit].p_kw += p_kw
            sources[column.unit].q_kvar += q_kvar
    linear_flow(nodes)


@kernel
def _overload(p_kw: float, q_kvar: float, rating_kva: float) -> tuple[float, int]:
    """How far a flow lies outside a rating's polygon, as a share of the rating, and beyond which facet."""
    inside_every_facet = p_kw**2 + q_kvar**2 <= (rating_kva * FACET_REACH) ** 2
    if inside_every_facet:
        return 0.0, 0
    facet = math.floor(math.atan2(q_kvar, p_kw) * FACETS / (2 * math.pi))
    cos, sin = facet_normal(facet)
    excess = (cos * p_kw + sin * q_kvar) / rating_kva - FACET_REACH
    return excess, facet


@kernel
def worst_limit(island: Record, nodes: Array, sources: Array) -> Limit:
    """The limit that is broken furthest. Its kind is NONE if all hold.

    Args:
        island: Gives the voltage limits and the margin.
        nodes: The island's nodes and no more, after `evaluate_columns`.
        sources: `Workspace.sources`, after the same.
    """
    worst = Limit(kind=NONE, element=0, facet=0)
    worst_excess = BROKEN
    for position in range(len(nodes)):
        node = nodes[position]
        u_low, u_high = u_range(island, node)
        excess = u_low - node.linear_u
        if excess > worst_excess:
            worst_excess = excess
            worst = Limit(kind=LOW_VOLTAGE, element=position, facet=0)

        excess = node.linear_u - u_high
        if excess > worst_excess:
            worst_excess = excess
            worst = Limit(kind=HIGH_VOLTAGE, element=position, facet=0)

        p_kw = node.linear_p + node.offset_p
        q_kvar = node.linear_q + node.offset_q
        excess, facet = _overload(p_kw, q_kvar, usable_kva(island, node.rating_kva))
        if excess > worst_excess:
            worst_excess = excess
            worst = Limit(kind=LINE_RATING, element=position, facet=facet)

    for position in range(island.n_sources):
        source = sources[position]
        excess, facet = _overload(source.p_kw, source.q_kvar, usable_kva(island, source.rating_kva))
        if excess > worst_excess:
            worst_excess = excess
            worst = Limit(kind=UNIT_RATING, element=position, facet=facet)

        if source.max_q_per_p < math.inf:
            excess = (abs(source.q_kvar) - source.max_q_per_p * source.p_kw) * EXCESS_PER_KVAR
            if excess > worst_excess:
                worst_excess = excess
                sign = 1 if source.q_kvar > 0 else -1
                worst = Limit(kind=POWER_FACTOR, element=position, facet=sign)
    return worst


@kernel
def limit_bound(island: Record, nodes: Array, sources: Array, limit: Record) -> float:
    """The right-hand side of `row . x <= bound`, at the present offsets and margin.

    Args:
        island: Gives the voltage limits and the margin.
        nodes: The island, with its offsets.
        sources: `Workspace.sources`.
        limit: A `LIMIT` whose row has been written, so that it has its `scale`.
    """
    if limit.kind == POWER_FACTOR:
        return 0.0
    if limit.kind == UNIT_RATING:
        return usable_kva(island, sources[limit.element].rating_kva) * FACET_REACH

    node = nodes[limit.element]
    if limit.kind == BALANCE_P:
        return node.offset_p
    if limit.kind == BALANCE_Q:
        return node.offset_q
    if limit.kind == LINE_RATING:
        cos, sin = facet_normal(limit.facet)
        return usable_kva(island, node.rating_kva) * FACET_REACH - cos * node.offset_p - sin * node.offset_q

    u_low, u_high = u_range(island, node)
    if limit.kind == LOW_VOLTAGE:
        return (island.u_root - u_low) * limit.scale
    return (u_high - island.u_root) * limit.scale


@kernel
def write_row(work: Workspace, limit: Record, row: Array) -> None:
    """Write the left-hand side of `row . x <= bound`, scaled so that its coefficients are about 1.

    Args:
        work: Holds the island and its columns.
        limit: A `LIMIT` with its kind, element and facet. Its `scale` is set.
        row: Gets a coefficient for each column but the slacks.
    """
    island = work.island[0]
    columns = work.columns[: island.n_columns]
    limit.scale = 1.0
    if limit.kind in (UNIT_RATING, POWER_FACTOR):
        _write_source_row(columns, work.sources[limit.element], limit, row)
    else:
        _write_network_row(columns, work.nodes[: island.n_nodes], limit, row)


@kernel
def _write_source_row(columns: Array, source: Record, limit: Record, row: Array) -> None:
    """A row over one source's own columns."""
    if limit.kind == UNIT_RATING:
        weight_p, weight_q = facet_normal(limit.facet)
    else:
        weight_p = -source.max_q_per_p
        weight_q = float(limit.facet)
    for index in range(len(columns)):
        column = columns[index]
        if column.unit == limit.element:
            row[index] = weight_p * column.p + weight_q * column.q
        else:
            row[index] = 0.0


@kernel
def _write_network_row(columns: Array, nodes: Array, limit: Record, row: Array) -> None:
    """A row over all injections.

    The limit is a weighted sum of the flows towards the root. An injection adds to each flow on its way there, so
    its coefficient is the sum of the weights on that way.
    """
    for node in nodes:
        node.weight_p = node.weight_q = 0.0
    limited = nodes[limit.element]
    if limit.kind == BALANCE_P:
        limited.weight_p = 1.0
    elif limit.kind == BALANCE_Q:
        limited.weight_q = 1.0
    elif limit.kind == LINE_RATING:
        cos, sin = facet_normal(limit.facet)
        limited.weight_p = -cos
        limited.weight_q = -sin
    else:
        _weigh_voltage_path(nodes, limit)

    for node in nodes[1:]:
        parent = nodes[node.parent]
        node.weight_p += parent.weight_p
        node.weight_q += parent.weight_q
    for index in range(len(columns)):
        column = columns[index]
        node = nodes[column.node]
        row[index] = (node.weight_p * column.p + node.weight_q * column.q) * limit.scale


@kernel
def _weigh_voltage_path(nodes: Array, limit: Record) -> None:
    """Weigh the lines between a bus and the root, and scale the limit by their impedance.

    With P and Q flowing towards the root, u - u_root is the sum over those lines of 2 (r P + x Q).
    """
    sign = 1.0 if limit.kind == HIGH_VOLTAGE else -1.0
    path_pu = 0.0
    node = nodes[limit.element]
    while node.parent != NONE:
        node.weight_p = sign * 2 * node.r
        node.weight_q = sign * 2 * node.x
        path_pu += abs(node.weight_p) + abs(node.weight_q)
        node = nodes[node.parent]
    limit.scale = 1 / max(path_pu, SMALLEST_PATH_PU)
