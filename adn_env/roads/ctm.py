"""Predicted traffic: the system-optimal LP of the cell transmission model (Wan et al. 2022, (6) to (12)).

A road is a row of cells, each one tick long at free flow. Vehicles are kept apart by destination, wait at
their origin until the road has room, and leave at their destination. Each hour is one LP that starts from
the occupancy the last one left and looks half an hour further, so that its end does not distort it.
"""

import hashlib
import math
from typing import Any, NamedTuple

import numpy as np

from adn_env.support.disk import cache_folder, cached_arrays
from adn_env.support.errors import CaseError

LOOKAHEAD_MIN = 30
MAX_VARIABLES = 2_000_000


class TrafficProblem(NamedTuple):
    """Per directed road, then `demand_veh_h` by hour, destination and origin node."""

    from_node: np.ndarray
    to_node: np.ndarray
    n_cells: np.ndarray
    capacity_veh_h: np.ndarray
    jam_ratio: np.ndarray
    destinations: np.ndarray
    demand_veh_h: np.ndarray
    ticks_per_h: np.ndarray


def predicted_flow_veh_h(problem: TrafficProblem) -> np.ndarray:
    """`solve_traffic`, kept on disk by the problem's content."""
    content = b"".join(repr(array.shape).encode() + array.astype(float).tobytes() for array in problem)
    path = cache_folder("traffic-1") / f"{hashlib.sha256(content).hexdigest()[:24]}.npz"
    return cached_arrays(path, lambda: {"flow_veh_h": solve_traffic(problem)})["flow_veh_h"]


def solve_traffic(problem: TrafficProblem) -> np.ndarray:
    """Hour by road: mean occupancy of a cell, per tick, in vehicles an hour.

    That is the flow while traffic runs freely, and rises past capacity when it queues.
    """
    import highspy
    from scipy import sparse

    n_hours, n_goals, n_nodes = problem.demand_veh_h.shape
    per_hour = int(problem.ticks_per_h)
    n_ticks = per_hour + math.ceil(LOOKAHEAD_MIN * per_hour / 60)
    road = np.repeat(np.arange(len(problem.n_cells)), problem.n_cells)
    n_cells, last = len(road), np.cumsum(problem.n_cells) - 1
    first = last - problem.n_cells + 1
    n_stores = n_cells + n_nodes  # the cells, then a queue at each origin
    n_moves = n_stores + len(first)  # out of each store, then into each road
    if n_ticks * n_goals * (n_stores + n_moves) > MAX_VARIABLES:
        raise CaseError(
            f"trips.csv: {n_goals} destinations on {n_cells} cells are too many for the traffic model. "
            "Use fewer destinations, a longer traffic.tick_min, or flow_veh_h in roads.csv"
        )

    def ones(rows: np.ndarray, columns: np.ndarray, n_rows: int) -> sparse.csr_array:
        return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape=(n_rows, n_moves))

    inner, entries, nodes = (
        np.setdiff1d(np.arange(n_cells), last),
        n_stores + np.arange(len(first)),
        np.arange(n_nodes),
    )
    leave = ones(np.arange(n_stores), np.arange(n_stores), n_stores)
    enter = ones(np.r_[inner + 1, first], np.r_[inner, entries], n_stores)
    junction = ones(np.r_[problem.to_node, nodes], np.r_[last, n_cells + nodes], n_nodes)
    junction = junction - ones(problem.from_node, entries, n_nodes)

    # Variables: occupancy after each tick, then the moves during it; by tick, destination, element.
    ticks, before, goals = (sparse.eye_array(n_ticks), sparse.eye_array(n_ticks, k=-1), sparse.eye_array(n_goals))
    stores, every_goal = sparse.eye_array(n_stores, format="csr"), np.ones((1, n_goals))

    def spread(in_time: sparse.sparray, by_goal: object, block: sparse.sparray) -> sparse.sparray:
        return sparse.kron(in_time, sparse.kron(by_goal, block))

    inflow, outflow = (spread(ticks, every_goal, moves[:n_cells]) for moves in (enter, leave))
    matrix = sparse.block_array(
        [
            [spread(ticks - before, goals, stores), spread(ticks, goals, leave - enter)],  # (7)
            [-spread(before, goals, stores), spread(ticks, goals, leave)],  # (8)
            [None, spread(ticks, goals, junction)],
            [None, inflow],  # (9)
            [None, outflow],  # (10)
            [spread(before, every_goal, stores[:n_cells]), inflow],  # (11)
        ],
        format="csc",
    )
    # (6). Waiting at the origin costs a little more, so queues form on roads; the ripple picks one optimum.
    weight = np.r_[np.ones(n_cells), np.full(n_nodes, 1.05)] + 0.01 * np.sin(np.arange(n_stores) + 1.0)
    n_occupancies = n_ticks * n_goals * n_stores
    lp = highspy.HighsLp()
    lp.num_row_, lp.num_col_ = matrix.shape
    lp.col_cost_ = np.r_[np.tile(weight, n_ticks * n_goals), np.zeros(matrix.shape[1] - n_occupancies)]
    lp.col_lower_, lp.col_upper_ = np.zeros(matrix.shape[1]), np.full(matrix.shape[1], np.inf)
    lp.row_lower_ = lp.row_upper_ = np.zeros(matrix.shape[0])
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    highs: Any = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.passModel(lp)

    passes = np.tile(problem.capacity_veh_h[road] / per_hour, (n_ticks, 1))
    exits = np.zeros((n_ticks, n_goals, n_nodes))
    exits[:, np.arange(n_goals), problem.destinations] = np.inf
    occupancy, flow_veh_h = np.zeros((n_goals, n_stores)), np.zeros((n_hours, len(first)))
    for hour in range(n_hours):
        present = np.zeros((n_ticks, n_goals, n_stores))
        present[0] = occupancy  # (12)
        added = present.copy()
        added[:, :, n_cells:] += problem.demand_veh_h[hour] / per_hour
        room = np.maximum(passes * problem.jam_ratio[road] - present.sum(axis=1)[:, :n_cells], 0)
        upper = np.concatenate([part.ravel() for part in (added, present, exits, passes, passes, room)])
        lower = np.full(len(upper), -np.inf)
        lower[:n_occupancies] = added.ravel()
        lower[2 * n_occupancies : 2 * n_occupancies + exits.size] = 0
        highs.changeRowsBounds(len(upper), np.arange(len(upper), dtype=np.int32), lower, upper)
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise CaseError(f"trips.csv: the traffic model has no solution in hour {hour}")
        held = np.reshape(highs.getSolution().col_value[:n_occupancies], present.shape)[:per_hour]
        occupancy = np.maximum(held[-1], 0)
        flow_veh_h[hour] = np.bincount(road, held.sum(axis=(0, 1))[:n_cells]) / problem.n_cells
    return np.round(np.maximum(flow_veh_h, 0), 3)
