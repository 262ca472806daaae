"""The islands of a step with phases: trees with at most one reference, from which each line is fed at one end."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csgraph

from adn_env import Case
from adn_env.planning import Array, Snapshot
from experiments.safety.common import column
from experiments.safety.wiring import FROM_END, TO_END, Wiring

NOT_FED = -1


class NotRadial(Exception):
    """The closed lines make a loop, or join two references. The message says where."""


class Islands(NamedTuple):
    """How the references reach the buses."""

    label: Array  # by bus, the same throughout an island
    parent: Array  # by bus, the one that feeds it, or NOT_FED at a reference or in an island with none
    order: Array  # the buses that a reference reaches, each after its parent
    fed_end: Array  # by line, the end that is nearer to the reference, or NOT_FED

    def behind(self, bus: int) -> Array:
        """By bus, whether it is the one at the position `bus`, or is fed through it."""
        is_behind = np.arange(len(self.parent)) == bus
        for other in self.order[self.parent[self.order] != NOT_FED].tolist():
            is_behind[other] |= is_behind[self.parent[other]]
        return is_behind


def trace_islands(case: Case, wiring: Wiring, now: Snapshot) -> Islands:
    """A step's islands, or NotRadial.

    Args:
        case: The case played.
        wiring: Its Wiring.
        now: The step.
    """
    n_buses = len(case.buses)
    is_closed = column(now["lines"], "closed").astype(bool)
    links = wiring.line_buses[is_closed]
    n_islands, label = csgraph.connected_components(_graph(links, n_buses), directed=False)
    n_spare_lines = np.bincount(label[links[:, FROM_END]], minlength=n_islands) - np.bincount(label) + 1
    if n_spare_lines.any():
        bus = case.buses[np.argmax(label == n_spare_lines.argmax())]
        raise NotRadial(f"a line closes a loop in the island of bus {bus.id}")

    roots = np.array([case.position("buses", unit["bus"]) for unit in now["units"] if unit["reference"]], int)
    for root in roots:
        if np.count_nonzero(label[roots] == label[root]) > 1:
            raise NotRadial(f"the island of bus {case.buses[root].id} has two references")

    above_all = n_buses  # one more bus, which feeds every reference
    root_links = np.column_stack([roots, np.full(len(roots), above_all)])
    graph = _graph(np.concatenate([links, root_links]), n_buses + 1)
    order, found_from = csgraph.breadth_first_order(graph, above_all, directed=False)
    parent = np.where((found_from >= 0) & (found_from != above_all), found_from, NOT_FED)[:n_buses]

    from_buses, to_buses = wiring.line_buses.T
    fed_end = np.full(len(is_closed), NOT_FED)
    fed_end[is_closed & (parent[to_buses] == from_buses)] = FROM_END
    fed_end[is_closed & (parent[from_buses] == to_buses)] = TO_END
    return Islands(label=label, parent=parent, order=order[1:], fed_end=fed_end)


def _graph(links: Array, n_buses: int) -> object:
    starts, ends = links.astype(np.int32).T
    return coo_array((np.ones(len(links)), (starts, ends)), shape=(n_buses, n_buses)).tocsr()
