"""A Frame over the zones between its switches, with like loads merged. To the other blocks it is a small case."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from adn_env import Forecast, View
from adn_env.planning import Array
from adn_env.planning import records as r
from baselines.model.frame import Frame
from baselines.model.phases.nodes import Nodes
from baselines.model.phases.surveys import Surveys
from baselines.search.damage import FaultsByElement
from baselines.search.topology import edited

SHARE_DECIMALS = 2  # to which loads must agree in the part that is served
COLD_DECIMALS = 1  # and in their cold-load pickup
_SAME_IN_A_GROUP = ("cost_per_kwh", "p_impedance_share", "p_current_share", "q_impedance_share", "q_current_share")


class Zoning:
    """The nodes, and the groups of loads. A group is served by one share.

    Args:
        frame: Of the whole network.
        surveys: Of its topologies.

    Attributes:
        nodes: What the buses and lines become.
        group_of_load: By load.
        merges_loads: Whether any group has more than one.
    """

    def __init__(self, frame: Frame, surveys: Surveys) -> None:
        self.frame = frame
        self.nodes = Nodes(frame.view)
        traits = np.column_stack(self._traits(surveys))
        _, self._first_loads, groups = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        self.group_of_load = groups.ravel()
        self.merges_loads = len(self._first_loads) < len(self.group_of_load)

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
            self.nodes.of_bus[loads["bus"]],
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

    def zoned_frame(self) -> Frame:
        """The Frame over the nodes and the groups."""
        frame = self.frame
        forecast = Forecast(
            demand_kw=np.array([self.by_group(demand_kw) for demand_kw in frame.forecast.demand_kw]),
            available_kw=frame.forecast.available_kw,
            road_min=frame.forecast.road_min,
        )
        always_closed = np.ones((len(frame.closed), len(self.nodes.stations)), int)
        return replace(
            frame,
            view=self._view(),
            forecast=forecast,
            closed=np.hstack([np.asarray(frame.closed)[:, self.nodes.switches], always_closed]),
            proposals=[timeline[:, self.nodes.switches] for timeline in frame.proposals],
        )

    def zoned_faults(self, faults: FaultsByElement) -> FaultsByElement:
        """The case's `faults`, by node and by line between the nodes."""
        blocking = {index: faults.blocking.get(line, []) for index, line in enumerate(self.nodes.switches.tolist())}
        dead = {node: faults.dead.get(bus, []) for node, bus in enumerate(self.nodes.buses.tolist())}
        return faults._replace(blocking=defaultdict(list, blocking), dead=defaultdict(list, dead))

    def _view(self) -> View:
        world = self.nodes.world()
        loads = edited(
            world.loads[self._first_loads],
            p_kw=self.by_group(world.loads["p_kw"]),
            q_kvar=self.by_group(world.loads["q_kvar"]),
        )
        responses = edited(world.responses, load=self.group_of_load[world.responses["load"]])
        state = self.nodes.state()
        load_states = edited(state.loads[self._first_loads], demand_kw=self.by_group(state.loads["demand_kw"]))
        return View(
            case=self.frame.view.case,
            world=world._replace(loads=loads, responses=responses),
            state=state._replace(loads=load_states),
        )
