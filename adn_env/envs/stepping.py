"""The one compiled call behind every environment: decode, project, advance and observe, for one episode or many."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from adn_env.core import records as r
from adn_env.core.compiled import Array, bound, kernel
from adn_env.core.intrinsics import claim, laid_over, signal, signalled
from adn_env.core.workspace import Workspace, new_workspace
from adn_env.envs.actions import ActionUnits, decode
from adn_env.envs.coding import Coding
from adn_env.envs.observations import observe
from adn_env.envs.sharing import (
    DONE,
    FREE,
    LEADER,
    TAKEN,
    Signals,
    await_call,
    await_episodes,
    episode_in_turn,
    new_signals,
    open_call,
)
from adn_env.grid.feeders import goes_by_feeders
from adn_env.grid.projection import project
from adn_env.sim.dynamics import advance, draw_disaster, settle_start
from adn_env.sim.simulation import Simulation, project_safely
from adn_env.uncertainty.stream import next_seed

# What to do with an episode.
SKIP = 0
STEP = 1
RESET = 2  # to its seed
RESET_TO_NEXT_SEED = 3
RESET_WITH_ITS_FAULTS = 4  # to its seed, with the faults that its State has been given
OBEY = 5  # step by the Command that the Tools have been given, and not by an action
RESET_TO_NEXT_SEED_WITH_ITS_FAULTS = 6
WITH_ITS_FAULTS = {RESET: RESET_WITH_ITS_FAULTS, RESET_TO_NEXT_SEED: RESET_TO_NEXT_SEED_WITH_ITS_FAULTS}


class Exchange(NamedTuple):
    """What goes in and out of a call, a row for each episode."""

    tasks: Array  # set to SKIP when done; one that is left needs `finish_alone`
    seeds: Array
    actions: Array  # in the Box
    observations: Array
    reports: Array  # a column for each of the REPORT_FIELDS; a reset leaves them


class Tools(NamedTuple):
    """One thread's own arrays."""

    command: r.Command  # each action is decoded into it
    hold: r.Command  # for the projection that follows a reset
    operation: r.Operation
    work: Workspace
    by_feeders: bool = False  # each projection is left to a Simulation; older pickles lack this field
    given: r.Command = r.ADDED  # for OBEY


def new_exchange(coding: Coding, size: int) -> Exchange:
    """Room for `size` episodes with the spaces of `coding`."""
    return Exchange(
        tasks=np.zeros(size, np.int64),
        seeds=np.zeros(size, np.int64),
        actions=np.zeros((size, *coding.action_shape), np.float32),
        observations=np.zeros((size, *coding.observation_shape), np.float32),
        reports=np.zeros((size, len(r.REPORT_FIELDS))),
    )


def new_tools(world: r.World) -> Tools:
    """Those for one thread that steps `world`."""
    return Tools(
        command=r.hold_command(world),
        hold=r.hold_command(world),
        operation=r.empty_operation(world),
        work=new_workspace(world),
        by_feeders=goes_by_feeders(world),
        given=r.hold_command(world),
    )


@kernel
def state_of(states: r.State, episode: int) -> r.State:
    """The State of one `episode`, on the memory of the stacked `states`."""
    return r.State(
        clock=states.clock[episode],
        buses=states.buses[episode],
        lines=states.lines[episode],
        loads=states.loads[episode],
        units=states.units[episode],
        shunts_on=states.shunts_on[episode],
        responses=states.responses[episode],
        faults=states.faults[episode],
        crews=states.crews[episode],
        road_min=states.road_min[episode],
        travel_min=states.travel_min[episode],
        errors=states.errors[episode],
        debris=states.debris[episode],
        taps=states.taps[episode],
    )


@kernel
def _scenario_of(scenarios: r.Scenario, episode: int) -> r.Scenario:
    return r.Scenario(
        repair_min=scenarios.repair_min[episode],
        errors=scenarios.errors[episode],
        evidence=scenarios.evidence[episode],
        calls=scenarios.calls[episode],
    )


@kernel
def _run_episode(
    world: r.World,
    units: ActionUnits,
    state: r.State,
    scenario: r.Scenario,
    exchange: Exchange,
    tools: Tools,
    episode: int,
) -> None:
    operation = tools.operation
    work = tools.work
    task = exchange.tasks[episode]
    if task == STEP:
        command = tools.command
        decode(world, state, units, exchange.actions[episode], command)
    elif task == OBEY:
        command = tools.given
    else:
        if task in (RESET_TO_NEXT_SEED, RESET_TO_NEXT_SEED_WITH_ITS_FAULTS):
            exchange.seeds[episode] = next_seed(work.stream, exchange.seeds[episode])
        draws_faults = task in (RESET, RESET_TO_NEXT_SEED)
        draw_disaster(world, exchange.seeds[episode], draws_faults, scenario, state, work)
        command = tools.hold

    if tools.by_feeders or not project(world, state, command, operation, work):
        return

    if task in (STEP, OBEY):
        advance(world, scenario, state, command, operation, work)
        report = laid_over(operation.report, np.float64)
        for column in range(len(report)):
            exchange.reports[episode, column] = report[column]
    else:
        settle_start(world, state, operation)
    observe(world, state, work, exchange.observations[episode])
    exchange.tasks[episode] = SKIP


@kernel
def run_episodes(
    world: r.World,
    units: ActionUnits,
    states: r.State,
    scenarios: r.Scenario,
    exchange: Exchange,
    tools: Tools,
    signals: Signals,
    thread: int,
) -> bool:
    """Do the tasks of the episodes that no other thread has come to. False if the leader must still wait for one.

    Args:
        world: The case.
        units: From `action_units`.
        states: All episodes' States, stacked.
        scenarios: All their Scenarios, stacked.
        exchange: All their tasks and results.
        tools: This thread's.
        signals: Those of all threads.
        thread: This one's number.
    """
    if thread == LEADER:
        open_call(signals)
    while True:
        n_calls = signalled(signals.n_calls, 0)
        for turn in range(len(exchange.tasks)):
            episode = episode_in_turn(signals, thread, turn)
            if not claim(signals.stages, episode, FREE, TAKEN):
                continue
            if exchange.tasks[episode] != SKIP:
                state = state_of(states, episode)
                _run_episode(world, units, state, _scenario_of(scenarios, episode), exchange, tools, episode)
            signal(signals.stages, episode, DONE)
        if thread == LEADER:
            return await_episodes(signals)
        if not await_call(signals, thread, n_calls):
            return True


def finish_alone(
    simulation: Simulation, coding: Coding, exchange: Exchange, episode: int, given: r.Command | None = None
) -> None:
    """Go on with a task from where `run_episodes` has left it. A Simulation can go by feeders, and fall back on HiGHS.

    Args:
        simulation: On the episode's own arrays.
        coding: The case's.
        exchange: All episodes' tasks and results.
        episode: This one's row.
        given: The Command, if its task is to OBEY one.
    """
    world = simulation.world
    state = simulation.state
    if exchange.tasks[episode] in (STEP, OBEY):
        command = given or coding.command(state, exchange.actions[episode])
        exchange.reports[episode] = list(simulation.step_unchecked(command).values())
    else:
        project_safely(world, state, r.hold_command(world), simulation.operation, simulation.work)
        settle_start(world, state, simulation.operation)
    exchange.observations[episode] = coding.observation(state)


class Stepper:
    """Steps a Simulation's own arrays by `run_episodes`.

    Args:
        simulation: The episode.
        coding: Its case's.

    Attributes:
        states: The simulation's State, as a stack of one.
        exchange: Has one row.
    """

    def __init__(self, simulation: Simulation, coding: Coding) -> None:
        self._simulation = simulation
        self._coding = coding
        self._groups = (simulation.world, simulation.scenario, simulation.state, simulation.operation)
        self.states = r.as_stack(simulation.state)
        self.exchange = new_exchange(coding, size=1)
        self._step = simulation.state.clock["step"]
        self._n_steps = int(simulation.world.rules[0].n_steps)
        scenarios = r.as_stack(simulation.scenario)
        tools = new_tools(simulation.world)._replace(operation=simulation.operation)
        self._given = tools.given
        self._call: Callable[[], bool] = bound(
            run_episodes,
            simulation.world,
            coding.units,
            self.states,
            scenarios,
            self.exchange,
            tools,
            new_signals([0, 1]),
            LEADER,
        )

    @property
    def done(self) -> bool:
        """As the simulation's, which takes longer to read its records."""
        return self._step.item() >= self._n_steps

    def is_on(self, simulation: Simulation) -> bool:
        """Whether it still works on the arrays of `simulation`. A user may have put a copy in their place."""
        world, scenario, state, operation = self._groups
        has_same_episode = simulation.state is state and simulation.scenario is scenario
        return has_same_episode and simulation.world is world and simulation.operation is operation

    def give(self, command: r.Command) -> None:
        """Keep a checked `command` for the task OBEY."""
        for own, array in zip(self._given, command, strict=True):
            own[:] = array

    def run(self, task: int) -> None:
        """Do `task`, with the seed or the action that `exchange` has been given."""
        exchange = self.exchange
        exchange.tasks[0] = task
        self._call()
        if exchange.tasks[0] != SKIP:
            finish_alone(
                self._simulation, self._coding, exchange, episode=0, given=self._given if task == OBEY else None
            )
