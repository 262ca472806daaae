"""Stage three of the projection: the AC flow of one island at a candidate dispatch, and its verdict."""

import math

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import NONE, Operation, World
from adn_env.core.workspace import Workspace
from adn_env.grid import powerflow as flow

SLACK_KW = 1e-6  # by how much a power may pass its limit
SLACK_SQ_PU = 1e-9
KW_PER_SQ_PU = 1e4  # weighs a voltage offset's change against a power's


@kernel
def run_ac_flow(world: World, operation: Operation, work: Workspace) -> bool:
    """Solve the island at the shares and set-points in `operation`, and set the reference's output."""
    island = work.island[0]
    nodes = work.nodes[: island.n_nodes]
    flow.clear_demand(nodes)
    for node in nodes:
        index = world.buses[node.bus].first_load
        while index != NONE:
            flow.add_load(node, world.loads[index], operation.loads[index].share * operation.loads[index].draw)
            index = world.loads[index].next_at_bus
        index = world.buses[node.bus].first_shunt
        while index != NONE:
            if operation.shunts_on[index]:
                flow.add_shunt(node, world.shunts[index])
            index = world.shunts[index].next_at_bus
        index = work.first_unit[node.bus]
        while index != NONE:
            if index != island.reference:
                node.p_power -= operation.units[index].p_kw
                node.q_power -= operation.units[index].q_kvar
            index = operation.units[index].next_at_bus
    solved = flow.sweep(nodes)
    reference = operation.units[island.reference]
    reference.p_kw, reference.q_kvar = nodes[0].p_kw, nodes[0].q_kvar
    return solved


@kernel
def unit_within_limits(unit: Record, result: Record) -> bool:
    p_kw, q_kvar = result.p_kw, result.q_kvar
    return (
        result.p_low_kw - SLACK_KW <= p_kw <= result.p_high_kw + SLACK_KW
        and unit.q_min_kvar - SLACK_KW <= q_kvar <= unit.q_max_kvar + SLACK_KW
        and p_kw**2 + q_kvar**2 <= (unit.rating_kva + SLACK_KW) ** 2
        and (unit.max_q_per_p == math.inf or abs(q_kvar) <= unit.max_q_per_p * p_kw + SLACK_KW)
    )


@kernel
def network_within_limits(island: Record, nodes: Array) -> bool:
    for node in nodes:
        if not island.v_min_sq - SLACK_SQ_PU <= node.u * node.gain <= island.v_max_sq + SLACK_SQ_PU:
            return False
        if node.rating_kva < math.inf:
            p_kw, q_kvar = flow.heavier_end(node, nodes[node.parent])
            if p_kw**2 + q_kvar**2 > (node.rating_kva + SLACK_KW) ** 2:
                return False
    return True


@kernel
def move_offsets(nodes: Array, reference: Record, weight: float) -> float:
    """Move each offset `weight` of the way to AC less linear. Returns the largest gap, in kW or its like."""
    largest = 0.0
    for node in nodes:
        if node.parent == NONE:  # the linear balance holds the reference's planned output
            p_kw, q_kvar = node.p_kw - reference.p_kw, node.q_kvar - reference.q_kvar
        else:
            p_kw, q_kvar = flow.heavier_end(node, nodes[node.parent])
        gap_p, gap_q = p_kw - node.linear_p - node.offset_p, q_kvar - node.linear_q - node.offset_q
        gap_u = node.u - node.linear_u - node.offset_u
        node.offset_p += weight * gap_p
        node.offset_q += weight * gap_q
        node.offset_u += weight * gap_u
        largest = max(largest, abs(gap_p), abs(gap_q), abs(gap_u) * KW_PER_SQ_PU)
    return largest


@kernel
def record_island(world: World, operation: Operation, work: Workspace) -> None:
    """Copy the island's AC flow into `operation`."""
    island = work.island[0]
    nodes, reference = work.nodes[: island.n_nodes], operation.units[island.reference]
    for node in nodes:
        bus = operation.buses[node.bus]
        bus.energized, bus.island, bus.v_pu = True, nodes[0].bus, math.sqrt(node.u * node.gain)
        p_kw, q_kvar = flow.demand_at(node)
        bus.p_kw, bus.q_kvar = -p_kw, -q_kvar
        index = world.buses[node.bus].first_load
        while index != NONE:
            load, result = world.loads[index], operation.loads[index]
            at_voltage = 1 + load.p_impedance_share * (bus.v_pu**2 - 1) + load.p_current_share * (bus.v_pu - 1)
            result.drawn_kw = result.share * result.draw * load.p_kw * at_voltage
            index = load.next_at_bus
        if node.parent != NONE:
            line, parent = operation.lines[node.line], nodes[node.parent]
            p_kw, q_kvar = flow.heavier_end(node, parent)
            line.s_kva, line.loss_kw = math.sqrt(p_kw**2 + q_kvar**2), flow.line_loss_kw(node, parent)
    root = operation.buses[nodes[0].bus]
    root.reference = reference.reference = True
    root.p_kw += reference.p_kw
    root.q_kvar += reference.q_kvar


@kernel
def switch_off_island(world: World, operation: Operation, work: Workspace) -> None:
    """Set every load and unit of the island to zero."""
    for node in work.nodes[: work.island[0].n_nodes]:
        index = world.buses[node.bus].first_load
        while index != NONE:
            operation.loads[index].share = 0.0
            index = world.loads[index].next_at_bus
        index = work.first_unit[node.bus]
        while index != NONE:
            operation.units[index].p_kw = operation.units[index].q_kvar = 0.0
            index = operation.units[index].next_at_bus


@kernel
def trip_shunts(world: World, operation: Operation, nodes: Array) -> bool:
    """Switch off the island's switchable shunts. False if none was on."""
    tripped = False
    for node in nodes:
        index = world.buses[node.bus].first_shunt
        while index != NONE:
            if world.shunts[index].switchable and operation.shunts_on[index]:
                operation.shunts_on[index], tripped = False, True
            index = world.shunts[index].next_at_bus
    return tripped
