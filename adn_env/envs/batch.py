"""Many episodes of one case, stepped by one compiled call on each thread."""

import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np

from adn_env.case import Case
from adn_env.core import records as r
from adn_env.core.compiled import Array, bound
from adn_env.envs.coding import Coding
from adn_env.envs.sharing import LEADER, new_signals
from adn_env.envs.stepping import RESET_TO_NEXT_SEED, SKIP, finish_alone, new_exchange, new_tools, run_episodes
from adn_env.envs.stepping import Tools as Tools  # pickles name it by this module
from adn_env.sim.simulation import Simulation
from adn_env.sim.world import world_of
from adn_env.support.errors import InputError

EPISODES_PER_THREAD = 16  # with fewer, waking a thread costs more than it saves
_STORED = ("case", "coding", "size", "states", "scenarios", "seeds", "observations", "_edges")  # in a pickle


class _Threads(NamedTuple):
    pool: ThreadPoolExecutor
    process_id: int  # threads do not survive a fork


def n_cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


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
        self._edges = np.linspace(0, size, min(num_threads, size) + 1).astype(int).tolist()  # of threads' episodes
        self._bind()

    def _bind(self) -> None:
        coding = self.coding
        world = coding.world
        self._steps_taken = self.states.clock["step"][:, 0]
        self._n_steps = int(world.rules[0].n_steps)
        self.exchange = new_exchange(coding, self.size)
        self.seeds = self.exchange.seeds
        self.observations = self.exchange.observations
        self._signals = new_signals(self._edges)
        shared = (world, coding.units, self.states, self.scenarios, self.exchange)
        self._calls: list[Callable[[], bool]] = [
            bound(run_episodes, *shared, new_tools(world), self._signals, thread)
            for thread in range(len(self._edges) - 1)
        ]
        self._helpers: dict[int, Future[bool]] = {}  # by thread, its latest stay in the kernel
        self._pool: _Threads | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _STORED}

    def __setstate__(self, stored: dict[str, Any]) -> None:
        vars(self).update({name: stored[name] for name in _STORED})
        world = r.refilled(world_of(self.case), self.coding.world)
        self.coding.attach(world)
        self.states = r.refilled(r.stacked(r.empty_state(world), self.size), self.states)
        self.scenarios = r.refilled(r.stacked(r.empty_scenario(world), self.size), self.scenarios)
        self._bind()
        self.seeds[:] = stored["seeds"]
        self.observations[:] = stored["observations"]

    @property
    def steps_taken(self) -> Array:
        """By episode."""
        return self._steps_taken

    @property
    def done(self) -> Array:
        """By episode: whether it has reached the horizon."""
        return self.steps_taken >= self._n_steps

    def simulation(self, index: int) -> Simulation:
        """The episode at `index`, on the batch's own arrays."""
        state = r.row_of(self.states, index)
        simulation = Simulation.resume(self.case, self.coding.world, r.row_of(self.scenarios, index), state)
        simulation.state = state
        return simulation

    def run(self, tasks: Array | int, actions: Array | None = None) -> Array:
        """Do each episode's task, update `observations`, and return a REPORT for each.

        Args:
            tasks: By episode, or one for all: SKIP, STEP or a kind of RESET.
            actions: From `checked_action`, if any episode steps.
        """
        if actions is not None:
            self.exchange.actions[:] = actions
        self.do(tasks)
        return self.exchange.reports.copy().view(r.REPORT)[:, 0]

    def do(self, tasks: Array | int) -> None:
        """Do the `tasks`, by episode or one for all, with the actions and seeds in `exchange`."""
        exchange = self.exchange
        exchange.tasks[:] = tasks
        exchange.reports.fill(0.0)
        self._run_on_threads()
        for index in exchange.tasks.nonzero()[0].tolist():  # those not set to SKIP
            finish_alone(self.simulation(index), self.coding, exchange, index)

    def reports(self) -> dict[str, Array]:
        """Each field of the last tasks' reports, by episode, in new arrays. They are 0 where there was no step."""
        return dict(zip(r.REPORT_FIELDS, self.exchange.reports.T.copy(), strict=True))

    def restart(self, ended: Array) -> Array:
        """Same-step autoreset: move the episodes that have `ended` on to their next seeds.

        Returns:
            By episode, its last row of `observations` if it had ended, and otherwise None.
        """
        last_observations = np.full(self.size, None, object)
        for index in np.flatnonzero(ended):
            last_observations[index] = self.observations[index].copy()
        self.do(np.where(ended, RESET_TO_NEXT_SEED, SKIP))
        return last_observations

    def _run_on_threads(self) -> None:
        if len(self._calls) > 1:
            self._wake_helpers()
        if not self._calls[LEADER]():
            for helper in self._helpers.values():
                helper.result()

    def _wake_helpers(self) -> None:
        is_helping = self._signals.is_helping
        if self._pool is None or self._pool.process_id != os.getpid():
            self._pool = _Threads(pool=ThreadPoolExecutor(len(self._calls) - 1, "adn-env"), process_id=os.getpid())
            is_helping[:] = 0
        for thread in range(LEADER + 1, len(self._calls)):
            if not is_helping[thread]:
                is_helping[thread] = 1
                self._helpers[thread] = self._pool.pool.submit(self._calls[thread])

    def close(self) -> None:
        """End the threads. A later `run` starts new ones."""
        if self._pool is not None:
            self._pool.pool.shutdown()
            self._pool = None
