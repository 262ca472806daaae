"""What a policy sees, and what a policy is."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from statistics import NormalDist
from typing import NamedTuple, Protocol

import numpy as np

from adn_env.case import Case
from adn_env.case.evidence import Belief
from adn_env.core import records as r
from adn_env.core.compiled import Array, kernel
from adn_env.core.workspace import new_workspace
from adn_env.roads.routes import find_routes
from adn_env.sim.commands import as_projected, checked, command_by_id, fault_names
from adn_env.sim.simulation import Report, Simulation, checked_seed, project_safely
from adn_env.uncertainty import stream
from adn_env.uncertainty.damage import draw_repair_min, expected_work_left_min
from adn_env.uncertainty.forecasts import extend_errors, realise

# The traffic error as focal elements of equal mass, in standard deviations; the tails stop at 3.
TRAFFIC_EDGES = (-3.0, *(NormalDist().inv_cdf(tenth / 10) for tenth in range(1, 10)), 3.0)


class Forecast(NamedTuple):
    """One row for each step from the present one to the last."""

    demand_kw: Array  # by load
    available_kw: Array  # by unit
    road_min: Array  # by directed road


@kernel
def _realise_all(world: r.World, clock: Array, errors: Array, series: Forecast) -> None:
    for ahead in range(len(series.demand_kw)):
        step = clock[0].step + ahead
        realise(world, clock[0], step, errors[step], series[0][ahead], series[1][ahead], series[2][ahead])


@dataclass(frozen=True, eq=False)
class View:
    """Measurements of now, forecasts and beliefs. Nothing here depends on what is not yet revealed."""

    case: Case
    world: r.World
    state: r.State

    @property
    def step(self) -> int:
        return int(self.state.clock[0].step)

    @property
    def steps_left(self) -> int:
        return self.case.settings.time.n_steps - self.step

    @property
    def fault_names(self) -> list[str]:
        """By slot, such as "line 7"."""
        return fault_names(self.case, self.state)

    @property
    def repairable(self) -> list[int]:
        """The slots of the faults that wait for a crew or have one."""
        return np.flatnonzero(self.state.faults["open"] & (self.state.faults["evidence"] != r.NONE)).tolist()

    @property
    def command(self) -> Callable[..., r.Command]:
        """`view.command()` is `hold`; `view.command(close=["33"], p_kw={"bess-13": 200})` changes it."""
        return partial(command_by_id, self.case, self.world, self.state)

    def scenario(self, seed: int | None = None) -> r.Scenario:
        """A future that fits what is known: the expected one, or with a seed a random one."""
        scenario, numbers = r.empty_scenario(self.world), np.zeros(1, np.uint64)
        stream.start(numbers, 0 if seed is None else checked_seed(seed), stream.IMAGINED)
        for slot in self.repairable:
            fault = self.state.faults[slot]
            if seed is None:
                scenario.repair_min[slot] = fault.worked_min + expected_work_left_min(self.world.focal, fault)
            else:
                scenario.repair_min[slot] = draw_repair_min(self.world.focal, fault, numbers)
        scenario.errors[self.step] = self.state.errors
        extend_errors(self.world, scenario.errors, self.step + 1, seed is not None, numbers)
        return scenario

    def forecast(self, scenario: r.Scenario | None = None) -> Forecast:
        """Load, available power and road times as expected, or as they are in `scenario`."""
        elements = self.world.loads, self.world.units, self.world.roads
        series = Forecast(*(np.zeros((self.steps_left, len(rows))) for rows in elements))
        _realise_all(self.world, self.state.clock, (scenario or self.scenario()).errors, series)
        return series

    def branch(self, seed: int | None = None) -> Simulation:
        """A simulation that goes on from here on `scenario(seed)`. The real episode is not touched."""
        return Simulation.resume(self.case, self.world, self.scenario(seed), self.state)

    def simulate(self, command: r.Command) -> tuple["View", Report]:
        """The next View and this step's report, if things go as expected."""
        branch = self.branch()
        report = branch.step(command)
        return branch.view(), report

    def project(self, command: r.Command) -> r.Command:
        """The safe command that the simulator would make of this one, with every set-point filled in."""
        command, operation = checked(self.world, self.state, command), r.empty_operation(self.world)
        project_safely(self.world, self.state, command, operation, new_workspace(self.world))
        return as_projected(self.world, command, operation)

    def repair_belief(self, slot: int) -> Belief:
        """The evidence on the work that a repairable fault still needs."""
        fault, focal = self.state.faults[slot], self.world.focal
        own = focal[focal["evidence"] == fault.evidence]
        return Belief.of((row.low_min, row.high_min, row.mass) for row in own).after(fault.worked_min)

    def travel_min(self, road_min: Array) -> Array:
        """Shortest times at the given road times: from each crew, then each fault, to each fault slot."""
        faults, crews, work = self.state.faults, self.state.crews, new_workspace(self.world)
        minutes, slots = np.zeros((len(crews) + len(faults), len(faults))), self.repairable
        starts = [(row, crew.node, crew.road_left_min) for row, crew in enumerate(crews)]
        for row, node, lead_min in starts + [(len(crews) + slot, faults[slot].road_node, 0.0) for slot in slots]:
            find_routes(self.world, road_min, node, work)
            minutes[row, slots] = lead_min + work.routes["minutes"][faults["road_node"][slots]]
        return minutes

    def recovery_min(self, alpha: float | None = None, ahead_steps: int = 0) -> Array:
        """The recovery-time matrix, laid out as `travel_min`: the least time for travel and repair together
        whose belief reaches `alpha`, for a departure `ahead_steps` from now (Wan et al. 2022, (13) to (22))."""
        alpha = self.case.settings.repairs.belief if alpha is None else alpha
        expected, ahead_steps = self.scenario(), min(ahead_steps, self.steps_left - 1)
        deviation = np.sqrt(1 - self.world.rules[0].traffic_memory ** (2 * ahead_steps))
        at_edges = []
        for edge in TRAFFIC_EDGES if ahead_steps else (0.0, 0.0):  # the present traffic is measured
            shifted = expected._replace(errors=expected.errors + edge * deviation)
            at_edges.append(self.travel_min(self.forecast(shifted).road_min[ahead_steps]))
        minutes = np.zeros_like(at_edges[0])
        for slot in self.repairable:
            repair = self.repair_belief(slot)
            for row in range(len(minutes)):
                travel = Belief.of((a[row, slot], b[row, slot], 1.0) for a, b in itertools.pairwise(at_edges))
                minutes[row, slot] = 0.0 if row == len(self.state.crews) + slot else travel.plus(repair).time_at(alpha)
        return minutes


class Policy(Protocol):
    """Anything that turns a View into a Command. A new one is made for each episode."""

    def __call__(self, view: View, /) -> r.Command: ...
