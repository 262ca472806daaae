"""Many episodes of one case, stepped by one compiled call on each thread."""

import itertools
import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from adn_env.case import Case
from adn_env.core import records as r
from adn_env.core.compiled import Array, kernel
from adn_env.core.workspace import Workspace, new_workspace
from adn_env.envs.actions import ActionUnits, decode
from adn_env.envs.coding import Coding
from adn_env.envs.observations import observe
from adn_env.grid.feeders import goes_by_feeders
from adn_env.grid.projection import project
from adn_env.sim.dynamics import advance, draw_disaster, settle_start
from adn_env.sim.simulation import Simulation
from adn_env.sim.world import world_of
from adn_env.support.errors import InputError
from adn_env.uncertainty.stream import next_seed

# What to do with an episode.
SKIP = 0
STEP = 1
RESET = 2  # to its seed
RESET_TO_NEXT_SEED = 3

EPISODES_PER_THREAD = 16  # with fewer, waking a thread costs more than it saves


class Exchange(NamedTuple):
    """What goes in and out of a call, a row for each episode."""

    tasks: Array  # set to SKIP when done; one that is left needs a Simulation
    seeds: Array
    actions: Array
    observations: Array
    reports: Array  # a column for each of the REPORT_FIELDS; left at zero by a reset


class Tools(NamedTuple):
    """One thread's own arrays."""

    command: r.Command  # each action is decoded into it
    hold: r.Command  # for the projection that follows a reset
    operation: r.Operation
    work: Workspace
    by_feeders: bool = False  # each projection is left to a Simulation; older pickles lack this field


class _Threads(NamedTuple):
    pool: ThreadPoolExecutor
    process_id: int  # threads do not survive a fork


@kernel
def run_episodes(
    world: r.World,
    units: ActionUnits,
    states: r.State,
    scenarios: r.Scenario,
    exchange: Exchange,
    tools: Tools,
    start: int,
    end: int,
) -> None:
    """Do the tasks of some episodes.

    Args:
        world: The case.
        units: From `action_units`.
        states: All episodes' States, stacked.
        scenarios: All their Scenarios, stacked.
        exchange: All their tasks and results.
        tools: This thread's.
        start: This thread's first episode.
        end: One past its last.
    """
    operation = tools.operation
    work = tools.work
    for episode in range(start, end):
        task = exchange.tasks[episode]
        if task == SKIP:
            continue
        state = r.State(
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
        scenario = r.Scenario(
            repair_min=scenarios.repair_min[episode],
            errors=scenarios.errors[episode],
            evidence=scenarios.evidence[episode],
            calls=scenarios.calls[episode],
        )
        is_reset = task != STEP
        if is_reset:
            if task == RESET_TO_NEXT_SEED:
                exchange.seeds[episode] = next_seed(work.stream, exchange.seeds[episode])
            # With a literal True for `draw_damage`, Numba would compile that kernel a second time.
            draw_disaster(world, exchange.seeds[episode], is_reset, scenario, state, work)
            command = tools.hold
        else:
            command = tools.command
            decode(world, state, units, exchange.actions[episode], command)
        if tools.by_feeders or not project(world, state, command, operation, work):
            continue
        if is_reset:
            settle_start(world, state, operation)
        else:
            advance(world, scenario, state, command, operation, work)
            report = operation.report.view(np.float64)
            for column in range(len(report)):
                exchange.reports[episode, column] = report[column]
        observe(world, state, work, exchange.observations[episode])
        exchange.tasks[episode] = SKIP


def n_cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def _new_tools(world: r.World) -> Tools:
    return Tools(
        command=r.hold_command(world),
        hold=r.hold_command(world),
        operation=r.empty_operation(world),
        work=new_workspace(world),
        by_feeders=goes_by_feeders(world),
    )


class Batch:
    """The episodes behind both vector environments. Results do not depend on the number of threads.

    Args:
        case: A validated case.
        coding: Its Coding.
        size: How many episodes.
        num_threads: By default the number of cores, or fewer for a small batch.
    """

    def __init__(self, case: Case, coding: Coding, size: int, num_threads: int | None = None) -> None:
        if num_threads is None:
            num_threads = max(1, min(n_cores(), size // EPISODES_PER_THREAD))
        if size < 1 or num_threads < 1:
            raise InputError(f"num_envs and num_threads must be at least 1, got {size} and {num_threads}")
        world = coding.world
        self.case = case
        self.coding = coding
        self.size = size
        self.states = r.stacked(r.empty_state(world), size)
        self.scenarios = r.stacked(r.empty_scenario(world), size)
        self.seeds = np.zeros(size, np.int64)
        self.observations = np.zeros((size, *coding.observation_shape), np.float32)
        self._no_actions = np.zeros((size, *coding.action_shape), np.float32)
        self._tools = [_new_tools(world) for _ in range(min(num_threads, size))]
        self._edges = np.linspace(0, size, len(self._tools) + 1).astype(int).tolist()  # between threads' episodes
        self._pool: _Threads | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_pool": None}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update(stored)
        world = r.refilled(world_of(self.case), self.coding.world)
        self.coding.attach(world)
        self.states = r.refilled(r.stacked(r.empty_state(world), self.size), self.states)
        self.scenarios = r.refilled(r.stacked(r.empty_scenario(world), self.size), self.scenarios)
        self._tools = [_new_tools(world) for _ in self._tools]

    @property
    def steps_taken(self) -> Array:
        """By episode."""
        return self.states.clock["step"][:, 0]

    @property
    def done(self) -> Array:
        """By episode: whether it has reached the horizon."""
        return self.steps_taken >= self.coding.world.rules[0].n_steps

    def simulation(self, index: int) -> Simulation:
        """The episode at `index`, on the batch's own arrays."""
        state = r.row_of(self.states, index)
        simulation = Simulation.resume(self.case, self.coding.world, r.row_of(self.scenarios, index), state)
        simulation.state = state
        return simulation

    def run(self, tasks: Array, actions: Array | None = None) -> Array:
        """Do each episode's task, update `observations`, and return a REPORT for each.

        Args:
            tasks: By episode: SKIP, STEP, RESET or RESET_TO_NEXT_SEED.
            actions: From `checked_action`, if any episode steps.
        """
        exchange = Exchange(
            tasks=tasks.astype(np.int64),
            seeds=self.seeds,
            actions=self._no_actions if actions is None else actions,
            observations=self.observations,
            reports=np.zeros((self.size, len(r.REPORT_FIELDS))),
        )
        self._run_on_threads(exchange)
        for index in np.flatnonzero(exchange.tasks).tolist():  # those not set to SKIP
            self._run_alone(exchange, index)
        return exchange.reports.view(r.REPORT)[:, 0]

    def restart(self, ended: Array) -> Array:
        """Same-step autoreset: move the episodes that have `ended` on to their next seeds.

        Returns:
            By episode, its last observation if it had ended, and otherwise None.
        """
        last_observations = np.full(self.size, None, object)
        for index in np.flatnonzero(ended):
            last_observations[index] = self.observations[index].copy()
        self.run(np.where(ended, RESET_TO_NEXT_SEED, SKIP))
        return last_observations

    def _run_on_threads(self, exchange: Exchange) -> None:
        coding = self.coding

        def run_share(tools: Tools, start: int, end: int) -> None:
            run_episodes(coding.world, coding.units, self.states, self.scenarios, exchange, tools, start, end)

        own_tools, *other_tools = self._tools
        own_span, *other_spans = itertools.pairwise(self._edges)
        others = [
            self._threads().submit(run_share, tools, *span)
            for tools, span in zip(other_tools, other_spans, strict=True)
        ]
        try:
            run_share(own_tools, *own_span)
        finally:
            for other in others:
                other.result()

    def _run_alone(self, exchange: Exchange, index: int) -> None:
        """For a task that the compiled call has left: a Simulation can go by feeders, and fall back on HiGHS."""
        simulation = self.simulation(index)
        if exchange.tasks[index] == STEP:
            command = self.coding.command(simulation.state, exchange.actions[index])
            exchange.reports[index] = list(simulation.step_unchecked(command).values())
        else:
            simulation.reset(self.seeds[index])
        self.observations[index] = self.coding.observation(simulation.state)

    def _threads(self) -> ThreadPoolExecutor:
        if self._pool is None or self._pool.process_id != os.getpid():
            pool = ThreadPoolExecutor(len(self._tools) - 1, "adn-env")
            self._pool = _Threads(pool=pool, process_id=os.getpid())
        return self._pool.pool

    def close(self) -> None:
        """End the threads. A later `run` starts new ones."""
        if self._pool is not None:
            self._pool.pool.shutdown()
            self._pool = None
