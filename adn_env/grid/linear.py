"""The linear model of a balanced network, as its rows of the dispatch LP: LinDistFlow plus offsets from the AC flow.

With P, Q and u the linear flows and squared voltage of a node:

    LOW_VOLTAGE, HIGH_VOLTAGE   v_min^2 <= gain (u + offset_u) <= v_max^2
    LINE_RATING                 cos (P + offset_p) + sin (Q + offset_q) <= FACET_REACH rating, for each facet
"""

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import NONE, Operation, World
from adn_env.core.workspace import Workspace
from adn_env.grid import check, powerflow
from adn_env.grid.limits import (
    AGREED_KW,
    BROKEN,
    COLLAPSE_BACK_OFF,
    HIGH_VOLTAGE,
    LINE_RATING,
    LOW_VOLTAGE,
    Limit,
    facet_bound,
    facet_normal,
    overload,
    usable_kva,
)

FIRST_MARGIN = 1e-7  # limits are tightened by this, in pu^2 or as a share of a rating
SMALLEST_PATH_PU = 1e-12  # keeps a voltage's row finite where no impedance leads to the bus
KW_PER_SQ_PU = 1e4  # weighs a voltage offset's change against a power's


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
def linear_flow(work: Workspace) -> None:
    """Give the nodes of the island in `work` their linear flows and voltages, at its columns' present values."""
    island = work.island[0]
    nodes = work.nodes[: island.n_nodes]
    for node in nodes:
        node.linear_p = node.linear_q = 0.0
    for column in work.columns[: island.n_columns]:
        nodes[column.node].linear_p -= column.p * column.x
        nodes[column.node].linear_q -= column.q * column.x
    powerflow.linear_flow(nodes)


@kernel
def worst_limit(work: Workspace) -> tuple[Limit, float]:
    """The network's limit that the linear flow in `work` breaks furthest, and by how much. Its kind may be NONE."""
    island = work.island[0]
    nodes = work.nodes[: island.n_nodes]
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
        excess, facet = overload(p_kw, q_kvar, usable_kva(island, node.rating_kva))
        if excess > worst_excess:
            worst_excess = excess
            worst = Limit(kind=LINE_RATING, element=position, facet=facet)
    return worst, worst_excess


@kernel
def limit_bound(limit: Record, work: Workspace) -> float:
    """The right-hand side of the LIMIT `limit`'s written row, at the present offsets and margin in `work`."""
    island = work.island[0]
    node = work.nodes[limit.element]
    if limit.kind == LINE_RATING:
        return facet_bound(limit.facet, usable_kva(island, node.rating_kva), node.offset_p, node.offset_q)

    u_low, u_high = u_range(island, node)
    if limit.kind == LOW_VOLTAGE:
        return (island.u_root - u_low) * limit.scale
    return (u_high - island.u_root) * limit.scale


@kernel
def write_row(limit: Record, row: Array, work: Workspace) -> None:
    """Write a coefficient into `row` for each column in `work`, for the LIMIT `limit`, and set its scale.

    The limit is a weighted sum of the flows towards the root. An injection adds to each flow on its way there, so
    its coefficient is the sum of the weights on that way.
    """
    island = work.island[0]
    nodes = work.nodes[: island.n_nodes]
    columns = work.columns[: island.n_columns]
    for node in nodes:
        node.weight_p = node.weight_q = 0.0
    limited = nodes[limit.element]
    if limit.kind == LINE_RATING:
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


# Offsets.


@kernel
def start_offsets(world: World, operation: Operation, work: Workspace) -> None:
    """Take the first offsets from the unloaded island: what shunts and line charging do.

    Args:
        world: The case.
        operation: The projection so far, with the island's loads and units at zero.
        work: Holds the island, and its columns at zero.
    """
    island = work.island[0]
    nodes = work.nodes[: island.n_nodes]
    island.margin = FIRST_MARGIN
    for node in nodes:
        node.offset_u = node.offset_p = node.offset_q = 0.0
    if _has_admittance(nodes, world.buses) and check.run_ac_flow(world, operation, work):
        linear_flow(work)
        _close_gaps(nodes, planned_kw=0.0, planned_kvar=0.0, weight=1.0)


@kernel
def _has_admittance(nodes: Array, buses: Array) -> bool:
    """Whether anything may flow in the island when it has no load."""
    for node in nodes:
        has_shunt = buses[node.bus].first_shunt != NONE
        if has_shunt or node.end_g != 0 or node.end_b != 0:
            return True
    return False


@kernel
def move_offsets(reference_source: int, result: Record, weight: float, work: Workspace) -> bool:
    """Correct the linear model by the AC flow. True if they agreed already.

    Args:
        reference_source: The reference's place among the sources, which have the LP's outputs.
        result: The reference's UNIT_RESULT. Its output is the root's flow, so it is not needed here.
        weight: How much of each gap to close, up to 1.
        work: Holds the island, with both flows solved at the same dispatch.
    """
    planned = work.sources[reference_source]
    return _close_gaps(work.nodes[: work.island[0].n_nodes], planned.p_kw, planned.q_kvar, weight) < AGREED_KW


@kernel
def _close_gaps(nodes: Array, planned_kw: float, planned_kvar: float, weight: float) -> float:
    """gap = AC - (linear + offset), and offset += weight gap. Returns the largest gap, in kW or their like."""
    largest_kw = 0.0
    for node in nodes:
        if node.parent == NONE:  # the linear balance holds the reference's planned output
            p_kw = node.p_kw - planned_kw
            q_kvar = node.q_kvar - planned_kvar
        else:
            p_kw, q_kvar = powerflow.heavier_end(node, nodes[node.parent])
        gap_kw = p_kw - node.linear_p - node.offset_p
        gap_kvar = q_kvar - node.linear_q - node.offset_q
        gap_sq_pu = node.u - node.linear_u - node.offset_u
        node.offset_p += weight * gap_kw
        node.offset_q += weight * gap_kvar
        node.offset_u += weight * gap_sq_pu
        largest_kw = max(largest_kw, abs(gap_kw), abs(gap_kvar), abs(gap_sq_pu) * KW_PER_SQ_PU)
    return largest_kw


@kernel
def back_off(world: World, operation: Operation, work: Workspace) -> bool:
    """The dispatch lay past the nose of the voltage curve, so make the LP in `work` ask for a smaller drop.

    It needs no `world` or `operation`, and there is always hope.
    """
    island = work.island[0]
    for node in work.nodes[: island.n_nodes]:
        node.offset_u -= COLLAPSE_BACK_OFF * abs(island.u_root - node.linear_u)
    return True


@kernel
def relax(world: World, operation: Operation, work: Workspace) -> bool:
    """The LP in `work` has no solution: its offsets belong to a heavier dispatch than any that they allow.

    They are halved. False if they were the first, of the unloaded island. It needs no `world` or `operation`.
    """
    island = work.island[0]
    island.n_rows = 0
    for node in work.nodes[: island.n_nodes]:
        node.offset_u /= 2
        node.offset_p /= 2
        node.offset_q /= 2
    return island.rounds > 1
