"""The way to each area that has the least work on it."""

import math
from typing import NamedTuple

import numpy as np

from adn_env.planning import Array, kernel, record
from adn_env.planning import records as r
from agents.scorer.areas import GRID, Graph

# Where a way starts, and what it may use.
BY_ANY_LINE = 0  # from the grid
BY_NORMAL_LINES = 1  # from the grid, with no tie
FROM_AN_ISLAND = 2  # from any unit that can hold one up
N_KINDS_OF_WAY = 3

WAIT_WEIGHT = 0.25  # a job that is under way takes no more work, but of two ways the sooner is better
LONGEST_MIN = 1e6  # where there is no way

WAY = record(
    length_min=float,  # what is least
    work_min=float,  # the sum of its jobs' `left_min`
    wait_min=float,  # the longest of their `wait_min`
    spread_min=float,  # the greatest of their `spread_min`
    gate=int,  # by which it arrives, or NONE at its start
    from_area=int,  # on the other side of that gate
)


class Delay(NamedTuple):
    """What some jobs hold up, as in a WAY."""

    wait_min: float
    work_min: float
    spread_min: float


def new_ways(world: r.World) -> Array:
    """Room for a WAY of each kind to each area of `world`."""
    return np.zeros((N_KINDS_OF_WAY, len(world.buses) + 1), WAY)


@kernel
def _delay_of(graph: Graph, first_hindrance: int) -> Delay:
    """That of the jobs in one list."""
    work_min = wait_min = spread_min = 0.0
    index = first_hindrance
    while index != r.NONE:
        job = graph.jobs[graph.hindrances[index].slot]
        work_min += job.left_min
        wait_min = max(wait_min, job.wait_min)
        spread_min = max(spread_min, job.spread_min)
        index = graph.hindrances[index].next_here
    return Delay(wait_min=wait_min, work_min=work_min, spread_min=spread_min)


@kernel
def _extend(graph: Graph, ways: Array, gate: int, near: int, far: int) -> bool:
    """Go on from one area through a gate, if that is a shorter way to the other."""
    if not ways[near].length_min < ways[far].length_min:
        return False
    at_gate = _delay_of(graph, graph.gates[gate].first_hindrance)
    in_area = _delay_of(graph, graph.areas[far].first_hindrance)
    work_min = at_gate.work_min + in_area.work_min
    wait_min = max(at_gate.wait_min, in_area.wait_min)
    length_min = ways[near].length_min + work_min + WAIT_WEIGHT * wait_min
    way = ways[far]
    if not length_min < way.length_min:
        return False
    way.length_min = length_min
    way.work_min = ways[near].work_min + work_min
    way.wait_min = max(ways[near].wait_min, wait_min)
    way.spread_min = max(ways[near].spread_min, at_gate.spread_min, in_area.spread_min)
    way.gate = gate
    way.from_area = near
    return True


@kernel
def find_ways(graph: Graph, kind: int, ways: Array) -> None:
    """Fill the `ways`, by area of `graph`, with those of one `kind`. This is the method of Bellman and Ford."""
    for index in range(graph.sizes[0].n_areas):
        area = graph.areas[index]
        way = ways[index]
        way.gate = way.from_area = r.NONE
        way.length_min = math.inf
        way.work_min = way.wait_min = LONGEST_MIN
        is_start = area.forms_grid > 0 if kind == FROM_AN_ISLAND else index == GRID
        if is_start:
            in_area = _delay_of(graph, area.first_hindrance)
            way.work_min = in_area.work_min
            way.wait_min = in_area.wait_min
            way.spread_min = in_area.spread_min
            way.length_min = way.work_min + WAIT_WEIGHT * way.wait_min
    has_changed = True
    while has_changed:
        has_changed = False
        for index in range(graph.sizes[0].n_gates):
            gate = graph.gates[index]
            if not (gate.is_tie and kind == BY_NORMAL_LINES):
                has_changed |= _extend(graph, ways, index, gate.one_area, gate.other_area)
                has_changed |= _extend(graph, ways, index, gate.other_area, gate.one_area)
