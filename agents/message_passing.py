"""The layers of the graph network in which buses hear from each other.

Values run element by observation by feature, so that gathering an element moves one block. A *row* is a place in
such values of the buses once they are flattened: bus * number of observations + observation. An *arc* is a line in
one direction: first come all lines from their `from_bus`, then all from their `to_bus`.
"""

from typing import NamedTuple

import numpy as np

from adn_env.planning import Array
from agents.inputs import N_GRAPHS, N_LINE_FEATURES, Inputs
from agents.layers import LayerNorm, Linear, Module, Values, flat, joined, like, relu, rows_of, sums_by_row

N_ARC_FEATURES = N_LINE_FEATURES + N_GRAPHS  # its line's features, and the flow along it on each graph


class Graph(NamedTuple):
    """Who hears from whom, in a batch of observations."""

    tails: Values  # by arc: the bus that it leaves
    heads: Values  # by arc: the bus that it enters
    arcs: Values  # arc by observation by feature
    regions: Values  # by row: its region, numbered through the whole batch
    region_sizes: Values  # region by 1: its number of buses


def graph_of(inputs: Inputs, tails: Array, heads: Array, kind: Values) -> Graph:
    """The Graph of a batch.

    Args:
        inputs: The batch's features.
        tails: By arc, the bus that it leaves.
        heads: By arc, the bus that it enters.
        kind: An array to get arrays, or a tensor to get tensors.
    """
    forward_arcs = joined(inputs.lines, inputs.flows)
    backward_arcs = joined(inputs.lines, -inputs.flows)
    n_observations = len(inputs.whole)
    root_rows = (inputs.regions * n_observations + np.arange(n_observations)).ravel()  # by row
    size_at_root = np.bincount(root_rows)
    is_root = size_at_root > 0
    region_at_root = is_root.cumsum() - 1
    return Graph(
        tails=like(kind, tails),
        heads=like(kind, heads),
        arcs=like(kind, np.concatenate([forward_arcs, backward_arcs])),
        regions=like(kind, region_at_root[root_rows]),
        region_sizes=like(kind, size_at_root[is_root, None].astype(np.float32)),
    )


class Layer(Module):
    """A bus hears from its neighbours, through gates that their lines set, and from its whole region.

    Args:
        width: The number of features of a bus.
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        self.norm = LayerNorm(width)
        self.gate = Linear(N_ARC_FEATURES, width)
        self.own = Linear(width, width)
        self.sent = Linear(width, width)
        self.out = Linear(width, width)
        self.shared = Linear(width, width, bias=False)

    def forward(self, buses: Values, graph: Graph) -> Values:
        """With x = norm(buses): buses + out(relu(shared(region's mean of x) + own(x) + Σ gate(arc) sent(x at tail))).

        Args:
            buses: Bus by observation by feature, as is the result.
            graph: The sum is over its arcs into the bus.
        """
        normed = self.norm(buses)
        messages = rows_of(self.sent(normed), graph.tails) * self.gate(graph.arcs)  # arc by observation by feature
        region_sums = sums_by_row(flat(normed), graph.regions, len(graph.region_sizes))  # region by feature
        region_means = region_sums / graph.region_sizes
        from_region = rows_of(self.shared(region_means), graph.regions).reshape(buses.shape)
        heard = from_region + self.own(normed)
        from_neighbours = sums_by_row(messages, graph.heads, len(buses))
        return buses + self.out(relu(heard + from_neighbours))
