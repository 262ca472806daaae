"""Which conductors a reference reaches, and what is connected to them.

The island is every bus that closed lines join to the reference's. A phase is live there only if a line carries it from
a live one, so a one-phase tie restores one phase. A device that lacks any of its phases is disconnected, as its
protection would do, and so is a transformer that is not a bank of grounded wyes.
"""

import cmath
import math

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.phase_workspace import GROUND_WIRE, PhaseWorkspace
from adn_env.core.records import NONE, TRUCK, Command, Operation, World
from adn_env.core.records.phases import GROUND, N_CONDUCTORS, NEUTRAL_MASK, Circuit
from adn_env.core.workspace import Workspace
from adn_env.devices.shunts import KEEP
from adn_env.grid.phases import factors
from adn_env.grid.phases.wires import count, is_fed, rank, wire_of

LEG_TO_LEG_RAD = -2 * math.pi / 3


@kernel
def trace_island(world: World, command: Command, operation: Operation, work: Workspace) -> None:
    """Lay out the island of the reference that `work` names, factor its matrix, and solve it with no load.

    Args:
        world: The case.
        command: A shunt that has an order is not left to its control.
        operation: Has the switches, taps and shunts. Loads and units that lack a phase are marked in it.
        work: Gets the island.
    """
    island = work.island[0]
    phases = work.phases
    island.rounds = phases.island[0].n_models = 0
    _start_controls(world, command.shunts, operation, island, phases)
    root_bus = operation.units[island.reference].bus
    _lay_out_root(world, island.reference, root_bus, work.nodes[0], phases)
    island.n_nodes = _grow(world, operation.lines, work.nodes, phases)

    nodes = work.nodes[: island.n_nodes]
    _list_gauges(world.circuit, nodes, phases)
    phases.island[0].n_draws = 0
    _connect_units(world, operation.units, island.reference, nodes, work.first_unit, phases)
    _connect_loads(world, operation.loads, nodes, phases)
    factors.refactor(world, nodes, phases)
    solve_unloaded(phases)


@kernel
def solve_unloaded(phases: PhaseWorkspace) -> None:
    """Give the wires and draws in `phases` the voltages of the island with no load, from which a flow starts."""
    state = phases.island[0]
    v = phases.v[: state.n_wires]
    factors.start_from_source(phases.source_currents, v)
    factors.solve(phases.multipliers[: state.n_multipliers], phases.inverse_pivots, v)
    for draw in phases.draws[: state.n_draws]:
        draw.v = v[draw.plus] - v[draw.minus]


@kernel
def _start_controls(world: World, orders: Array, operation: Operation, island: Record, phases: PhaseWorkspace) -> None:
    for index in range(len(phases.taps)):
        tap = phases.taps[index]
        tap.ratio = tap.start_ratio = operation.taps[index]
        tap.ceiling_pu = math.sqrt(island.v_max_sq)
    for index in range(len(phases.switches)):
        switch = phases.switches[index]
        switch.is_on = switch.starts_on = operation.shunts_on[index]
        switch.is_locked = orders[index] != KEEP and world.shunts[index].switchable
        switch.n_moves = 0


@kernel
def _unit_legs(circuit: Circuit, units: Array, index: int, bus: int) -> slice:
    """Where the legs of the unit at `index` are listed, if it stands at `bus`."""
    if units[index].kind == TRUCK:
        return slice(circuit.buses[bus].first_leg, circuit.buses[bus].end_leg)
    return slice(circuit.units[index].first_leg, circuit.units[index].end_leg)


@kernel
def _touched(legs: Array) -> int:
    """The mask of the conductors that some legs touch."""
    mask = 0
    for leg in legs:
        mask |= (1 << leg.plus) | (1 << leg.minus)
    return mask & ~(1 << GROUND)


# The reference.


@kernel
def _lay_out_root(world: World, reference: int, bus: int, node: Record, phases: PhaseWorkspace) -> None:
    """The reference holds balanced voltages on its legs, behind its admittance."""
    circuit = world.circuit
    state = phases.island[0]
    state.n_wires = GROUND_WIRE + 1
    state.n_ports = state.n_entries = state.n_multipliers = 0
    node.bus = bus
    node.parent = node.line = NONE
    phases.node_of_bus[bus] = 0

    legs = circuit.legs[_unit_legs(circuit, world.units, reference, bus)]
    site = phases.sites[0]
    _place(site, _touched(legs) | (circuit.buses[bus].conductors & NEUTRAL_MASK), 0, state)
    unit = world.units[reference]
    for conductor in range(N_CONDUCTORS):
        if site.live >> conductor & 1:
            port = phases.ports[rank(site.live, conductor)]
            port.wire = wire_of(site, conductor)
            port.rating = _terminal_rating(unit.rating_kva, legs, conductor)
    _write_source(circuit.units[reference], unit.v_pu, legs, site, phases.entries, phases.source_currents)
    state.n_entries = site.end_entry


@kernel
def _terminal_rating(rating_kva: float, legs: Array, conductor: int) -> float:
    """The current of a phase at which a reference's legs carry their shares of its rating at 1 pu."""
    n_touching = 0
    for leg in legs:
        if conductor in (leg.plus, leg.minus):
            n_touching += 1
    if n_touching == 0 or 1 << conductor == NEUTRAL_MASK:
        return math.inf
    leg_rating = rating_kva / len(legs) / legs[0].base_pu
    return leg_rating if n_touching == 1 else math.sqrt(3) * leg_rating


@kernel
def _write_source(model: Record, v_pu: float, legs: Array, site: Record, entries: Array, currents: Array) -> None:
    """The Norton equivalent of i = Y (e - v) over the legs. The root's wire w has port w - 1."""
    currents[:] = 0
    site.end_entry = 0
    for one in range(len(legs)):
        for other in range(len(legs)):
            y = model.y_self if one == other else model.y_mutual
            emf = cmath.rect(v_pu * legs[other].base_pu, other * LEG_TO_LEG_RAD)
            for row_end, row_sign in ((legs[one].plus, 1), (legs[one].minus, -1)):
                currents[wire_of(site, row_end)] += row_sign * y * emf
                for column_end, column_sign in ((legs[other].plus, 1), (legs[other].minus, -1)):
                    if row_end == GROUND or column_end == GROUND:
                        continue
                    entry = entries[site.end_entry]
                    entry.row = rank(site.live, row_end)
                    entry.column = rank(site.live, column_end)
                    entry.y = row_sign * column_sign * y / 2
                    site.end_entry += 1


# The lines.


@kernel
def _place(site: Record, live: int, near_live: int, state: Record) -> None:
    """Give a site the island's next wires, ports and rows of the factor."""
    n_own = count(live)
    n_near = count(near_live)
    site.live = live
    site.near_live = near_live
    site.first_wire = state.n_wires
    site.first_port = state.n_ports
    site.own_port = site.first_port + n_near
    site.end_port = site.own_port + n_own
    site.first_entry = state.n_entries
    site.first_multiplier = state.n_multipliers
    site.is_stale = True
    state.n_wires += n_own
    state.n_ports = site.end_port
    state.n_multipliers += n_own * n_near + n_own * (n_own - 1) // 2


@kernel
def _grow(world: World, line_results: Array, nodes: Array, phases: PhaseWorkspace) -> int:
    """List the buses that closed lines join to the root, parents first, and return their number."""
    circuit = world.circuit
    state = phases.island[0]
    sites = phases.sites
    n_nodes = 1
    position = 0
    while position < n_nodes:
        parent = sites[position]
        bus = world.buses[nodes[position].bus]
        parent.first_child = n_nodes
        for link in world.links[bus.first_link : bus.end_link]:
            if link.line == nodes[position].line or not line_results[link.line].closed:
                continue
            node = nodes[n_nodes]
            node.bus = link.bus
            node.parent = position
            node.line = link.line
            phases.node_of_bus[link.bus] = n_nodes

            site = sites[n_nodes]
            is_forward = world.lines[link.line].to_bus == link.bus
            parts = circuit.parts[circuit.lines[link.line].first_part : circuit.lines[link.line].end_part]
            near_live, far_live = _carried(parts, is_forward, parent.live)
            _place(site, far_live | (circuit.buses[link.bus].conductors & NEUTRAL_MASK), near_live, state)
            _write_ports(circuit.ratings[link.line], is_forward, parent, site, phases.ports)
            write_entries(parts, circuit.entries, phases.taps, is_forward, parent, site, phases.entries)
            state.n_entries = site.end_entry
            n_nodes += 1
        parent.end_child = n_nodes
        position += 1
    return n_nodes


@kernel
def _is_in_circuit(part: Record, is_forward: bool, parent_live: int) -> bool:
    if is_forward:
        return (parent_live & part.from_spans) == part.from_live
    return (parent_live & part.to_spans) == part.to_live


@kernel
def _carried(parts: Array, is_forward: bool, parent_live: int) -> tuple[int, int]:
    """The masks of the conductors that feed a line, and of those that it feeds."""
    from_live = 0
    to_live = 0
    for part in parts:
        if _is_in_circuit(part, is_forward, parent_live):
            from_live |= part.from_live
            to_live |= part.to_live
    return (from_live, to_live) if is_forward else (to_live, from_live)


@kernel
def _write_ports(ratings: Array, is_forward: bool, parent: Record, site: Record, ports: Array) -> None:
    near_side = 0 if is_forward else N_CONDUCTORS
    own_side = N_CONDUCTORS - near_side
    for conductor in range(N_CONDUCTORS):
        if site.near_live >> conductor & 1:
            port = ports[site.first_port + rank(site.near_live, conductor)]
            port.wire = wire_of(parent, conductor)
            port.rating = ratings[near_side + conductor]
        if site.live >> conductor & 1:
            port = ports[site.own_port + rank(site.live, conductor)]
            port.wire = wire_of(site, conductor)
            port.rating = ratings[own_side + conductor]


@kernel
def _port_of(site: Record, is_forward: bool, terminal: int) -> int:
    conductor = terminal % N_CONDUCTORS
    if (terminal < N_CONDUCTORS) == is_forward:
        return site.first_port + rank(site.near_live, conductor)
    return site.own_port + rank(site.live, conductor)


@kernel
def write_entries(
    parts: Array,
    line_entries: Array,
    taps: Array,
    is_forward: bool,
    parent: Record,
    site: Record,
    entries: Array,
) -> None:
    """Write the admittances of a site's line between its ports, at the present taps.

    Args:
        parts: The line's.
        line_entries: `Circuit.entries`.
        taps: The island's TAP records.
        is_forward: Whether the line is fed from its `from_bus`.
        parent: The SITE that feeds it.
        site: The one that it feeds. Its `end_entry` is set.
        entries: The island's.
    """
    end_entry = site.first_entry
    for part in parts:
        if not _is_in_circuit(part, is_forward, parent.live):
            continue
        for given in line_entries[part.first_entry : part.end_entry]:
            entry = entries[end_entry]
            entry.row = _port_of(site, is_forward, given.row)
            entry.column = _port_of(site, is_forward, given.column)
            entry.y = given.y
            if given.tap_power > 0:
                entry.y *= 1 / taps[given.regulator].ratio ** given.tap_power
            end_entry += 1
    site.end_entry = end_entry


# What is connected.


@kernel
def _list_gauges(circuit: Circuit, nodes: Array, phases: PhaseWorkspace) -> None:
    n_gauges = 0
    for position in range(len(nodes)):
        site = phases.sites[position]
        bus = circuit.buses[nodes[position].bus]
        for leg in circuit.legs[bus.first_leg : bus.end_leg]:
            ends = (1 << leg.plus) | (1 << leg.minus)
            if ends & ~(site.live | 1 << GROUND):
                continue
            gauge = phases.gauges[n_gauges]
            gauge.plus = wire_of(site, leg.plus)
            gauge.minus = wire_of(site, leg.minus)
            gauge.node = position
            gauge.base_pu = leg.base_pu
            n_gauges += 1
    phases.island[0].n_gauges = n_gauges


@kernel
def _add_draws(legs: Array, owner: int, bus: int, site: Record, state: Record, draws: Array) -> None:
    for leg in legs:
        draw = draws[state.n_draws]
        draw.plus = wire_of(site, leg.plus)
        draw.minus = wire_of(site, leg.minus)
        draw.owner = owner
        draw.bus = bus
        draw.base_pu = leg.base_pu
        draw.part = 1 / len(legs)
        draw.asked_kva = 0
        state.n_draws += 1


@kernel
def _connect_units(
    world: World,
    results: Array,
    reference: int,
    nodes: Array,
    first_unit: Array,
    phases: PhaseWorkspace,
) -> None:
    """A unit that lacks a phase becomes unavailable, and leaves its bus's chain."""
    for position in range(len(nodes)):
        bus = nodes[position].bus
        site = phases.sites[position]
        previous = NONE
        index = first_unit[bus]
        while index != NONE:
            result = results[index]
            legs = world.circuit.legs[_unit_legs(world.circuit, world.units, index, bus)]
            if not is_fed(site, _touched(legs)):
                result.available = False
                result.p_low_kw = result.p_high_kw = result.ramp_floor_kw = 0.0
                if previous == NONE:
                    first_unit[bus] = result.next_at_bus
                else:
                    results[previous].next_at_bus = result.next_at_bus
            else:
                if index != reference:
                    _add_draws(legs, index, bus, site, phases.island[0], phases.draws)
                previous = index
            index = result.next_at_bus


@kernel
def _connect_loads(world: World, results: Array, nodes: Array, phases: PhaseWorkspace) -> None:
    circuit = world.circuit
    for position in range(len(nodes)):
        bus = nodes[position].bus
        site = phases.sites[position]
        index = world.buses[bus].first_load
        while index != NONE:
            model = circuit.loads[index]
            results[index].lacks_phase = not is_fed(site, model.conductors)
            if not results[index].lacks_phase:
                legs = circuit.legs[model.first_leg : model.end_leg]
                _add_draws(legs, len(world.units) + index, bus, site, phases.island[0], phases.draws)
            index = world.loads[index].next_at_bus
