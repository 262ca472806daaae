"""The rows of the dispatch LP, over injections alone: LinDistFlow plus the offsets from the last AC check."""

import math

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import NONE
from adn_env.core.workspace import Workspace
from adn_env.grid.powerflow import linear_flow

BALANCE_P, BALANCE_Q, LOW_VOLTAGE, HIGH_VOLTAGE, LINE_RATING, UNIT_RATING, POWER_FACTOR = range(7)

# A rating is a polygon inside the circle, with corners on the axes. It gives up at most 0.5%.
FACETS = 32
FACET_REACH = math.cos(math.pi / FACETS)
BROKEN = 1e-10  # in squared per unit, or as a share of a rating


@kernel
def facet_normal(facet: int) -> tuple[float, float]:
    angle = (facet + 0.5) * 2 * math.pi / FACETS
    return math.cos(angle), math.sin(angle)


@kernel
def _overload(p_kw: float, q_kvar: float, rating_kva: float) -> tuple[float, int]:
    """How far a flow lies outside a rating's polygon, as a share of it, and beyond which facet."""
    if p_kw**2 + q_kvar**2 <= (rating_kva * FACET_REACH) ** 2:
        return 0.0, 0
    facet = math.floor(math.atan2(q_kvar, p_kw) * FACETS / (2 * math.pi))
    cos, sin = facet_normal(facet)
    return (cos * p_kw + sin * q_kvar) / rating_kva - FACET_REACH, facet


@kernel
def u_range(island: Record, node: Record) -> tuple[float, float]:
    """What a bus's linear `u` must stay within. The margin never shuts out the reference's own voltage."""
    unloaded = island.u_root * node.gain
    low = max(min(island.v_min_sq + island.margin, unloaded), island.v_min_sq)
    high = min(max(island.v_max_sq - island.margin, unloaded), island.v_max_sq)
    return low / node.gain - node.offset_u, high / node.gain - node.offset_u


@kernel
def usable_kva(island: Record, rating_kva: float) -> float:
    return rating_kva * (1 - island.margin)


@kernel
def evaluate_columns(island: Record, nodes: Array, columns: Array, sources: Array) -> None:
    """Set the linear flows and voltages, and each source's total, from the columns' values."""
    for node in nodes:
        node.linear_p = node.linear_q = 0.0
    for source in sources[: island.n_sources]:
        source.p_kw = source.q_kvar = 0.0
    for column in columns[: island.n_columns]:
        nodes[column.node].linear_p -= column.p * column.x
        nodes[column.node].linear_q -= column.q * column.x
        if column.unit != NONE:
            sources[column.unit].p_kw += column.p * column.x
            sources[column.unit].q_kvar += column.q * column.x
    linear_flow(nodes)


@kernel
def worst_limit(island: Record, nodes: Array, sources: Array) -> tuple[int, int, int]:
    """The kind, element and facet of the limit that is broken furthest. The kind is NONE if all hold."""
    worst, found = BROKEN, (NONE, 0, 0)
    for position in range(len(nodes)):
        node = nodes[position]
        low, high = u_range(island, node)
        if low - node.linear_u > worst:
            worst, found = low - node.linear_u, (LOW_VOLTAGE, position, 0)
        if node.linear_u - high > worst:
            worst, found = node.linear_u - high, (HIGH_VOLTAGE, position, 0)
        p_kw, q_kvar = node.linear_p + node.offset_p, node.linear_q + node.offset_q
        excess, facet = _overload(p_kw, q_kvar, usable_kva(island, node.rating_kva))
        if excess > worst:
            worst, found = excess, (LINE_RATING, position, facet)
    for position in range(island.n_sources):
        source = sources[position]
        excess, facet = _overload(source.p_kw, source.q_kvar, usable_kva(island, source.rating_kva))
        if excess > worst:
            worst, found = excess, (UNIT_RATING, position, facet)
        if source.max_q_per_p < math.inf:
            excess = (abs(source.q_kvar) - source.max_q_per_p * source.p_kw) * 1e-3
            if excess > worst:
                worst, found = excess, (POWER_FACTOR, position, 1 if source.q_kvar > 0 else -1)
    return found


@kernel
def limit_bound(island: Record, nodes: Array, sources: Array, limit: Record) -> float:
    """The right-hand side of `row . x <= bound`."""
    if limit.kind == POWER_FACTOR:
        return 0.0
    if limit.kind == UNIT_RATING:
        return usable_kva(island, sources[limit.element].rating_kva) * FACET_REACH
    node = nodes[limit.element]
    if limit.kind == LINE_RATING:
        cos, sin = facet_normal(limit.facet)
        return usable_kva(island, node.rating_kva) * FACET_REACH - cos * node.offset_p - sin * node.offset_q
    if limit.kind == LOW_VOLTAGE:
        return (island.u_root - u_range(island, node)[0]) * limit.scale
    if limit.kind == HIGH_VOLTAGE:
        return (u_range(island, node)[1] - island.u_root) * limit.scale
    return node.offset_p if limit.kind == BALANCE_P else node.offset_q


@kernel
def write_row(work: Workspace, limit: Record, row: Array) -> None:
    """Write a limit's coefficient for each column, scaled to about 1, and set its `scale`."""
    island, columns = work.island[0], work.columns
    nodes = work.nodes[: island.n_nodes]
    cos, sin = facet_normal(limit.facet)
    limit.scale = 1.0
    if limit.kind >= UNIT_RATING:
        if limit.kind == POWER_FACTOR:
            cos, sin = -work.sources[limit.element].max_q_per_p, float(limit.facet)
        for index in range(island.n_columns):
            column = columns[index]
            row[index] = cos * column.p + sin * column.q if column.unit == limit.element else 0.0
        return
    for node in nodes:
        node.weight_p = node.weight_q = 0.0
    own = nodes[limit.element]
    if limit.kind == LINE_RATING:
        own.weight_p, own.weight_q = -cos, -sin
    elif limit.kind <= BALANCE_Q:
        own.weight_p, own.weight_q = (1.0, 0.0) if limit.kind == BALANCE_P else (0.0, 1.0)
    else:  # an injection moves this voltage by the impedance that their paths to the root share
        sign, position, path = (2.0 if limit.kind == HIGH_VOLTAGE else -2.0), limit.element, 0.0
        while position > 0:
            node = nodes[position]
            node.weight_p, node.weight_q = sign * node.r, sign * node.x
            path += abs(node.weight_p) + abs(node.weight_q)
            position = node.parent
        limit.scale = 1 / max(path, 1e-12)
    for node in nodes[1:]:
        node.weight_p += nodes[node.parent].weight_p
        node.weight_q += nodes[node.parent].weight_q
    for index in range(island.n_columns):
        column = columns[index]
        node = nodes[column.node]
        row[index] = (node.weight_p * column.p + node.weight_q * column.q) * limit.scale
