"""The switching that no play avoids.

A piece is a group of nodes that is joined just after the disaster, or will be by repairs alone. Each piece either takes
a closing, or is in a group that no substation ever feeds. This is "Switching" in docs/bound.md.
"""

import numpy as np

from adn_env import View
from adn_env.planning import Array
from baselines.bound.network import Network
from baselines.bound.steps import node_costs
from baselines.bound.stores import StorePrices

MAX_GROUPS = 4096  # with more, each piece that can hold up an island is taken to cost nothing


def closing_costs(view: View, network: Network, uniform_prices: list[Array]) -> Array:
    """By step, a bound on the episode's switching plus all costs of running the network from that step on.

        pieces * c - sum over pieces of the most by which a group that it leads can cost less than c

    where c is the cost of an operation. A group's leader is its first piece that can hold up an island, if it has any.

    Args:
        view: The episode's first step.
        network: Its network.
        uniform_prices: Prices of power, each the same at all nodes, from which the cost of a group is bounded.
    """
    switch_cost = float(view.world.rules[0].switch_cost)
    joined = np.ones(len(network.from_nodes), bool)
    joined[: len(view.world.lines)] = view.state.lines["closed"] | ~view.world.lines["switchable"]
    labels = network.regions(joined[np.newaxis])[0]
    pieces = labels == np.setdiff1d(labels, labels[network.substation_nodes])[:, np.newaxis]  # piece by node

    can_form = pieces @ network.can_form
    links = pieces[:, network.from_nodes] @ pieces[:, network.to_nodes].T
    groups = _groups(links | links.T, can_form)

    # Piece by step: the least that a group which it leads costs from that step on.
    least_costs = _from_each_step(pieces @ network.outage_cost_per_h.T * network.step_h)
    if groups is None:
        least_costs[can_form] = 0.0
    else:
        group_costs = _from_each_step(_island_costs(network, groups @ pieces, uniform_prices))
        for group, costs in zip(groups, group_costs, strict=True):
            leader = (group & can_form).argmax()
            least_costs[leader] = np.minimum(least_costs[leader], costs)
    return least_costs.clip(max=switch_cost).sum(axis=0)


def _from_each_step(by_step: Array) -> Array:
    """The sums to the end of each row."""
    return np.cumsum(by_step[:, ::-1], axis=1)[:, ::-1]


def _groups(neighbours: Array, can_form: Array) -> Array | None:
    """Group by piece, all that are connected and can be live. None if there are too many."""
    waiting = [frozenset([piece]) for piece in np.flatnonzero(can_form).tolist()]
    found = set(waiting)
    next_to = [set(np.flatnonzero(row).tolist()) for row in neighbours]
    while waiting:
        group = waiting.pop()
        grown = {group | {other} for piece in group for other in next_to[piece]} - found
        found |= grown
        waiting += grown
        if len(found) > MAX_GROUPS:
            return None
    groups = np.zeros((len(found), len(can_form)), bool)
    for row, group in zip(groups, found, strict=True):
        row[list(group)] = True
    return groups


def _island_costs(network: Network, islands: Array, uniform_prices: list[Array]) -> Array:
    """Island by step, a bound on its cost with stored energy and trucks for free. `islands` is island by node."""
    free = StorePrices.zero(network.devices)
    has_node = islands.astype(float)
    costs_per_h = np.zeros((len(islands), network.n_steps))
    for prices in uniform_prices:
        by_node = node_costs(network, free, prices[np.newaxis]).nodes
        costs_per_h = np.maximum(costs_per_h, has_node @ by_node.T)
    return costs_per_h * network.step_h
