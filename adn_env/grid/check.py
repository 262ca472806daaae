"""Stage three of the projection: the AC flow of one island at a candidate dispatch, and its verdict.

The network here is a balanced one. What concerns the units, loads and shunts alone also serves one with phases.
The loads, shunts and units at a bus are chains: the bus names the first, and each names the `next_at_bus`.
"""

import math

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.records import NONE, Command, Operation, World
from adn_env.core.workspace import Workspace
from adn_env.grid import powerflow

SLACK_KW = 1e-6  # by how much a power may pass its limit
SLACK_SQ_PU = 1e-9  # the same for a squared voltage


@kernel
def reset_taps(world: World, taps: Array, work: Workspace) -> None:
    """A balanced `world` has no `taps`, and needs no `work`."""


@kernel
def trace_island(world: World, command: Command, operation: Operation, work: Workspace) -> None:
    """List the buses of `world` that `operation` joins to the reference in `work`. It needs no `command`."""
    island = work.island[0]
    root_bus = operation.units[island.reference].bus
    island.n_nodes = powerflow.trace_island(world, operation.lines, root_bus, island.u_root, work.nodes)


@kernel
def run_ac_flow(world: World, operation: Operation, work: Workspace) -> bool:
    """Solve the island's AC flow. False if the voltage collapses.

    Args:
        world: The case.
        operation: The loads' shares, the shunts and the units' set-points. The reference's output is set in it.
        work: Holds the island, whose nodes get the flows and voltages.
    """
    island = work.island[0]
    nodes = work.nodes[: island.n_nodes]
    powerflow.clear_demand(nodes)
    for node in nodes:
        bus = world.buses[node.bus]
        _add_loads(node, bus.first_load, world.loads, operation.loads)
        _add_shunts(node, bus.first_shunt, world.shunts, operation.shunts_on)
        _add_injections(node, work.first_unit[node.bus], operation.units, island.reference)
    solved = powerflow.sweep(nodes)

    root = nodes[0]
    reference = operation.units[island.reference]
    reference.p_kw = root.p_kw
    reference.q_kvar = root.q_kvar
    return solved


@kernel
def _add_loads(node: Record, first_load: int, loads: Array, load_results: Array) -> None:
    """Add the served part of each load at a node."""
    index = first_load
    while index != NONE:
        result = load_results[index]
        powerflow.add_load(node, loads[index], result.share * result.draw)
        index = loads[index].next_at_bus


@kernel
def _add_shunts(node: Record, first_shunt: int, shunts: Array, shunts_on: Array) -> None:
    """Add each shunt at a node that is on."""
    index = first_shunt
    while index != NONE:
        if shunts_on[index]:
            powerflow.add_shunt(node, shunts[index])
        index = shunts[index].next_at_bus


@kernel
def _add_injections(node: Record, first_unit: int, unit_results: Array, reference: int) -> None:
    """Take the units' set-points off a node's demand. The reference has none: it makes up the balance."""
    index = first_unit
    while index != NONE:
        result = unit_results[index]
        if index != reference:
            node.p_power -= result.p_kw
            node.q_power -= result.q_kvar
        index = result.next_at_bus


@kernel
def _within_rating(p_kw: float, q_kvar: float, rating_kva: float) -> bool:
    """P^2 + Q^2 <= S^2 (Xin et al. (2022), (13))."""
    return p_kw**2 + q_kvar**2 <= (rating_kva + SLACK_KW) ** 2


@kernel
def unit_within_limits(unit: Record, result: Record) -> bool:
    """Whether a unit's output keeps to its ranges of P and Q, its rating and its power factor. NaN does not.

    Args:
        unit: A row of `World.units`.
        result: Its row of `Operation.units`, with the output and this step's range of P.
    """
    p_kw = result.p_kw
    q_kvar = result.q_kvar
    if not result.p_low_kw - SLACK_KW <= p_kw <= result.p_high_kw + SLACK_KW:
        return False
    if not unit.q_min_kvar - SLACK_KW <= q_kvar <= unit.q_max_kvar + SLACK_KW:
        return False
    if not _within_rating(p_kw, q_kvar, unit.rating_kva):
        return False
    return unit.max_q_per_p == math.inf or abs(q_kvar) <= unit.max_q_per_p * p_kw + SLACK_KW


@kernel
def network_within_limits(work: Workspace) -> bool:
    """Whether, in the solved island in `work`, each voltage is in range and each line within its rating."""
    island = work.island[0]
    nodes = work.nodes[: island.n_nodes]
    for node in nodes:
        v_sq = node.u * node.gain
        if not island.v_min_sq - SLACK_SQ_PU <= v_sq <= island.v_max_sq + SLACK_SQ_PU:
            return False
        if node.rating_kva < math.inf:
            p_kw, q_kvar = powerflow.heavier_end(node, nodes[node.parent])
            if not _within_rating(p_kw, q_kvar, node.rating_kva):
                return False
    return True


@kernel
def record_island(world: World, operation: Operation, work: Workspace) -> None:
    """Copy the island's AC flow into the Operation, without the reference's output.

    Args:
        world: The case.
        operation: Gets the results of the island's buses, loads and lines.
        work: Holds the island, as `run_ac_flow` left it.
    """
    island = work.island[0]
    nodes = work.nodes[: island.n_nodes]
    root_bus = nodes[0].bus
    for node in nodes:
        bus = operation.buses[node.bus]
        _record_bus(bus, node, root_bus)
        _record_loads(world.buses[node.bus].first_load, world.loads, operation.loads, bus.v_pu)
        if node.parent != NONE:
            _record_line(operation.lines[node.line], node, nodes[node.parent])


@kernel
def _record_bus(bus: Record, node: Record, root_bus: int) -> None:
    """A live bus's voltage, and its net injection without the reference's."""
    bus.energized = True
    bus.island = root_bus
    bus.v_pu = bus.high_v_pu = math.sqrt(node.u * node.gain)
    demand_kw, demand_kvar = powerflow.demand_at(node)
    bus.p_kw = -demand_kw
    bus.q_kvar = -demand_kvar


@kernel
def _record_loads(first_load: int, loads: Array, load_results: Array, v_pu: float) -> None:
    """What each load at a bus draws at its voltage."""
    index = first_load
    while index != NONE:
        load = loads[index]
        result = load_results[index]
        result.drawn_kw = result.share * result.draw * load.p_kw * powerflow.zip_factor(load, v_pu)
        index = load.next_at_bus


@kernel
def _record_line(line: Record, node: Record, parent: Record) -> None:
    """A line's apparent power, at its heavier end, and its loss."""
    p_kw, q_kvar = powerflow.heavier_end(node, parent)
    line.s_kva = math.sqrt(p_kw**2 + q_kvar**2)
    line.loading = line.s_kva / node.rating_kva
    line.loss_kw = powerflow.line_loss_kw(node, parent)


@kernel
def switch_off_island(world: World, operation: Operation, work: Workspace) -> None:
    """Set every load and unit of the island to zero.

    Args:
        world: The case.
        operation: Holds the shares and set-points.
        work: Holds the island.
    """
    island = work.island[0]
    for node in work.nodes[: island.n_nodes]:
        index = world.buses[node.bus].first_load
        while index != NONE:
            operation.loads[index].share = 0.0
            index = world.loads[index].next_at_bus
        index = work.first_unit[node.bus]
        while index != NONE:
            result = operation.units[index]
            result.p_kw = result.q_kvar = 0.0
            index = result.next_at_bus


@kernel
def trip_shunts(world: World, operation: Operation, nodes: Array) -> bool:
    """Switch off the island's shunts that have a switch or a control. False if none was on.

    Args:
        world: The case.
        operation: Its `shunts_on` is changed.
        nodes: The island.
    """
    tripped = False
    for node in nodes:
        index = world.buses[node.bus].first_shunt
        while index != NONE:
            shunt = world.shunts[index]
            if (shunt.switchable or shunt.has_control) and operation.shunts_on[index]:
                operation.shunts_on[index] = False
                tripped = True
            index = shunt.next_at_bus
    return tripped
