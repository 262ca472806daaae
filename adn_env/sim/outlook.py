"""The second part of a View: what is expected, from forecasts and beliefs."""

import itertools
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from adn_env.case.evidence import Belief
from adn_env.core import records as r
from adn_env.core.compiled import Array, kernel
from adn_env.core.workspace import new_workspace
from adn_env.roads.routes import find_routes
from adn_env.sim.present import Present
from adn_env.uncertainty import stream
from adn_env.uncertainty.damage import draw_repair_min, expected_work_left_min
from adn_env.uncertainty.forecasts import extend_errors, realise
from adn_env.uncertainty.seeds import checked_seed

# The traffic error as ten focal elements of equal mass: their edges, in standard deviations.
TAIL_DEVIATIONS = 3.0
TRAFFIC_EDGES = (-TAIL_DEVIATIONS, *(NormalDist().inv_cdf(tenth / 10) for tenth in range(1, 10)), TAIL_DEVIATIONS)
MEASURED_TRAFFIC_EDGES = (0.0, 0.0)  # the present traffic has no error


class Forecast(NamedTuple):
    """One row for each step from the coming one to the last."""

    demand_kw: Array  # step by load
    available_kw: Array  # step by unit
    road_min: Array  # step by directed road


@kernel
def _realise_all(world: r.World, clock: Array, errors: Array, forecast: Forecast) -> None:
    for ahead in range(len(forecast.demand_kw)):
        step = clock[0].step + ahead
        realise(
            world,
            clock[0],
            step,
            errors[step],
            forecast.demand_kw[ahead],
            forecast.available_kw[ahead],
            forecast.road_min[ahead],
        )


class Outlook(Present):
    """Forecasts and beliefs. They follow from the present alone, never from what is still hidden."""

    def scenario(self, seed: int | None = None) -> r.Scenario:
        """A future that fits what is known.

        Args:
            seed: Draws a random future. With None it is the expected one.
        """
        scenario = r.empty_scenario(self.world)
        is_random = seed is not None
        numbers = np.zeros(1, np.uint64)
        stream.start(numbers, checked_seed(seed) if is_random else 0, stream.IMAGINED)
        for slot in self.repairable:
            fault = self.state.faults[slot]
            if is_random:
                scenario.repair_min[slot] = draw_repair_min(self.world.focal, fault, numbers)
            else:
                scenario.repair_min[slot] = fault.worked_min + expected_work_left_min(self.world.focal, fault)
        scenario.errors[self.step] = self.state.errors
        extend_errors(self.world, scenario.errors, self.step + 1, is_random, numbers)
        return scenario

    def forecast(self, scenario: r.Scenario | None = None) -> Forecast:
        """Load, available power and road times, to the horizon.

        Args:
            scenario: The future to read them from; by default the expected one.
        """
        if scenario is None:
            scenario = self.scenario()
        forecast = Forecast(
            demand_kw=np.zeros((self.steps_left, len(self.world.loads))),
            available_kw=np.zeros((self.steps_left, len(self.world.units))),
            road_min=np.zeros((self.steps_left, len(self.world.roads))),
        )
        _realise_all(self.world, self.state.clock, scenario.errors, forecast)
        return forecast

    def repair_belief(self, slot: int) -> Belief:
        """The evidence on the work that the repairable fault in `slot` still needs."""
        fault = self.state.faults[slot]
        own = self.world.focal[self.world.focal["evidence"] == fault.evidence]
        return Belief.of((row.low_min, row.high_min, row.mass) for row in own).after(fault.worked_min)

    def travel_min(self, road_min: Array) -> Array:
        """Shortest times from each crew, and then from each fault slot, to each fault slot.

        Args:
            road_min: Each road's time, such as `state.road_min` or a row of a Forecast's.

        Returns:
            A row for each crew and then for each slot, and a column for each slot. Faults that need no crew have 0.
        """
        faults = self.state.faults
        crews = self.state.crews
        slots = self.repairable
        work = new_workspace(self.world)

        def from_node_min(node: int) -> Array:
            find_routes(self.world, road_min, node, work)
            return work.routes["minutes"][faults["road_node"][slots]]

        minutes = np.zeros((len(crews) + len(faults), len(faults)))
        for row, crew in enumerate(crews):
            minutes[row, slots] = crew.road_left_min + from_node_min(crew.node)
        for slot in slots:
            minutes[len(crews) + slot, slots] = from_node_min(faults[slot].road_node)
        return minutes

    def recovery_min(self, alpha: float | None = None, ahead_steps: int = 0) -> Array:
        """The recovery-time matrix of Wan et al. (2022), (13) to (22), laid out as `travel_min`.

            T = the least t for which Bel(travel + repair <= t) >= alpha

        Args:
            alpha: The belief to reach; by default the case's `repairs.belief`.
            ahead_steps: How many steps from now the crew leaves.
        """
        if alpha is None:
            alpha = self.case.settings.repairs.belief
        at_edges = self._travel_min_at_traffic_edges(min(ahead_steps, self.steps_left - 1))
        minutes = np.zeros_like(at_edges[0])
        for slot in self.repairable:
            repair = self.repair_belief(slot)
            own_row = len(self.state.crews) + slot
            for row in range(len(minutes)):
                if row != own_row:
                    intervals = itertools.pairwise(at_edge[row, slot] for at_edge in at_edges)
                    travel = Belief.of((low_min, high_min, 1.0) for low_min, high_min in intervals)
                    minutes[row, slot] = travel.plus(repair).time_at(alpha)
        return minutes

    def _travel_min_at_traffic_edges(self, ahead_steps: int) -> list[Array]:
        """With memory m, the error k steps ahead has a standard deviation of sqrt(1 - m^2k)."""
        expected = self.scenario()
        deviation = np.sqrt(1 - self.world.rules[0].traffic_memory ** (2 * ahead_steps))
        edges = TRAFFIC_EDGES if ahead_steps else MEASURED_TRAFFIC_EDGES
        matrices = []
        for edge in edges:
            shifted = expected._replace(errors=expected.errors + edge * deviation)
            matrices.append(self.travel_min(self.forecast(shifted).road_min[ahead_steps]))
        return matrices
