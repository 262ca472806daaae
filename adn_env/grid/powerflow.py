"""Power flow on one radial island: the exact branch flow equations, and LinDistFlow."""

import math

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import NONE, World

TOLERANCE_SQ_PU = 1e-11
COLLAPSE_SQ_PU = 0.04
MAX_SWEEPS = 200


@kernel
def _start_node(node: Record, bus: int, parent: int, line: int, u_root: float) -> None:
    node.bus, node.parent, node.line, node.u = bus, parent, line, u_root
    node.r = node.x = node.end_g = node.end_b = node.charging_g = node.charging_b = 0.0
    node.offset_u = node.offset_p = node.offset_q = 0.0
    node.gain, node.rating_kva = 1.0, math.inf


@kernel
def trace_island(world: World, line_results: Array, root_bus: int, u_root: float, nodes: Array) -> int:
    """List the buses that closed lines join to `root_bus`, parents first, and return their number."""
    _start_node(nodes[0], root_bus, NONE, NONE, u_root)
    n_nodes, position = 1, 0
    while position < n_nodes:
        parent = nodes[position]
        for at in range(world.buses[parent.bus].first_link, world.buses[parent.bus].end_link):
            link = world.links[at]
            if link.line == parent.line or not line_results[link.line].closed:
                continue
            line, node = world.lines[link.line], nodes[n_nodes]
            _start_node(node, link.bus, position, link.line, u_root)
            forward = line.from_bus == parent.bus
            inner_gain = parent.gain / line.ratio**2 if forward else parent.gain
            node.gain = inner_gain if forward else inner_gain * line.ratio**2
            node.r, node.x, node.rating_kva = line.r_pu / inner_gain, line.x_pu / inner_gain, line.rating_kva
            node.end_g, node.end_b = line.g_kw / 2 * inner_gain, line.b_kvar / 2 * inner_gain
            node.charging_g, node.charging_b = node.end_g, node.end_b
            parent.charging_g += node.end_g
            parent.charging_b += node.end_b
            n_nodes += 1
        position += 1
    return n_nodes


@kernel
def clear_demand(nodes: Array) -> None:
    for node in nodes:
        node.p_power = node.p_current = node.p_impedance = 0.0
        node.q_power = node.q_current = node.q_impedance = 0.0


@kernel
def add_load(node: Record, load: Record, factor: float) -> None:
    """Add `factor` times a ZIP load's nominal size."""
    p_kw, q_kvar = factor * load.p_kw, factor * load.q_kvar
    node.p_power += p_kw * (1 - load.p_impedance_share - load.p_current_share)
    node.q_power += q_kvar * (1 - load.q_impedance_share - load.q_current_share)
    node.p_current += p_kw * load.p_current_share * math.sqrt(node.gain)
    node.q_current += q_kvar * load.q_current_share * math.sqrt(node.gain)
    node.p_impedance += p_kw * load.p_impedance_share * node.gain
    node.q_impedance += q_kvar * load.q_impedance_share * node.gain


@kernel
def add_shunt(node: Record, shunt: Record) -> None:
    node.p_impedance += shunt.p_kw * node.gain
    node.q_impedance -= shunt.q_kvar * node.gain


@kernel
def demand_at(node: Record) -> tuple[float, float]:
    """The kW and kvar that a bus takes at its present voltage."""
    root_u = math.sqrt(node.u)
    return (
        node.p_power + node.p_current * root_u + node.p_impedance * node.u,
        node.q_power + node.q_current * root_u + node.q_impedance * node.u,
    )


@kernel
def sweep(nodes: Array) -> bool:
    """Solve the branch flow equations, from the voltages in `nodes`. False if the voltage collapses.

        P_sent = P + r l,   Q_sent = Q + x l,   l = (P^2 + Q^2) / u
        u = u_parent - 2 (r P + x Q) - (r^2 + x^2) l

    The root's `p_kw` and `q_kvar` end as what the reference must supply.
    """
    for _ in range(MAX_SWEEPS):
        for node in nodes:
            p_kw, q_kvar = demand_at(node)
            node.p_kw, node.q_kvar = p_kw + node.charging_g * node.u, q_kvar - node.charging_b * node.u
        for position in range(len(nodes) - 1, 0, -1):
            node = nodes[position]
            node.current_sq = (node.p_kw**2 + node.q_kvar**2) / node.u
            nodes[node.parent].p_kw += node.p_kw + node.r * node.current_sq
            nodes[node.parent].q_kvar += node.q_kvar + node.x * node.current_sq
        change, lowest = 0.0, math.inf
        for node in nodes[1:]:
            drop = 2 * (node.r * node.p_kw + node.x * node.q_kvar) + (node.r**2 + node.x**2) * node.current_sq
            u = nodes[node.parent].u - drop
            change, lowest, node.u = max(change, abs(u - node.u)), min(lowest, u * node.gain), u
        if not lowest > COLLAPSE_SQ_PU:
            break
        if change < TOLERANCE_SQ_PU:
            return True
    for node in nodes:
        node.u = nodes[0].u
    return False


@kernel
def heavier_end(node: Record, parent: Record) -> tuple[float, float]:
    """The flow towards `node`, at whichever end of its line carries more apparent power."""
    p_out, q_out = node.p_kw - node.end_g * node.u, node.q_kvar + node.end_b * node.u
    p_in = node.p_kw + node.r * node.current_sq + node.end_g * parent.u
    q_in = node.q_kvar + node.x * node.current_sq - node.end_b * parent.u
    return (p_in, q_in) if p_in**2 + q_in**2 >= p_out**2 + q_out**2 else (p_out, q_out)


@kernel
def line_loss_kw(node: Record, parent: Record) -> float:
    return node.r * node.current_sq + node.end_g * (node.u + parent.u)


@kernel
def linear_flow(nodes: Array) -> None:
    """LinDistFlow: turn each bus's demand in `linear_p` and `linear_q` into flows, and set `linear_u`."""
    for position in range(len(nodes) - 1, 0, -1):
        node = nodes[position]
        nodes[node.parent].linear_p += node.linear_p
        nodes[node.parent].linear_q += node.linear_q
    nodes[0].linear_u = nodes[0].u
    for node in nodes[1:]:
        node.linear_u = nodes[node.parent].linear_u - 2 * (node.r * node.linear_p + node.x * node.linear_q)
