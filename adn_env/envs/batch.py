"""Many episodes of one case, stepped by one compiled call on each thread."""

import os
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from adn_env.case import Case
from adn_env.core import records as r
from adn_env.core.compiled import Array, kernel
from adn_env.core.workspace import Workspace, new_workspace
from adn_env.envs.actions import ActionUnits, decode
from adn_env.envs.env import Coding
from adn_env.envs.observations import observe
from adn_env.grid.projection import project
from adn_env.sim.dynamics import advance, draw_disaster, settle_start
from adn_env.sim.simulation import Simulation
from adn_env.support.errors import InputError
from adn_env.uncertainty.stream import next_seed

SKIP, STEP, RESET, RESET_TO_NEXT_SEED = range(4)
EPISODES_PER_THREAD = 16  # with fewer, waking a thread costs more than it saves


class Exchange(NamedTuple):
    """What goes in and out of a call, a row for each episode."""

    tasks: Array  # cleared when done; one that is left needs HiGHS
    seeds: Array
    actions: Array
    observations: Array
    reports: Array


class Tools(NamedTuple):
    """One thread's own arrays."""

    command: r.Command
    hold: r.Command
    operation: r.Operation
    work: Workspace


@kernel
def run_episodes(
    world: r.World,
    units: ActionUnits,
    states: r.State,
    scenarios: r.Scenario,
    io: Exchange,
    tools: Tools,
    start: int,
    end: int,
) -> None:
    operation, work, s = tools.operation, tools.work, states
    for i in range(start, end):
        task = io.tasks[i]
        if task == SKIP:
            continue
        state = r.State(s[0][i], s[1][i], s[2][i], s[3][i], s[4][i], s[5][i], s[6][i], s[7][i], s[8][i], s[9][i], s[10][i], s[11][i])  # fmt: skip # noqa: E501
        scenario, command = r.Scenario(scenarios.repair_min[i], scenarios.errors[i]), tools.hold
        if task == STEP:
            command = tools.command
            decode(world, state, units, io.actions[i], command)
        else:
            if task == RESET_TO_NEXT_SEED:
                io.seeds[i] = next_seed(work.stream, io.seeds[i])
            draw_disaster(world, io.seeds[i], task != SKIP, scenario, state, work)
        if not project(world, state, command, operation, work):
            continue
        if task == STEP:
            advance(world, scenario, state, command, operation, work)
        else:
            settle_start(world, state, operation)
        report = operation.report.view(np.float64)
        for field in range(len(report)):
            io.reports[i, field] = report[field] if task == STEP else 0.0
        observe(world, state, work, io.observations[i])
        io.tasks[i] = SKIP


def n_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class Batch:
    """The episodes behind both vector environments. Results do not depend on the number of threads."""

    def __init__(self, case: Case, coding: Coding, size: int, num_threads: int | None = None) -> None:
        if num_threads is None:
            num_threads = max(1, min(n_cores(), size // EPISODES_PER_THREAD))
        if size < 1 or num_threads < 1:
            raise InputError(f"num_envs and num_threads must be at least 1, got {size} and {num_threads}")
        world = coding.world
        self.case, self.coding, self.size = case, coding, size
        self.states, self.scenarios = (r.stacked(r.empty_state(world), size), r.stacked(r.empty_scenario(world), size))
        self.seeds = np.zeros(size, np.int64)
        self.observations = np.zeros((size, *coding.observation_shape), np.float32)
        self._no_actions = np.zeros((size, *coding.action_shape), np.float32)
        self._tools = [
            Tools(r.hold_command(world), r.hold_command(world), r.empty_operation(world), new_workspace(world))
            for _ in range(min(num_threads, size))
        ]
        self._edges = np.linspace(0, size, len(self._tools) + 1).astype(int).tolist()
        self._pool: tuple[int, ThreadPoolExecutor] | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_pool": None}

    @property
    def done(self) -> Array:
        return self.states.clock["step"][:, 0] >= self.coding.world.rules[0].n_steps

    def simulation(self, index: int) -> Simulation:
        """One episode, on the batch's own arrays."""
        scenario = r.Scenario(*(array[index] for array in self.scenarios))
        state = r.State(*(array[index] for array in self.states))
        simulation = Simulation.resume(self.case, self.coding.world, scenario, state)
        simulation.state = state
        return simulation

    def run(self, tasks: Array, actions: Array | None = None) -> Array:
        """Do each episode's task, update `observations` and return the reports, a record for each."""
        reports = np.zeros((self.size, len(r.REPORT_FIELDS)))
        actions = self._no_actions if actions is None else actions
        io = Exchange(tasks.astype(np.int64), self.seeds, actions, self.observations, reports)
        shared = self.coding.world, self.coding.units, self.states, self.scenarios, io
        shares = list(zip(self._tools, self._edges, self._edges[1:], strict=False))
        others = [self._threads().submit(run_episodes, *shared, *share) for share in shares[1:]]
        try:
            run_episodes(*shared, *shares[0])
        finally:
            for other in others:
                other.result()
        for index in np.flatnonzero(io.tasks).tolist():  # rare: the single episode's path falls back on HiGHS
            simulation = self.simulation(index)
            if io.tasks[index] == STEP:
                report = simulation.step_unchecked(self.coding.command(simulation.state, actions[index]))
                reports[index] = list(report.values())
            else:
                simulation.reset(self.seeds[index])
            self.observations[index] = self.coding.observation(simulation.state)
        return reports.view(r.REPORT)[:, 0]

    def _threads(self) -> ThreadPoolExecutor:
        if self._pool is None or self._pool[0] != os.getpid():  # threads do not survive a fork
            self._pool = os.getpid(), ThreadPoolExecutor(len(self._tools) - 1, "adn-env")
        return self._pool[1]

    def close(self) -> None:
        if self._pool is not None:
            self._pool[1].shutdown()
            self._pool = None
