"""Scratch arrays for one island of a case with phases, in the units of `adn_env.core.records.phases`.

The island's live conductors are numbered from 1, bus after bus with parents first, and called its wires. Wire 0 is the
ground.
"""

from typing import NamedTuple

import numpy as np

from adn_env.core.compiled import Array, record
from adn_env.core.records import World
from adn_env.core.records.phases import N_CONDUCTORS, N_TERMINALS, Circuit

INDEX = np.uint32  # in the hottest loops: Numba tests each signed index for counting from the end
GROUND_WIRE = 0
MOST_LEGS = 3  # of a device
MOST_SOURCE_ENTRIES = (2 * MOST_LEGS) ** 2  # between all the ends of a reference's legs

# Beside each NODE: its bus's wires, and the line that feeds them. At the root, the reference stands for that line.
SITE = record(
    live=np.int32,  # the mask of the bus's live conductors
    near_live=np.int32,  # that of the parent's conductors which feed the line
    first_wire=np.int32,
    first_port=np.int32,  # the line's ports: those at the parent, then one for each of its own wires
    own_port=np.int32,  # the first of those
    end_port=np.int32,
    first_entry=np.int32,  # the line's admittances
    end_entry=np.int32,
    first_multiplier=np.int32,  # its rows of the factor
    first_child=np.int32,  # the nodes that it feeds lie side by side
    end_child=np.int32,
    is_stale=bool,  # its rows of the factor must be worked out again
    is_busy=bool,  # its line was near a rating when the linear model was made
)

# A live terminal of a line or of the reference, whose current is limited.
PORT = record(
    wire=int,
    rating=float,  # infinite if it has none
    current=complex,  # from the wire into the line, in the AC flow
    linear=complex,  # what the linear model says that the dispatch adds to it
    offset=complex,  # AC less linear, at the last AC check
)

# The island's nodal admittance matrix is A + A^T, and these add up to the lines' share of A.
PORT_ENTRY = record(
    row=INDEX,  # a port
    column=INDEX,
    y=complex,
)

# One entry of L below its diagonal, where that matrix is L^T D L.
MULTIPLIER = record(
    wire=INDEX,  # its row
    earlier_wire=INDEX,  # its column
    factor=complex,
)

# A leg of a load or of a unit with set-points.
DRAW = record(
    plus=INDEX,  # wires
    minus=INDEX,
    owner=np.int32,  # a unit's index or, after those, a load's
    bus=np.int32,
    base_pu=float,  # as in LEG
    part=float,  # its share of the device's power
    asked_kva=complex,  # what the device takes at 1 pu, times `part`; negative for a source
    drawn_kva=complex,  # what it takes at its voltage
    v=complex,  # across it
    current_per_kva=complex,  # in the linear model, part / conj(v): it draws this times conj(S) of the device's S
)

# A leg of a bus, whose voltage is limited. All three voltages are in per unit of the leg's own base.
GAUGE = record(
    plus=INDEX,  # wires
    minus=INDEX,
    node=np.int32,
    base_pu=float,  # as in LEG
    weight=complex,  # in the linear model, a change of dv across it adds Re(weight dv)
    v_pu=float,  # in the AC flow
    linear=float,  # what the linear model says that the dispatch adds to it
    offset=float,  # AC less linear, at the last AC check
)

# A regulator, while its island is projected.
TAP = record(
    ratio=float,  # in the factor
    start_ratio=float,  # as the step began
    linear_ratio=float,  # when the linear model was made
    ceiling_pu=float,  # that it keeps its own bus below
    steps=int,  # by which it wants to raise the voltage now; negative to lower it
)

# A shunt, likewise.
SWITCH = record(
    is_on=bool,  # in the factor
    starts_on=bool,  # before its control acts in this step
    linear_on=bool,  # when the linear model was made
    is_locked=bool,  # it has an order, or has been tripped
    n_moves=int,  # that its control has made since it started
    wants_to_move=bool,
)

# The island that the projection is working on.
PHASE_ISLAND = record(
    n_wires=int,  # the ground included
    n_ports=int,
    n_entries=int,
    n_multipliers=int,
    n_draws=int,
    n_gauges=int,
    lowest_pu=float,  # of its gauges, in the last AC flow
    highest_pu=float,
    is_overloaded=bool,  # some port was, in that flow
    is_watched=bool,  # a flow has broken a limit, so the LP has the linear model
    is_watched_high=bool,  # one has passed the highest voltage. Until then, that is left to the regulators
    is_unloaded=bool,  # the offsets are those of the island with no load
    n_models=int,  # how often the linear model has been made
    n_retreats=int,  # how often the LP has had to start from there
    n_collapses=int,
)


class PhaseWorkspace(NamedTuple):
    """`Workspace.phases`."""

    island: Array  # one PHASE_ISLAND
    node_of_bus: Array  # right only for the buses of this island
    sites: Array  # SITE
    ports: Array  # PORT
    entries: Array  # PORT_ENTRY
    multipliers: Array  # MULTIPLIER
    inverse_pivots: Array  # by wire: one over its entry of D
    reduced: Array  # node by wire by wire: all that lies behind its line, as an admittance at the near ports
    block: Array  # port by port, while one node is eliminated
    source_currents: Array  # by wire of the root: what the reference would drive into a short circuit
    v: Array  # by wire: the AC flow's voltages
    response: Array  # by wire: the linear model's
    draws: Array  # DRAW
    taken_kva: Array  # by owner: its power in the dispatch that the linear model is given
    device_weights: Array  # by owner, while a row is written
    gauges: Array  # GAUGE
    taps: Array  # a TAP for each regulator
    switches: Array  # a SWITCH for each shunt


def new_phase_workspace(world: World, circuit: Circuit) -> PhaseWorkspace:
    """Room for any island of `world`, whose Circuit is `circuit`."""
    n_buses = len(world.buses)
    n_devices = len(world.loads) + len(world.units)
    n_wires = 1 + N_CONDUCTORS * n_buses
    return PhaseWorkspace(
        island=np.zeros(1, PHASE_ISLAND),
        node_of_bus=np.zeros(n_buses, np.int64),
        sites=np.zeros(n_buses, SITE),
        ports=np.zeros(N_TERMINALS * n_buses, PORT),
        entries=np.zeros(len(circuit.entries) + MOST_SOURCE_ENTRIES, PORT_ENTRY),
        multipliers=np.zeros(N_TERMINALS * n_wires, MULTIPLIER),
        inverse_pivots=np.zeros(n_wires, complex),
        reduced=np.zeros((n_buses, N_CONDUCTORS, N_CONDUCTORS), complex),
        block=np.zeros((N_TERMINALS, N_TERMINALS), complex),
        source_currents=np.zeros(1 + N_CONDUCTORS, complex),
        v=np.zeros(n_wires, complex),
        response=np.zeros(n_wires, complex),
        draws=np.zeros(MOST_LEGS * n_devices, DRAW),
        taken_kva=np.zeros(n_devices, complex),
        device_weights=np.zeros(n_devices, complex),
        gauges=np.zeros(MOST_LEGS * n_buses, GAUGE),
        taps=np.zeros(len(circuit.regulators), TAP),
        switches=np.zeros(len(world.shunts), SWITCH),
    )
