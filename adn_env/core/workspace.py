"""Scratch arrays for the kernels. One thread needs one; nothing in it outlives a step."""

from typing import NamedTuple

import numpy as np

from adn_env.core.compiled import Array, record
from adn_env.core.records import World
from adn_env.core.structures import HEAP

MAX_ROWS = 96  # limits that the compiled simplex holds at once; an island that needs more goes to HiGHS
SEGMENTS_PER_LOAD, SEGMENTS_PER_UNIT = 2, 7

# fmt: off
# A bus of one island, after its parent. `u` is the squared voltage over `gain`, which takes transformer
# ratios out of every equation; the line to the parent and all admittances are scaled to match.
NODE = record(
    bus=int, parent=int, line=int, r=float, x=float, gain=float, rating_kva=float,
    end_g=float, end_b=float,  # the line's own admittance at each end
    charging_g=float, charging_b=float,  # of all the lines that end here
    p_power=float, p_current=float, p_impedance=float, q_power=float, q_current=float, q_impedance=float,
    u=float, p_kw=float, q_kvar=float, current_sq=float,  # AC: what arrives from the parent
    linear_u=float, linear_p=float, linear_q=float,
    offset_u=float, offset_p=float, offset_q=float,  # AC less linear, at the last AC check
    weight_p=float, weight_q=float,
)
# A variable of the dispatch LP, from 0 to `upper`, each unit of which injects `p` and `q` at `node`.
COLUMN = record(
    node=int, load=int, unit=int, p=float, q=float, upper=float, cost=float, indivisible=bool,
    x=float, reduced_cost=float, at_upper=bool, basic=bool,
)
LIMIT = record(kind=int, element=int, facet=int, scale=float, bound=float, basic_column=int)
# A unit of the island, and its total over its columns.
SOURCE = record(unit=int, rating_kva=float, max_q_per_p=float, p_kw=float, q_kvar=float)
ISLAND = record(
    next_former=int, reference=int, n_nodes=int, n_columns=int, n_sources=int, n_rows=int,
    u_root=float, v_min_sq=float, v_max_sq=float, margin=float, rounds=int, rounding=bool, idle=bool,
)
ROUTE = record(minutes=float, road=int, onward_road=int)
# fmt: on


class Workspace(NamedTuple):
    island: Array
    nodes: Array
    columns: Array
    sources: Array
    limits: Array
    tableau: Array
    heap: Array
    sets: Array  # disjoint sets of buses; the last element is the upstream grid
    first_unit: Array  # per bus
    routes: Array  # per road node
    totals: Array  # per bus, sums over its island and over its region
    stream: Array  # the state of the random numbers


def new_workspace(world: World) -> Workspace:
    n_buses = len(world.buses)
    n_columns = SEGMENTS_PER_LOAD * len(world.loads) + SEGMENTS_PER_UNIT * len(world.units) + MAX_ROWS
    return Workspace(
        np.zeros(1, ISLAND),
        np.zeros(n_buses, NODE),
        np.zeros(n_columns, COLUMN),
        np.zeros(len(world.units), SOURCE),
        np.zeros(MAX_ROWS, LIMIT),
        np.zeros((MAX_ROWS, n_columns)),
        np.zeros(max(n_columns, len(world.lines), len(world.roads)) + 1, HEAP),
        np.zeros(n_buses + 1, np.int64),
        np.zeros(n_buses, np.int64),
        np.zeros(len(world.first_road), ROUTE),
        np.zeros((2, n_buses, 4)),
        np.zeros(1, np.uint64),
    )
