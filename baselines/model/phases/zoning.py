"""A Frame over the zones between its switches, which the other blocks take for a small network.

Each zone is a node, and each switch a line. A truck's station is a node of its own, with a fixed line to its zone.
Loads are merged into groups, each of which is served by one share.
"""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from adn_env import Forecast, View
from adn_env.planning import UNLIMITED, Array
from adn_env.planning import records as r
from baselines.model.frame import Frame
from baselines.model.phases.surveys import Surveys
from baselines.search.damage import FaultsByElement
from baselines.search.topology import edited

SHARE_DECIMALS = 2  # to which loads must agree in the part that is served
COLD_DECIMALS = 1  # and in their cold-load pickup
_SAME_IN_A_GROUP = ("cost_per_kwh", "p_impedance_share", "p_current_share", "q_impedance_share", "q_current_share")


class Zoning:
    """What each bus, line and load of a case with phases becomes. Units and shunts keep their places.

    Args:
        frame: Of the whole network.
        surveys: Of its topologies.

    Attributes:
        node_of_bus: By bus.
        switches: The lines that have one. They are the first lines between the nodes, and those of stations follow.
        group_of_load: By load.
        merges_loads: Whether any group has more than one.
    """

    def __init__(self, frame: Frame, surveys: Surveys) -> None:
        self.frame = frame
        world = frame.view.world
        _, first_buses, self._zone_of_bus = np.unique(world.buses["zone"], return_index=True, return_inverse=True)
        self._stations = np.unique(world.stations)
        self._bus_of_node = np.concatenate([first_buses, self._stations])  # one that stands for it
        self.node_of_bus = self._zone_of_bus.copy()
        self.node_of_bus[self._stations] = len(first_buses) + np.arange(len(self._stations))
        self.switches = np.flatnonzero(world.lines["switchable"])

        traits = np.column_stack(self._traits(surveys))
        _, self._first_loads, groups = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        self.group_of_load = groups.ravel()
        self.merges_loads = len(self._first_loads) < len(world.loads)

    def _traits(self, surveys: Surveys) -> list[Array]:
        """By load, all that it must share with the others of its group.

        Each survey serves a group alike, so the model can do all that the surveys do. A load that one limit holds back,
        such as that of its own transformer, is thereby a group of its own.
        """
        world = self.frame.view.world
        loads = world.loads
        now = self.frame.view.state.loads
        models = world.circuit.loads
        stands_alone = loads["all_or_nothing"] | np.isin(np.arange(len(loads)), world.responses["load"])
        is_never_fed = np.all([survey.sector == r.NONE for survey in surveys.made], axis=0)
        return [
            self.node_of_bus[loads["bus"]],
            np.where(stands_alone, np.arange(len(loads)), r.NONE),
            *(loads[field] for field in _SAME_IN_A_GROUP),
            loads["p_kw"] > 0,
            models["end_leg"] - models["first_leg"],
            np.where(is_never_fed, models["conductors"], r.NONE),
            now["share"].round(SHARE_DECIMALS),
            now["cold"].round(COLD_DECIMALS),
            *(survey.sector for survey in surveys.made),
            *(survey.share.round(SHARE_DECIMALS) for survey in surveys.made),
        ]

    def by_group(self, by_load: Array) -> Array:
        """The sums of `by_load` over each group."""
        return np.bincount(self.group_of_load, by_load, len(self._first_loads))

    def whole_topology(self, closed: Array) -> Array:
        """By line of the case, whether it is closed. `closed` is by line between the nodes, along its last axis."""
        whole = np.ones((*closed.shape[:-1], len(self.frame.view.world.lines)), bool)
        whole[..., self.switches] = closed[..., : len(self.switches)]
        return whole

    def zoned_frame(self) -> Frame:
        """The Frame over the nodes. Its View serves only the model, and its faults still name the case's elements."""
        frame = self.frame
        forecast = Forecast(
            demand_kw=np.array([self.by_group(demand_kw) for demand_kw in frame.forecast.demand_kw]),
            available_kw=frame.forecast.available_kw,
            road_min=frame.forecast.road_min,
        )
        always_closed = np.ones((len(frame.closed), len(self._stations)), int)
        return replace(
            frame,
            view=View(frame.view.case, self._world(), self._state()),
            forecast=forecast,
            closed=np.hstack([np.asarray(frame.closed)[:, self.switches], always_closed]),
            proposals=[timeline[:, self.switches] for timeline in frame.proposals],
        )

    def zoned_faults(self, faults: FaultsByElement) -> FaultsByElement:
        """The case's `faults`, by node and by line between the nodes."""
        blocking = {index: faults.blocking.get(line, []) for index, line in enumerate(self.switches.tolist())}
        dead = {node: faults.dead.get(bus, []) for node, bus in enumerate(self._bus_of_node.tolist())}
        return faults._replace(blocking=defaultdict(list, blocking), dead=defaultdict(list, dead))

    def _at_nodes(self, table: Array) -> Array:
        return edited(table, bus=self.node_of_bus[table["bus"]])

    def _world(self) -> r.World:
        world = self.frame.view.world
        switches = world.lines[self.switches]
        switches["from_bus"] = self.node_of_bus[switches["from_bus"]]
        switches["to_bus"] = self.node_of_bus[switches["to_bus"]]
        to_stations = edited(
            np.zeros(len(self._stations), r.LINE),
            from_bus=self._zone_of_bus[self._stations],
            to_bus=self.node_of_bus[self._stations],
            max_operations=UNLIMITED,
        )
        loads = self._at_nodes(world.loads[self._first_loads])
        loads["p_kw"] = self.by_group(world.loads["p_kw"])
        loads["q_kvar"] = self.by_group(world.loads["q_kvar"])
        return world._replace(
            buses=world.buses[self._bus_of_node],
            links=world.links[:0],
            lines=np.concatenate([switches, to_stations], dtype=r.LINE),
            loads=loads,
            units=self._at_nodes(world.units),
            shunts=self._at_nodes(world.shunts),
            responses=edited(world.responses, load=self.group_of_load[world.responses["load"]]),
            stations=self.node_of_bus[world.stations],
            circuit=None,
        )

    def _state(self) -> r.State:
        state = self.frame.view.state
        to_stations = edited(np.zeros(len(self._stations), r.LINE_STATE), closed=True)
        return state._replace(
            buses=state.buses[self._bus_of_node],
            lines=np.concatenate([state.lines[self.switches], to_stations], dtype=r.LINE_STATE),
            loads=edited(state.loads[self._first_loads], demand_kw=self.by_group(state.loads["demand_kw"])),
            units=self._at_nodes(state.units),
        )
