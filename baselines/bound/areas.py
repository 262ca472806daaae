"""Cut a network into areas with few faults each. Any cut gives a valid bound; a good one gives little away."""

import numpy as np

from adn_env import View
from adn_env.planning import Array, Groups
from baselines.bound.crews import Crews
from baselines.bound.network import Network
from baselines.bound.steps import Area

N_DRAWS = 6  # random schedules on which a cut is judged
REPAIRS_AHEAD = 2  # they repair this many times as fast as the crews can, since good ones take what matters first


def split(view: View, network: Network, crews: Crews, max_faults: int) -> list[Area]:
    """Areas that hold every node once and every fault once.

    Either way to keep an area small gives something away. A link between two areas counts as a source for both, which
    matters while neither end is fed. A fault that is put in an area with no nodes counts as gone as soon as it could
    be. So zones are joined along the links with most at stake first, unless the faults pushed out matter more.

    Args:
        view: The episode's first step.
        network: Its network.
        crews: Its repairs.
        max_faults: The most in an area.
    """
    world = view.world
    zones = np.concatenate([world.buses["zone"], world.buses["zone"][world.units["bus"][network.substations]]])
    stakes = _Stakes(network, crews)
    faults = view.state.faults[crews.slots]
    waits_longer = stakes.nodes[faults["bus"]] >= stakes.nodes[faults["other_bus"]]
    fault_zones = zones[np.where(waits_longer, faults["bus"], faults["other_bus"])].tolist()
    weightiest_first = np.argsort(-stakes.faults, kind="stable").tolist()
    groups = Groups()

    def faults_in(joined: set[object]) -> list[int]:
        return [fault for fault in weightiest_first if groups.find(fault_zones[fault]) in joined]

    def pushed_out(joined: set[object]) -> list[int]:
        return faults_in(joined)[max_faults:]

    # Of links with as much at stake, those far from a substation are the likelier to be congested.
    depth = network.hops[network.substation_nodes].min(axis=0, initial=np.inf)
    nearer_depth = np.minimum(depth[network.from_nodes], depth[network.to_nodes])
    for link in np.lexsort([-nearer_depth, -stakes.links]):
        ends = (int(zones[network.from_nodes[link]]), int(zones[network.to_nodes[link]]))
        joined = {groups.find(zone) for zone in ends}
        newly_out = set(pushed_out(joined)).difference(*(pushed_out({group}) for group in joined))
        if not newly_out or stakes.links[link] > stakes.faults[list(newly_out)].sum():
            groups.join(*ends)

    node_groups = np.array([groups.find(zone) for zone in zones.tolist()])
    areas = []
    for group in np.unique(node_groups).tolist():
        areas.append(Area(nodes=node_groups == group, faults=faults_in({group})[:max_faults]))
        areas += [Area(nodes=np.zeros(network.n_nodes, bool), faults=[fault]) for fault in pushed_out({group})]
    return areas


class _Stakes:
    """Outage costs in regions with no substation, summed over the steps of some random schedules.

    Attributes:
        nodes: By node, that of its region.
        links: By link, the lesser of its ends'.
        faults: By fault, how much less all of it would be if the fault were gone as soon as it could be.
    """

    def __init__(self, network: Network, crews: Crews) -> None:
        self.network = network
        self.nodes = np.zeros(network.n_nodes)
        self.links = np.zeros(len(network.from_nodes))
        self.faults = np.zeros(len(crews.faults))
        rng = np.random.default_rng(0)
        all_done_step = crews.least_steps.sum() / max(crews.n_crews, 1) / REPAIRS_AHEAD
        for _ in range(N_DRAWS):
            gone_steps = crews.soonest + rng.uniform(0, all_done_step, len(crews.faults))
            regions, costs = self._unfed_costs(gone_steps)
            self.nodes += costs[regions].sum(axis=0)
            self.links += np.minimum(costs[regions[:, network.from_nodes]], costs[regions[:, network.to_nodes]]).sum(0)
            for fault in crews.faults:
                _, lesser_costs = self._unfed_costs(np.where(np.equal(crews.faults, fault), crews.soonest, gone_steps))
                self.faults[fault] += costs.sum() - lesser_costs.sum()

    def _unfed_costs(self, gone_steps: Array) -> tuple[Array, Array]:
        """In one schedule: step by node its region, and by region its outage cost if it has no substation."""
        network = self.network
        regions = network.regions(network.usable(network.open_faults(gone_steps)))
        costs = np.bincount(regions.ravel(), weights=network.outage_cost_per_h.ravel())
        costs[regions[:, network.substation_nodes]] = 0.0
        return regions, costs
