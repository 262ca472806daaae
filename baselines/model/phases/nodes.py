"""A network with each zone drawn together into one node.

Each switch is a line between nodes. A truck's station is a node of its own, with a fixed line to its zone, so that
trips keep their ends.
"""

import math

import numpy as np

from adn_env import View
from adn_env.planning import UNLIMITED, Array
from adn_env.planning import records as r
from baselines.search.topology import edited


class Nodes:
    """What each bus and line becomes. Loads, units and shunts keep their places in their tables.

    Args:
        view: Of the whole network.

    Attributes:
        of_bus: By bus, its node.
        buses: By node, a bus that stands for it.
        switches: The lines that have one. They are the first lines between the nodes, and those of stations follow.
        stations: The buses that have one.
    """

    def __init__(self, view: View) -> None:
        self.view = view
        world = view.world
        _, first_buses, self._zone_of_bus = np.unique(world.buses["zone"], return_index=True, return_inverse=True)
        self.stations = np.unique(world.stations)
        self.buses = np.concatenate([first_buses, self.stations])
        self.of_bus = self._zone_of_bus.copy()
        self.of_bus[self.stations] = len(first_buses) + np.arange(len(self.stations))
        self.switches = np.flatnonzero(world.lines["switchable"])

    def whole_topology(self, closed: Array) -> Array:
        """By line of the case, whether it is closed. `closed` is by line between the nodes, along its last axis."""
        whole = np.ones((*closed.shape[:-1], len(self.view.world.lines)), bool)
        whole[..., self.switches] = closed[..., : len(self.switches)]
        return whole

    def world(self) -> r.World:
        """The World of the nodes. It is for models: it has no flow, and cannot be simulated."""
        world = self.view.world
        switches = self._at_nodes(world.lines[self.switches], "from_bus", "to_bus", "far_bus")
        to_stations = edited(
            np.zeros(len(self.stations), r.LINE),
            from_bus=self._zone_of_bus[self.stations],
            to_bus=self.of_bus[self.stations],
            ratio=1.0,
            rating_kva=math.inf,
            max_operations=UNLIMITED,
        )
        return world._replace(
            buses=edited(world.buses[self.buses], zone=self._zone_of_bus[self.buses]),
            links=world.links[:0],
            lines=np.concatenate([switches, to_stations], dtype=r.LINE),
            loads=self._at_nodes(world.loads, "bus"),
            units=self._at_nodes(world.units, "bus"),
            shunts=self._at_nodes(world.shunts, "bus"),
            stations=self.of_bus[world.stations],
            circuit=r.no_circuit(),
        )

    def state(self) -> r.State:
        """The State of the nodes."""
        state = self.view.state
        to_stations = edited(np.zeros(len(self.stations), r.LINE_STATE), closed=True)
        return state._replace(
            buses=state.buses[self.buses],
            lines=np.concatenate([state.lines[self.switches], to_stations], dtype=r.LINE_STATE),
            units=self._at_nodes(state.units, "bus"),
            faults=self._faults(),
        )

    def _faults(self) -> Array:
        """One on a line with no switch takes out its zone, as one on a bus does."""
        faults = self._at_nodes(self.view.state.faults, "bus", "other_bus")
        is_on_line = faults["kind"] == r.LINE_FAULT
        is_on_switch = is_on_line & np.isin(faults["element"], self.switches)
        faults["element"][is_on_switch] = np.searchsorted(self.switches, faults["element"][is_on_switch])
        faults["kind"][is_on_line & ~is_on_switch] = r.BUS_FAULT
        is_on_bus = faults["kind"] == r.BUS_FAULT
        faults["element"][is_on_bus] = faults["bus"][is_on_bus]
        return faults

    def _at_nodes(self, table: Array, *fields: str) -> Array:
        """A copy of `table` with nodes for the buses in these `fields`."""
        nodes = {field: np.where(table[field] == r.NONE, r.NONE, self.of_bus[table[field]]) for field in fields}
        return edited(table, **nodes)
