"""What ratings and voltage limits would cost on the grid if some jobs were done, by the screen's estimate.

The topology is a plain one: the normal lines, and then the ties whose ends are nearest to a substation.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from adn_env.planning import Array, join, kernel, separate
from adn_env.planning import records as r
from agents.scorer.areas import GRID, Graph
from agents.scorer.regions import Regions, is_passable
from baselines.search.estimate import Network, Sketch, feeder_cost

LEAST_IMPEDANCE_PU = 1e-15  # SciPy takes 0 for no line


class Backfeed(NamedTuple):
    """The arrays that it is worked out in."""

    ties: Array  # the lines that are normally open, in the order in which they are closed
    substations: Array  # their buses, each once
    closed: Array  # by line
    sets: Array  # by area


def new_backfeed(world: r.World) -> Backfeed:
    """Those for `world`."""
    lines = world.lines
    is_normal = lines["normally_closed"]
    impedance_pu = np.hypot(lines["r_pu"], lines["x_pu"]) + LEAST_IMPEDANCE_PU
    ends = (lines["from_bus"][is_normal], lines["to_bus"][is_normal])
    normal = coo_array((impedance_pu[is_normal], ends), shape=(len(world.buses), len(world.buses)))
    substations = np.unique(world.units["bus"][world.units["kind"] == r.SUBSTATION])
    depth_pu = dijkstra(normal, directed=False, indices=substations, min_only=True)
    loop_pu = depth_pu[lines["from_bus"]] + impedance_pu + depth_pu[lines["to_bus"]]
    ties = np.flatnonzero(~is_normal)
    return Backfeed(
        ties=ties[np.argsort(loop_pu[ties], kind="stable")],
        substations=substations,
        closed=np.zeros(len(lines), bool),
        sets=np.zeros(len(world.buses) + 1, np.int64),
    )


@kernel
def _close_plainly(lines: Array, graph: Graph, regions: Regions, backfeed: Backfeed) -> None:
    sets = backfeed.sets[: graph.sizes[0].n_areas]
    separate(sets)
    for index in range(len(lines)):
        from_area = graph.area_of_bus[lines[index].from_bus]
        is_within = from_area == graph.area_of_bus[lines[index].to_bus]
        backfeed.closed[index] = lines[index].normally_closed and is_within and regions.is_sound[from_area]
    for gate in graph.gates[: graph.sizes[0].n_gates]:
        if not gate.is_tie and is_passable(graph, regions, gate):
            is_radial = join(sets, gate.one_area, gate.other_area)
            if gate.line != r.NONE:
                backfeed.closed[gate.line] = is_radial
    for tie in backfeed.ties:
        if graph.gate_of_line[tie] != r.NONE:
            gate = graph.gates[graph.gate_of_line[tie]]
            backfeed.closed[tie] = is_passable(graph, regions, gate) and join(sets, gate.one_area, gate.other_area)


@kernel
def limits_cost_per_h(world: r.World, graph: Graph, regions: Regions, backfeed: Backfeed, sketch: Sketch) -> float:
    """The estimated cost of an hour in all the feeders of the substations.

    Args:
        world: The case.
        graph: With the jobs that are taken as done.
        regions: For those.
        backfeed: Scratch space.
        sketch: The estimate's, with a survey.
    """
    _close_plainly(world.lines, graph, regions, backfeed)
    rules = world.rules[0]
    network = Network(world.buses, world.links, world.lines, closed=backfeed.closed, u_min=rules.v_min_pu**2)
    cost = 0.0
    for bus in backfeed.substations:
        if not sketch.survey.sites[bus].is_substation or regions.of_area[graph.area_of_bus[bus]] != GRID:
            continue
        for link in world.links[world.buses[bus].first_link : world.buses[bus].end_link]:
            if backfeed.closed[link.line]:
                own_cost, _ = feeder_cost(network, sketch, link.bus)
                cost += own_cost
    return cost / rules.step_h
