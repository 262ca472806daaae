"""An island's nodal admittance matrix as L^T D L, and the solution of Y v = i with it.

The buses form a tree, so eliminating their wires from the leaves inwards fills in nothing. Each node leaves behind an
admittance at its parent's wires, so a tap or a capacitor that moves changes only the nodes between it and the root.
The matrix holds the lines, the shunts and the reference. Loads and other units are currents.
"""

from adn_env.core.compiled import Array, Record, kernel
from adn_env.core.phase_workspace import GROUND_WIRE, PhaseWorkspace
from adn_env.core.records import NONE, World
from adn_env.core.records.phases import GROUND
from adn_env.grid.phases.wires import inverse, is_fed, rank

LEAST_PIVOT = 1e-6  # a part with no way to the ground is tied to it by this, which is a milliwatt


@kernel
def refactor(world: World, nodes: Array, phases: PhaseWorkspace) -> None:
    """Eliminate each stale node, and so each on its way to the root.

    Args:
        world: The case.
        nodes: The island's.
        phases: Holds its sites, and gets its factor.
    """
    sites = phases.sites
    block = phases.block
    for position in range(len(nodes) - 1, -1, -1):
        site = sites[position]
        if not site.is_stale:
            continue
        _start_block(site, phases.entries, block)
        if world.buses[nodes[position].bus].first_shunt != NONE:
            _add_shunts(world, nodes[position].bus, site, phases.switches, block)
        for child in range(site.first_child, site.end_child):
            _add_child(site, sites[child], phases.ports, phases.reduced[child], block)
        _eliminate(site, phases.ports, block, phases.multipliers, phases.inverse_pivots, phases.reduced[position])
        site.is_stale = False
        if position > 0:
            sites[nodes[position].parent].is_stale = True


@kernel
def _start_block(site: Record, entries: Array, block: Array) -> None:
    """The matrix of a site's line, between its ports."""
    n_ports = site.end_port - site.first_port
    for row in range(n_ports):
        for column in range(n_ports):
            block[row, column] = 0
    for entry in entries[site.first_entry : site.end_entry]:
        row = entry.row - site.first_port
        column = entry.column - site.first_port
        block[row, column] += entry.y
        block[column, row] += entry.y


@kernel
def shunt_admittance(shunt: Record, leg: Record, n_legs: int) -> complex:
    """y = conj(S) / v^2 for the LEG `leg`, one of the `n_legs` of the SHUNT `shunt`."""
    return complex(shunt.p_kw, shunt.q_kvar) * (1 / (n_legs * leg.base_pu**2))


@kernel
def _add_shunts(world: World, bus: int, site: Record, switches: Array, block: Array) -> None:
    first_own = site.own_port - site.first_port
    index = world.buses[bus].first_shunt
    while index != NONE:
        connection = world.circuit.shunts[index]
        if switches[index].is_on and is_fed(site, connection.conductors):
            legs = world.circuit.legs[connection.first_leg : connection.end_leg]
            for leg in legs:
                y = shunt_admittance(world.shunts[index], leg, len(legs))
                plus = first_own + rank(site.live, leg.plus)
                minus = first_own + rank(site.live, leg.minus)
                if leg.plus != GROUND:
                    block[plus, plus] += y
                if leg.minus != GROUND:
                    block[minus, minus] += y
                if leg.plus != GROUND and leg.minus != GROUND:
                    block[plus, minus] -= y
                    block[minus, plus] -= y
        index = world.shunts[index].next_at_bus


@kernel
def _add_child(site: Record, child: Record, ports: Array, reduced: Array, block: Array) -> None:
    """Add all that lies behind a child's line, at the wires that feed it."""
    wire_to_row = site.own_port - site.first_port - site.first_wire
    for one in range(child.own_port - child.first_port):
        row = ports[child.first_port + one].wire + wire_to_row
        for other in range(one + 1):
            column = ports[child.first_port + other].wire + wire_to_row
            block[row, column] += reduced[one, other]


@kernel
def _eliminate(
    site: Record,
    ports: Array,
    block: Array,
    multipliers: Array,
    inverse_pivots: Array,
    reduced: Array,
) -> None:
    """Kron-reduce a site's own wires out of the lower half of its block, the last first.

    With l_kj = Y_kj / Y_kk, each leaves Y_ij - l_ki Y_kj.
    """
    n_near = site.own_port - site.first_port
    for last in range(site.end_port - site.first_port - 1, n_near - 1, -1):
        wire = ports[site.first_port + last].wire
        pivot = block[last, last]
        if pivot.real**2 + pivot.imag**2 < LEAST_PIVOT**2:
            pivot = complex(LEAST_PIVOT)
        inverse_pivot = inverse(pivot)
        inverse_pivots[wire] = inverse_pivot
        first_in_row = site.first_multiplier + (last * (last - 1) - n_near * (n_near - 1)) // 2
        for row in range(last):
            factor = block[last, row] * inverse_pivot
            multiplier = multipliers[first_in_row + row]
            multiplier.wire = wire
            multiplier.earlier_wire = ports[site.first_port + row].wire
            multiplier.factor = factor
            for column in range(row + 1):
                block[row, column] -= factor * block[last, column]
    for row in range(n_near):
        for column in range(row + 1):
            reduced[row, column] = block[row, column]


@kernel
def start_from_source(source_currents: Array, currents: Array) -> None:
    """Set the `currents` into each wire to just the reference's `source_currents`."""
    currents[:] = 0
    for wire in range(min(len(source_currents), len(currents))):
        currents[wire] = source_currents[wire]


@kernel
def solve(multipliers: Array, inverse_pivots: Array, values: Array) -> None:
    """Turn the currents into each wire into the voltages that they make: inwards to the root, then outwards.

    Args:
        multipliers: The island's and no more.
        inverse_pivots: By wire.
        values: By wire, the island's and no more. They come in as currents and end as voltages.
    """
    for index in range(len(multipliers) - 1, -1, -1):
        multiplier = multipliers[index]
        values[multiplier.earlier_wire] -= multiplier.factor * values[multiplier.wire]
    for wire in range(len(values)):
        values[wire] *= inverse_pivots[wire]
    values[GROUND_WIRE] = 0
    for multiplier in multipliers:
        values[multiplier.wire] -= multiplier.factor * values[multiplier.earlier_wire]
