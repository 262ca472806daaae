"""Power flow on one radial island: the exact branch flow equations, and LinDistFlow.

An island is an array of `NODE` records, parents first. In the equations, u is a bus's squared voltage, P and Q are
what arrives there from its parent, r and x belong to the line between them, and l is that line's squared current.
"""

import math

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import NONE, World

TOLERANCE_SQ_PU = 1e-11  # the flow is solved once a sweep moves no squared voltage by this much
COLLAPSE_SQ_PU = 0.04  # 0.2 pu: far below any operating point, and still safe to divide by
MAX_SWEEPS = 200


@kernel
def trace_island(world: World, line_results: Array, root_bus: int, u_root: float, nodes: Array) -> int:
    """List the buses that closed lines join to a root, parents first, and return their number.

    Args:
        world: The case.
        line_results: Per line, a record whose `closed` is read. The closed lines must make no loop.
        root_bus: The bus of the island's reference.
        u_root: Its squared voltage, pu^2. Every node starts at it.
        nodes: Filled from the start, with all but the demand.
    """
    _start_node(nodes[0], root_bus, NONE, NONE, u_root)
    n_nodes = 1
    position = 0
    while position < n_nodes:
        parent = nodes[position]
        bus = world.buses[parent.bus]
        for link_index in range(bus.first_link, bus.end_link):
            link = world.links[link_index]
            if link.line == parent.line or not line_results[link.line].closed:
                continue
            node = nodes[n_nodes]
            _start_node(node, link.bus, position, link.line, u_root)
            _connect(node, parent, world.lines[link.line])
            n_nodes += 1
        position += 1
    return n_nodes


@kernel
def _start_node(node: Record, bus: int, parent: int, line: int, u_root: float) -> None:
    """Place a node in the tree, with an ideal line and no offsets."""
    node.bus = bus
    node.parent = parent
    node.line = line
    node.u = u_root
    node.gain = 1.0
    node.rating_kva = math.inf
    node.r = node.x = 0.0
    node.end_g = node.end_b = 0.0
    node.charging_g = node.charging_b = 0.0
    node.offset_u = node.offset_p = node.offset_q = 0.0


@kernel
def _connect(node: Record, parent: Record, line: Record) -> None:
    """Give a node the line from its parent, referred to the root's side of all transformers.

    A line is an ideal transformer at its from-bus, which divides the voltage by `ratio`, and then a pi section.
    """
    if line.from_bus == parent.bus:
        section_gain = parent.gain / line.ratio**2
        node.gain = section_gain
    else:
        section_gain = parent.gain
        node.gain = section_gain * line.ratio**2
    node.r = line.r_pu / section_gain
    node.x = line.x_pu / section_gain
    node.rating_kva = line.rating_kva
    node.end_g = line.g_kw / 2 * section_gain
    node.end_b = line.b_kvar / 2 * section_gain
    node.charging_g = node.end_g
    node.charging_b = node.end_b
    parent.charging_g += node.end_g
    parent.charging_b += node.end_b


@kernel
def clear_demand(nodes: Array) -> None:
    """Take all loads, shunts and injections off an island.

    Args:
        nodes: The island.
    """
    for node in nodes:
        node.p_power = node.p_current = node.p_impedance = 0.0
        node.q_power = node.q_current = node.q_impedance = 0.0


@kernel
def add_load(node: Record, load: Record, factor: float) -> None:
    """Add a ZIP load to a node's demand (Xin et al. (2022), (25) and (26)).

        P(v) = P(1) (impedance_share v^2 + current_share v + 1 - impedance_share - current_share)

    Q has shares of its own, and v^2 = gain u.

    Args:
        node: The load's bus.
        load: A row of `World.loads`.
        factor: What it takes at 1 pu, over its nominal size.
    """
    p_kw = factor * load.p_kw
    node.p_power += p_kw * (1 - load.p_impedance_share - load.p_current_share)
    node.p_current += p_kw * load.p_current_share * math.sqrt(node.gain)
    node.p_impedance += p_kw * load.p_impedance_share * node.gain

    q_kvar = factor * load.q_kvar
    node.q_power += q_kvar * (1 - load.q_impedance_share - load.q_current_share)
    node.q_current += q_kvar * load.q_current_share * math.sqrt(node.gain)
    node.q_impedance += q_kvar * load.q_impedance_share * node.gain


@kernel
def zip_factor(load: Record, v_pu: float) -> float:
    """P(v) / P(1) of one load, by the equation in `add_load`.

    Args:
        load: A row of `World.loads`.
        v_pu: The voltage at its bus.
    """
    return zip_polynomial(load.p_impedance_share, load.p_current_share, v_pu)


@kernel
def zip_polynomial(impedance_share: float, current_share: float, v_pu: float) -> float:
    """The same for any `impedance_share` and `current_share`, at `v_pu`."""
    return 1 + impedance_share * (v_pu**2 - 1) + current_share * (v_pu - 1)


@kernel
def add_shunt(node: Record, shunt: Record) -> None:
    """Add a constant impedance to a node's demand.

    Args:
        node: The shunt's bus.
        shunt: A row of `World.shunts`. At 1 pu it takes `p_kw` and supplies `q_kvar`.
    """
    node.p_impedance += shunt.p_kw * node.gain
    node.q_impedance -= shunt.q_kvar * node.gain


@kernel
def demand_at(node: Record) -> tuple[float, float]:
    """The kW and kvar that a bus takes at its present voltage, without its lines' charging.

    Args:
        node: The bus.
    """
    voltage = math.sqrt(node.u)
    p_kw = node.p_power + node.p_current * voltage + node.p_impedance * node.u
    q_kvar = node.q_power + node.q_current * voltage + node.q_impedance * node.u
    return p_kw, q_kvar


@kernel
def sweep(nodes: Array) -> bool:
    """Solve the branch flow equations (Baran and Wu, 1989), by sweeps towards the root and back.

    Returns False, and leaves every node at the root's voltage, if the voltage collapses or does not settle.

    Args:
        nodes: The island, with its demand and the voltages to start from. The root's `p_kw` and `q_kvar` end as
            what the reference must supply.
    """
    for _ in range(MAX_SWEEPS):
        _sum_flows(nodes)
        change_sq_pu, lowest_sq_pu = _update_voltages(nodes)
        if not lowest_sq_pu > COLLAPSE_SQ_PU:  # NaN is a collapse too
            break
        if change_sq_pu < TOLERANCE_SQ_PU:
            return True
    for node in nodes:
        node.u = nodes[0].u
    return False


@kernel
def _sum_flows(nodes: Array) -> None:
    """From the leaves to the root, at the present voltages: each bus takes its own demand and what it sends on.

    A line's squared current is l = (P^2 + Q^2) / u.
    """
    for node in nodes:
        p_kw, q_kvar = demand_at(node)
        node.p_kw = p_kw + node.charging_g * node.u
        node.q_kvar = q_kvar - node.charging_b * node.u
    for position in range(len(nodes) - 1, 0, -1):
        node = nodes[position]
        parent = nodes[node.parent]
        node.current_sq = (node.p_kw**2 + node.q_kvar**2) / node.u
        sent_kw, sent_kvar = _sent(node)
        parent.p_kw += sent_kw
        parent.q_kvar += sent_kvar


@kernel
def _sent(node: Record) -> tuple[float, float]:
    """The kW and kvar that enter the series impedance of a node's line at the parent's end: P + r l and Q + x l."""
    sent_kw = node.p_kw + node.r * node.current_sq
    sent_kvar = node.q_kvar + node.x * node.current_sq
    return sent_kw, sent_kvar


@kernel
def _update_voltages(nodes: Array) -> tuple[float, float]:
    """From the root to the leaves, at the present flows.

        u = u_parent - 2 (r P + x Q) - (r^2 + x^2) l

    Returns the largest change in u, and the lowest true squared voltage.
    """
    change_sq_pu = 0.0
    lowest_sq_pu = math.inf
    for node in nodes[1:]:
        drop = 2 * (node.r * node.p_kw + node.x * node.q_kvar) + (node.r**2 + node.x**2) * node.current_sq
        u = nodes[node.parent].u - drop
        change_sq_pu = max(change_sq_pu, abs(u - node.u))
        lowest_sq_pu = min(lowest_sq_pu, u * node.gain)
        node.u = u
    return change_sq_pu, lowest_sq_pu


@kernel
def heavier_end(node: Record, parent: Record) -> tuple[float, float]:
    """The kW and kvar towards a node, at whichever end of its line carries more apparent power.

    Args:
        node: A node of a solved island, other than the root.
        parent: Its parent.
    """
    sent_kw, sent_kvar = _sent(node)
    in_kw = sent_kw + node.end_g * parent.u
    in_kvar = sent_kvar - node.end_b * parent.u
    out_kw = node.p_kw - node.end_g * node.u
    out_kvar = node.q_kvar + node.end_b * node.u
    if in_kw**2 + in_kvar**2 >= out_kw**2 + out_kvar**2:
        return in_kw, in_kvar
    return out_kw, out_kvar


@kernel
def line_loss_kw(node: Record, parent: Record) -> float:
    """The loss in a node's line: r l in the series impedance, and g u at each end.

    Args:
        node: A node of a solved island, other than the root.
        parent: Its parent.
    """
    return node.r * node.current_sq + node.end_g * (node.u + parent.u)


@kernel
def linear_flow(nodes: Array) -> None:
    """LinDistFlow: the branch flow equations with l = 0.

        P = own demand + the children's P,   Q likewise,   u = u_parent - 2 (r P + x Q)

    Xin et al. (2022) write the last in the voltage and not its square, as their (14) and (15).

    Args:
        nodes: The island. `linear_p` and `linear_q` come in as each bus's own demand and end as flows, and
            `linear_u` is set.
    """
    for position in range(len(nodes) - 1, 0, -1):
        node = nodes[position]
        parent = nodes[node.parent]
        parent.linear_p += node.linear_p
        parent.linear_q += node.linear_q
    root = nodes[0]
    root.linear_u = root.u
    for node in nodes[1:]:
        drop = 2 * (node.r * node.linear_p + node.x * node.linear_q)
        node.linear_u = nodes[node.parent].linear_u - drop
