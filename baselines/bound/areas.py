"""Cut a network into areas with few faults each. Any cut gives a valid bound; a good one gives little away."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from adn_env import View
from adn_env.planning import Array, Groups
from baselines.bound.network import Network
from baselines.bound.steps import Area

LEAST_WORK_MIN = 1e-9  # on a sound link, since a length of 0 would mean no link at all


def split(view: View, network: Network, work_min: Array, max_faults: int) -> list[Area]:
    """Areas that hold every node once. A zone with too many faults keeps only its longest.

    A link between two areas counts as a source for both. That gives least away where one end is soon fed anyway, so
    zones are joined first along the links whose ends both wait longest for a substation.

    Args:
        view: The episode's first step.
        network: Its network.
        work_min: By fault in `network.repairable`, its work.
        max_faults: The most in an area.
    """
    world = view.world
    zones = np.concatenate([world.buses["zone"], world.buses["zone"][world.units["bus"][network.substations]]])
    wait_min = _work_until_fed_min(network, work_min)
    faults = view.state.faults[network.repairable]
    is_further = wait_min[faults["bus"]] >= wait_min[faults["other_bus"]]
    fault_zones = zones[np.where(is_further, faults["bus"], faults["other_bus"])].tolist()

    groups = Groups()
    both_wait_min = np.minimum(wait_min[network.from_nodes], wait_min[network.to_nodes])
    for link in np.argsort(-both_wait_min, kind="stable"):
        ends = (int(zones[network.from_nodes[link]]), int(zones[network.to_nodes[link]]))
        joined = {groups.find(zone) for zone in ends}
        if sum(groups.find(zone) in joined for zone in fault_zones) <= max_faults:
            groups.join(*ends)

    node_groups = np.array([groups.find(zone) for zone in zones.tolist()])
    longest_first = np.argsort(-work_min, kind="stable").tolist()
    areas = []
    for group in np.unique(node_groups):
        own = [fault for fault in longest_first if groups.find(fault_zones[fault]) == group]
        areas.append(Area(nodes=node_groups == group, faults=own[:max_faults]))
    return areas


def _work_until_fed_min(network: Network, work_min: Array) -> Array:
    """By node, roughly the least work on a path to it from a substation."""
    link_min = work_min @ network.blocks[network.repairable] + LEAST_WORK_MIN
    usable = ~(network.lasting[-1] @ network.blocks)
    links = (link_min[usable], (network.from_nodes[usable], network.to_nodes[usable]))
    graph = coo_array(links, shape=(network.n_nodes, network.n_nodes)).tocsr()
    from_each_min = dijkstra(graph, directed=False, indices=network.substation_nodes)
    return from_each_min.min(axis=0, initial=np.inf).round()
