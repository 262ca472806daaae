"""Predicted traffic: the system-optimal LP of the cell transmission model (Wan et al. (2022), (6) to (12)).

A road is a row of cells, each one tick long at free flow. Vehicles are kept apart by destination, wait at
their origin until the road has room, and leave at their destination. Each hour is one LP that starts from
the occupancy the last one left and looks half an hour further, so that its end does not distort it.

A store is anywhere that vehicles can be: the cells, then a queue at each node. A move is a way for them to go: out
of each store, then into each road. The variables are each store's occupancy n after each tick, then the moves during
each tick. Both run by tick, then destination, then store or move.

    minimise the sum of all n                                   (6)
    n(t) - n(t - 1) = in(t) - out(t) + new trips                (7)
    out(t) <= n(t - 1)                                          (8)
    in(t) <= capacity                                           (9)
    out(t) <= capacity                                          (10)
    in(t) <= jam occupancy - n(t - 1)                           (11)
    n before the first tick is what the last hour left          (12)

(9) to (11) hold for cells, over all destinations together. What reaches a node enters a road, unless it has arrived.
"""

import hashlib
import math
from typing import Any, NamedTuple

import numpy as np

from adn_env.support.disk import cache_folder, cached_arrays
from adn_env.support.errors import CaseError

MINUTES_PER_HOUR = 60
LOOKAHEAD_MIN = 30
MAX_VARIABLES = 2_000_000
QUEUE_WEIGHT = 1.05  # waiting at the origin costs a little more than a cell does, so that queues form on roads
RIPPLE = 0.01  # the stores' weights differ by up to this, which picks one of many equal optima
FLOW_DECIMALS = 3  # beyond these lies the solver's round-off
KEY_DIGITS = 24  # of the hash that names a cached result


class TrafficProblem(NamedTuple):
    """All that decides the traffic. A road here runs one way."""

    from_node: np.ndarray  # per road
    to_node: np.ndarray  # per road
    n_cells: np.ndarray  # per road: the ticks that it takes at free flow
    capacity_veh_h: np.ndarray  # per road
    jam_ratio: np.ndarray  # per road: the most vehicles that a cell holds, over those that pass in a tick at capacity
    destinations: np.ndarray  # the nodes at which trips end
    demand_veh_h: np.ndarray  # hour by destination by origin node
    ticks_per_h: np.ndarray  # one whole number


class _Layout(NamedTuple):
    """The sizes of an hour's LP, and where each road lies in it."""

    ticks_per_h: int
    n_ticks: int  # with the look ahead
    n_destinations: int
    n_nodes: int
    n_cells: int  # of all roads together
    n_stores: int
    n_moves: int
    road_of_cell: np.ndarray
    first_cell: np.ndarray  # per road
    last_cell: np.ndarray  # per road

    @property
    def n_occupancies(self) -> int:
        """How many of the variables are occupancies."""
        return self.n_ticks * self.n_destinations * self.n_stores


class _RowBlocks(NamedTuple):
    """Something for each block of the LP's rows, in their order: its matrices, or its bounds."""

    conservation: Any  # (7), by tick, destination and store
    sending: Any  # (8), by the same
    junction: Any  # what reaches a node less what leaves it, by tick, destination and node
    inflow: Any  # (9), by tick and cell
    outflow: Any  # (10), by the same
    room: Any  # (11), by the same


def predicted_flow_veh_h(problem: TrafficProblem) -> np.ndarray:
    """The result of `solve_traffic`, kept on disk by the problem's content.

    Args:
        problem: The roads and the trips.
    """
    digest = hashlib.sha256()
    for array in problem:
        digest.update(repr(array.shape).encode())
        digest.update(array.astype(float).tobytes())
    path = cache_folder("traffic-1") / f"{digest.hexdigest()[:KEY_DIGITS]}.npz"
    arrays = cached_arrays(path, lambda: {"flow_veh_h": solve_traffic(problem)})
    return arrays["flow_veh_h"]


def solve_traffic(problem: TrafficProblem) -> np.ndarray:
    """Hour by road: the mean occupancy of a cell, per tick, in vehicles an hour.

    That is the flow while traffic runs freely, and rises past capacity when it queues.

    Args:
        problem: The roads and the trips.

    Raises:
        CaseError: If the LP would be too large, or has no solution.
    """
    layout = _layout(problem)
    _check_size(layout)
    highs = _solver(problem, layout)

    n_hours = len(problem.demand_veh_h)
    flow_veh_h = np.zeros((n_hours, len(problem.n_cells)))
    occupancy = np.zeros((layout.n_destinations, layout.n_stores))
    for hour in range(n_hours):
        lower, upper = _row_bounds(problem, layout, hour, occupancy)
        rows = np.arange(len(upper), dtype=np.int32)
        highs.changeRowsBounds(len(rows), rows, lower, upper)
        by_tick = _solve_hour(highs, layout, hour)
        occupancy = np.maximum(by_tick[-1], 0)
        by_cell = by_tick.sum(axis=(0, 1))[: layout.n_cells]
        flow_veh_h[hour] = np.bincount(layout.road_of_cell, by_cell) / problem.n_cells
    return np.round(np.maximum(flow_veh_h, 0), FLOW_DECIMALS)


def _layout(problem: TrafficProblem) -> _Layout:
    """Number the cells, road after road."""
    _, n_destinations, n_nodes = problem.demand_veh_h.shape
    ticks_per_h = int(problem.ticks_per_h)
    n_roads = len(problem.n_cells)
    road_of_cell = np.repeat(np.arange(n_roads), problem.n_cells)
    last_cell = np.cumsum(problem.n_cells) - 1
    n_stores = len(road_of_cell) + n_nodes
    return _Layout(
        ticks_per_h=ticks_per_h,
        n_ticks=ticks_per_h + math.ceil(LOOKAHEAD_MIN * ticks_per_h / MINUTES_PER_HOUR),
        n_destinations=n_destinations,
        n_nodes=n_nodes,
        n_cells=len(road_of_cell),
        n_stores=n_stores,
        n_moves=n_stores + n_roads,
        road_of_cell=road_of_cell,
        first_cell=last_cell - problem.n_cells + 1,
        last_cell=last_cell,
    )


def _check_size(layout: _Layout) -> None:
    n_variables = layout.n_ticks * layout.n_destinations * (layout.n_stores + layout.n_moves)
    if n_variables > MAX_VARIABLES:
        raise CaseError(
            f"trips.csv: {layout.n_destinations} destinations on {layout.n_cells} cells are too many for the traffic "
            "model. Use fewer destinations, a longer traffic.tick_min, or flow_veh_h in roads.csv"
        )


def _solver(problem: TrafficProblem, layout: _Layout) -> Any:
    """HiGHS, holding all of the LP but the bounds of its rows, which change by the hour."""
    import highspy  # slow to import, and not needed once the result is cached

    matrix = _matrix(problem, layout)
    n_rows, n_variables = matrix.shape
    lp = highspy.HighsLp()
    lp.num_row_ = n_rows
    lp.num_col_ = n_variables
    lp.col_cost_ = _costs(layout, n_variables)
    lp.col_lower_ = np.zeros(n_variables)
    lp.col_upper_ = np.full(n_variables, np.inf)
    lp.row_lower_ = np.zeros(n_rows)
    lp.row_upper_ = np.zeros(n_rows)
    lp.a_matrix_.start_ = matrix.indptr
    lp.a_matrix_.index_ = matrix.indices
    lp.a_matrix_.value_ = matrix.data

    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.passModel(lp)
    return highs


def _costs(layout: _Layout, n_variables: int) -> np.ndarray:
    """(6): each vehicle costs about 1 for each tick. Moves are free."""
    weights = np.ones(layout.n_stores)
    weights[layout.n_cells :] = QUEUE_WEIGHT
    weights += RIPPLE * np.sin(np.arange(layout.n_stores) + 1.0)
    costs = np.zeros(n_variables)
    costs[: layout.n_occupancies] = np.tile(weights, layout.n_ticks * layout.n_destinations)
    return costs


def _move_matrices(problem: TrafficProblem, layout: _Layout) -> tuple[Any, Any, Any]:
    """Sums over one tick's moves for one destination: what leaves each store, what enters it, and each node's net."""
    from scipy import sparse

    def summing(moves: np.ndarray, into: np.ndarray, n_rows: int) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(moves)), (into, moves)), shape=(n_rows, layout.n_moves))

    # The move out of a store has that store's number.
    stores = np.arange(layout.n_stores)
    nodes = np.arange(layout.n_nodes)
    queues = layout.n_cells + nodes
    inner_cells = np.setdiff1d(np.arange(layout.n_cells), layout.last_cell)
    road_entries = layout.n_stores + np.arange(len(layout.first_cell))

    leaving = summing(stores, into=stores, n_rows=layout.n_stores)

    from_cell_before = summing(inner_cells, into=inner_cells + 1, n_rows=layout.n_stores)
    from_node = summing(road_entries, into=layout.first_cell, n_rows=layout.n_stores)
    entering = from_cell_before + from_node

    off_roads = summing(layout.last_cell, into=problem.to_node, n_rows=layout.n_nodes)
    off_queue = summing(queues, into=nodes, n_rows=layout.n_nodes)
    onto_roads = summing(road_entries, into=problem.from_node, n_rows=layout.n_nodes)
    net_at_node = off_roads + off_queue - onto_roads
    return leaving, entering, net_at_node


def _matrix(problem: TrafficProblem, layout: _Layout) -> Any:
    """The left-hand sides of (7) to (11) and of the junctions, as a sparse matrix by columns."""
    from scipy import sparse

    this_tick = sparse.eye_array(layout.n_ticks)
    tick_before = sparse.eye_array(layout.n_ticks, k=-1)

    def each_destination(ticks: sparse.sparray, block: sparse.sparray) -> sparse.sparray:
        return sparse.kron(ticks, sparse.kron(sparse.eye_array(layout.n_destinations), block))

    def all_destinations(ticks: sparse.sparray, block: sparse.sparray) -> sparse.sparray:
        return sparse.kron(ticks, sparse.kron(np.ones((1, layout.n_destinations)), block))

    leaving, entering, net_at_node = _move_matrices(problem, layout)
    stores = sparse.eye_array(layout.n_stores, format="csr")
    cells = stores[: layout.n_cells]
    cell_inflow = all_destinations(this_tick, entering[: layout.n_cells])
    cell_outflow = all_destinations(this_tick, leaving[: layout.n_cells])

    # Each block has its coefficients of the occupancies, then those of the moves.
    blocks = _RowBlocks(
        conservation=[
            each_destination(this_tick - tick_before, stores),
            each_destination(this_tick, leaving - entering),
        ],
        sending=[-each_destination(tick_before, stores), each_destination(this_tick, leaving)],
        junction=[None, each_destination(this_tick, net_at_node)],
        inflow=[None, cell_inflow],
        outflow=[None, cell_outflow],
        room=[all_destinations(tick_before, cells), cell_inflow],
    )
    return sparse.block_array(list(blocks), format="csc")


def _row_bounds(
    problem: TrafficProblem,
    layout: _Layout,
    hour: int,
    occupancy: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The least and the most of each row in one hour, which starts from `occupancy`, destination by store."""
    # (12): the first tick has no variables before it, so what it finds there stands on the right-hand side.
    carried_over = np.zeros((layout.n_ticks, layout.n_destinations, layout.n_stores))
    carried_over[0] = occupancy
    added = carried_over.copy()
    added[:, :, layout.n_cells :] += problem.demand_veh_h[hour] / layout.ticks_per_h

    may_arrive = np.zeros((layout.n_ticks, layout.n_destinations, layout.n_nodes))
    may_arrive[:, np.arange(layout.n_destinations), problem.destinations] = np.inf

    cell_capacity_veh = problem.capacity_veh_h[layout.road_of_cell] / layout.ticks_per_h
    capacity_veh = np.tile(cell_capacity_veh, (layout.n_ticks, 1))
    jam_veh = capacity_veh * problem.jam_ratio[layout.road_of_cell]
    carried_over_veh = carried_over.sum(axis=1)[:, : layout.n_cells]

    upper = _RowBlocks(
        conservation=added,
        sending=carried_over,
        junction=may_arrive,
        inflow=capacity_veh,
        outflow=capacity_veh,
        room=np.maximum(jam_veh - carried_over_veh, 0),
    )
    lower = _RowBlocks(
        conservation=added,
        sending=np.full_like(upper.sending, -np.inf),
        junction=np.zeros_like(upper.junction),
        inflow=np.full_like(upper.inflow, -np.inf),
        outflow=np.full_like(upper.outflow, -np.inf),
        room=np.full_like(upper.room, -np.inf),
    )
    return _flattened(lower), _flattened(upper)


def _flattened(bounds: _RowBlocks) -> np.ndarray:
    return np.concatenate([block.ravel() for block in bounds])


def _solve_hour(highs: Any, layout: _Layout, hour: int) -> np.ndarray:
    """The best occupancies, tick by destination by store, without the look ahead."""
    import highspy

    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise CaseError(f"trips.csv: the traffic model has no solution in hour {hour}")
    occupancies = highs.getSolution().col_value[: layout.n_occupancies]
    by_tick = np.reshape(occupancies, (layout.n_ticks, layout.n_destinations, layout.n_stores))
    return by_tick[: layout.ticks_per_h]
