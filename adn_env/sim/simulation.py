"""One episode, stepped by Commands, and the View that a policy gets of it. Each can make the other."""

from collections.abc import Iterable
from typing import Any, Protocol, Self

from adn_env.case import Case, CaseLike, load_case
from adn_env.core import records as r
from adn_env.core.workspace import Workspace, new_workspace
from adn_env.grid.feeders import goes_by_feeders, project_by_feeders
from adn_env.grid.projection import project, project_on_highs
from adn_env.sim.commands import as_projected, checked
from adn_env.sim.dynamics import advance, draw_disaster, settle_start
from adn_env.sim.jobs import FaultSpec, given_faults
from adn_env.sim.outlook import Outlook
from adn_env.sim.snapshot import Snapshot, snapshot
from adn_env.sim.world import world_of
from adn_env.uncertainty.seeds import checked_seed

Report = dict[str, float]  # the fields of REPORT
EPISODE_IS_OVER = "the episode is over; reset before the next step"


def project_safely(world: r.World, state: r.State, command: r.Command, operation: r.Operation, work: Workspace) -> None:
    """`project`, with the same arguments, by feeders if there are many, and on HiGHS if the simplex gives up."""
    if goes_by_feeders(world) and project_by_feeders(world, state, command, operation, work):
        return
    if not project(world, state, command, operation, work):
        project_on_highs(world, state, command, operation, work)


class View(Outlook):
    """What a policy may know. Nothing here depends on what is not yet revealed.

    `Present` has the questions about now, and `Outlook` the forecasts and beliefs. This class adds trying things out.

    Args:
        case: The case's tables and settings.
        world: The same as arrays.
        state: All that has been revealed at the start of this step.
    """

    def branch(self, seed: int | None = None) -> "Simulation":
        """A simulation that goes on from here. The real episode is not touched.

        Args:
            seed: Draws its future from the beliefs. With None it is the expected one.
        """
        return Simulation.resume(self.case, self.world, self.scenario(seed), self.state)

    def simulate(self, command: r.Command) -> tuple["View", Report]:
        """The next View and this step's report under `command`, if things go as expected."""
        branch = self.branch()
        report = branch.step(command)
        return branch.view(), report

    def project(self, command: r.Command) -> r.Command:
        """The safe command that the simulator would make of `command`, with every set-point filled in."""
        command = checked(self.world, self.state, command)
        operation = r.empty_operation(self.world)
        project_safely(self.world, self.state, command, operation, new_workspace(self.world))
        return as_projected(command, operation)


class Policy(Protocol):
    """Anything that turns a View into a Command. A new one is made for each episode."""

    def __call__(self, view: View, /) -> r.Command: ...


class Simulation:
    """The simulator that scores every policy.

    Args:
        case: A built-in name, a folder or a Case.
        seed: The disaster to start with.
        faults: Line ids or rows of faults.csv, in place of the seed's damage.
    """

    case: Case
    world: r.World
    scenario: r.Scenario  # the true future, which no policy may see
    state: r.State
    operation: r.Operation  # the step just taken
    work: Workspace

    def __init__(self, case: CaseLike, seed: int = 0, faults: Iterable[FaultSpec] | None = None) -> None:
        case = load_case(case)
        world = world_of(case)
        self._attach(case, world, r.empty_scenario(world), r.empty_state(world))
        self.reset(seed, faults)

    def _attach(self, case: Case, world: r.World, scenario: r.Scenario, state: r.State) -> None:
        self.case = case
        self.world = world
        self.scenario = scenario
        self.state = state
        self.operation = r.empty_operation(world)
        self.work = new_workspace(world)

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update(stored)
        self.world = r.refilled(world_of(self.case), self.world)
        self.scenario = r.refilled(r.empty_scenario(self.world), self.scenario)
        self.state = r.refilled(r.empty_state(self.world), self.state)
        self.operation = r.refilled(r.empty_operation(self.world), self.operation)
        self.work = new_workspace(self.world)

    @classmethod
    def resume(cls, case: Case, world: r.World, scenario: r.Scenario, state: r.State) -> Self:
        """A simulation that goes on from the middle of an episode.

        Args:
            case: The episode's case.
            world: Its World.
            scenario: The future to play.
            state: Where to go on from. It is copied.
        """
        if scenario.calls is r.ADDED:  # it was made with just the fields of release 0.1.0
            scenario = r.refilled(r.empty_scenario(world), scenario)
        simulation = cls.__new__(cls)
        simulation._attach(case, world, scenario, r.copied(state))
        return simulation

    @classmethod
    def unstarted(cls, case: Case) -> Self:
        """A simulation of `case` in which no disaster has been drawn, so that no kernel has been needed."""
        world = world_of(case)
        return cls.resume(case, world, r.empty_scenario(world), r.empty_state(world))

    def copy(self) -> Self:
        """An independent copy, with the same future."""
        twin = self.resume(self.case, r.copied_world(self.world), r.copied(self.scenario), self.state)
        twin.operation = r.copied(self.operation)
        return twin

    def reset(self, seed: int, faults: Iterable[FaultSpec] | None = None) -> None:
        """Start a disaster.

        Args:
            seed: Decides the damage, start hour, weather, repair times, loads and traffic.
            faults: Line ids or rows of faults.csv, in place of the seed's damage.
        """
        seed = checked_seed(seed)
        draw_damage = faults is None
        if faults is not None:
            self.state.faults[:] = given_faults(self.case, self.world, faults)
        draw_disaster(self.world, seed, draw_damage, self.scenario, self.state, self.work)
        project_safely(self.world, self.state, r.hold_command(self.world), self.operation, self.work)
        settle_start(self.world, self.state, self.operation)

    @property
    def done(self) -> bool:
        """Whether the horizon has been reached."""
        return bool(self.state.clock[0].step >= self.world.rules[0].n_steps)

    def view(self) -> View:
        """What a policy may know now, in arrays of its own."""
        return View(self.case, r.copied_world(self.world), r.copied(self.state))

    def step(self, command: r.Command) -> Report:
        """Project `command`, charge it and let one step pass. Returns the step's costs and measures."""
        return self.step_unchecked(checked(self.world, self.state, command))

    def step_unchecked(self, command: r.Command) -> Report:
        """`step`, for a `command` whose shapes, types and ranges are known to be right."""
        if self.done:
            raise RuntimeError(EPISODE_IS_OVER)
        project_safely(self.world, self.state, command, self.operation, self.work)
        advance(self.world, self.scenario, self.state, command, self.operation, self.work)
        return dict(zip(r.REPORT_FIELDS, self.operation.report.item(), strict=True))

    def snapshot(self) -> Snapshot:
        """The step just taken as JSON-ready data, with the case's own ids."""
        return snapshot(self.case, self.world, self.state, self.operation)
