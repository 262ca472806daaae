"""Scratch arrays for the kernels. One thread needs one Workspace; nothing in it outlives a step.

Impedances are in per unit on a base of 1 kVA, so powers stay in kW and kvar, and an admittance is the kW or kvar
that it takes at 1 pu.
"""

from typing import Any, NamedTuple

import numpy as np

from adn_env.core.compiled import Array, record
from adn_env.core.phase_workspace import new_phase_workspace
from adn_env.core.records import ADDED, World, has_phases
from adn_env.core.structures import HEAP

MAX_ROWS = 96  # limits that the compiled simplex holds at once; an island that needs more goes to HiGHS
SEGMENTS_PER_LOAD = 2  # the part that was served in the step before, and the rest
SEGMENTS_PER_UNIT = 7  # P and Q in both directions, cut at their two set-points and at the ramp's floor
N_GROUPINGS = 2  # an observation sums over a bus's island, and over its region
N_TOTALS = 4  # the sums that it takes over each

# A bus of one island, with the line from its parent. Parents come first, so node 0 is the reference's bus.
# Everything is referred to the reference's side of the transformers, which takes their ratios out of every equation.
NODE = record(
    bus=int,  # index into `World.buses`
    parent=int,  # the node next towards the reference; NONE at the root
    line=int,  # index into `World.lines` of the line from the parent; NONE at the root
    r=float,  # that line's resistance, pu
    x=float,  # its reactance, pu
    gain=float,  # the bus's true squared voltage over `u`: 1 unless a transformer lies on the way
    rating_kva=float,  # the line's rating; infinite if it has none
    end_g=float,  # the line's own shunt conductance at each end, kW at u = 1
    end_b=float,  # its shunt susceptance at each end, kvar supplied at u = 1
    charging_g=float,  # `end_g` summed over all the closed lines that end here
    charging_b=float,  # the same for `end_b`
    # What loads and shunts take at u = 1, less what units inject, by how it varies with the voltage:
    p_power=float,  # kW that do not vary
    p_current=float,  # kW that vary as sqrt(u)
    p_impedance=float,  # kW that vary as u
    q_power=float,  # kvar that do not vary
    q_current=float,  # kvar that vary as sqrt(u)
    q_impedance=float,  # kvar that vary as u
    # The AC flow:
    u=float,  # squared voltage, pu^2
    p_kw=float,  # what arrives through the line's series impedance; at the root, what the reference supplies
    q_kvar=float,  # the same for reactive power
    current_sq=float,  # squared current in that impedance, pu^2
    # LinDistFlow, at the dispatch LP's present solution:
    linear_u=float,  # squared voltage, pu^2
    linear_p=float,  # kW through the line; at the root, what the island's loads take less what its units give
    linear_q=float,  # the same in kvar
    # AC less linear, at the last AC check:
    offset_u=float,  # pu^2
    offset_p=float,  # kW
    offset_q=float,  # kvar
    # While a limit's row is written, how far its left-hand side moves with an injection here:
    weight_p=float,  # per kW
    weight_q=float,  # per kvar
)

# A variable of the dispatch LP: a segment of a load or a unit. After these comes a slack for each limit.
COLUMN = record(
    node=int,  # where it injects
    load=int,  # index into `World.loads`, or NONE
    unit=int,  # index into `Workspace.sources`, or NONE
    p=float,  # kW injected for each unit of `x`
    q=float,  # kvar injected for each unit of `x`
    upper=float,  # the most that `x` can be; the least is 0
    cost=float,  # for each unit of `x`, where a kW of the dearest load is worth about 1
    load_kva=float,  # the size of its load when fully served
    indivisible=bool,  # it is part of an all-or-nothing load
    x=float,  # its value: kVA of a load, or kW or kvar of a unit
    reduced_cost=float,  # `cost`, with that of the basic columns' response
    at_upper=bool,  # while it is not basic, it rests at `upper` and not at 0
    basic=bool,  # a row of the tableau decides its value
)

# A limit `row . x <= bound` that the simplex holds. The limit in slot n has the nth slack.
LIMIT = record(
    kind=int,  # one of the kinds in `grid.limits`
    element=int,  # what it limits, as in `grid.limits.Limit`
    facet=int,  # which side of a rating's polygon; for a power factor, the sign of Q
    scale=float,  # what row and bound are multiplied by, to bring the coefficients to about 1
    bound=float,  # the right-hand side as the tableau last saw it, in kW or their like
    basic_column=int,  # not of this limit, but of the tableau's row with the same number
)

# A unit that takes part in the island's dispatch.
SOURCE = record(
    unit=int,  # index into `World.units`
    rating_kva=float,  # infinite if it has none
    max_q_per_p=float,  # the most kvar, of either sign, for each kW; infinite if the power factor is free
    p_kw=float,  # its injection, summed over its columns
    q_kvar=float,  # the same for reactive power
)

# The island that the projection is working on.
ISLAND = record(
    next_former=int,  # how far the search for references has come, counted over its turns through `World.formers`
    reference=int,  # index into `World.units` of the unit that holds the voltage
    n_nodes=int,  # in use in `Workspace.nodes`
    n_columns=int,  # in use in `Workspace.columns`, without the slacks
    n_sources=int,  # in use in `Workspace.sources`
    n_rows=int,  # in use in `Workspace.limits` and the tableau; 0 makes the simplex start afresh
    u_root=float,  # the reference's squared voltage, pu^2
    v_min_sq=float,  # the least squared voltage allowed, pu^2
    v_max_sq=float,  # the greatest, pu^2
    margin=float,  # how far the LP stays inside each limit, in pu^2 or as a share of a rating
    rounds=int,  # of LP and AC check so far
    rounding=bool,  # all-or-nothing loads may not be served in part
    idle=bool,  # no safe dispatch was found, so only the reference runs and no load is served
)

# A road node, on the shortest routes from one origin.
ROUTE = record(
    minutes=float,  # from the origin; infinite if no road leads here
    road=int,  # the road that arrives; NONE at the origin
    onward_road=int,  # the road to leave by, if the node is on the way to a crew's goal
)


class Workspace(NamedTuple):
    """The arrays that kernels work in, since they allocate none."""

    island: Array  # one ISLAND
    nodes: Array  # a NODE per bus
    columns: Array  # COLUMNs
    sources: Array  # a SOURCE per unit
    limits: Array  # `MAX_ROWS` LIMITs
    tableau: Array  # the simplex's rows, by column
    heap: Array  # HEAP entries: room for every column, line or road
    sets: Array  # disjoint sets of buses; the last element is the upstream grid
    first_unit: Array  # per bus, its first available unit or NONE; `next_at_bus` in the Operation leads on
    routes: Array  # a ROUTE per road node
    totals: Array  # grouping by bus by sum, for observations; the sums are shares of the whole feeder
    stream: Array  # the state of the random numbers: one 64-bit word
    flow_veh_h: Array = ADDED  # per road, in the step that is being timed
    slots: Array = ADDED  # room to list every fault slot
    phases: Any = None  # a PhaseWorkspace if the case has phases. Of `nodes`, only the tree and the root are then used


def new_workspace(world: World) -> Workspace:
    """A Workspace with room for any step of a case.

    Args:
        world: The case, whose tables give the sizes.
    """
    n_buses = len(world.buses)
    n_segments = SEGMENTS_PER_LOAD * len(world.loads) + SEGMENTS_PER_UNIT * len(world.units)
    n_columns = n_segments + MAX_ROWS
    heap_size = max(n_columns, len(world.lines), len(world.roads)) + 1
    return Workspace(
        island=np.zeros(1, ISLAND),
        nodes=np.zeros(n_buses, NODE),
        columns=np.zeros(n_columns, COLUMN),
        sources=np.zeros(len(world.units), SOURCE),
        limits=np.zeros(MAX_ROWS, LIMIT),
        tableau=np.zeros((MAX_ROWS, n_columns)),
        heap=np.zeros(heap_size, HEAP),
        sets=np.zeros(n_buses + 1, np.int64),
        first_unit=np.zeros(n_buses, np.int64),
        routes=np.zeros(len(world.first_road), ROUTE),
        totals=np.zeros((N_GROUPINGS, n_buses, N_TOTALS)),
        stream=np.zeros(1, np.uint64),
        flow_veh_h=np.zeros(len(world.roads)),
        slots=np.zeros(len(world.jobs), np.int64),
        phases=new_phase_workspace(world, world.circuit) if has_phases(world) else None,
    )
