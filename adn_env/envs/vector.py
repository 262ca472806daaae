"""The native Gymnasium vector environment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from adn_env.case import CaseLike, load_case
from adn_env.core.compiled import Array
from adn_env.envs.actions import checked_action
from adn_env.envs.batch import RESET, RESET_TO_NEXT_SEED, SKIP, STEP, Batch
from adn_env.envs.env import DEFAULT_CASE, Coding, as_info, reset_faults
from adn_env.sim.simulation import given_faults
from adn_env.sim.view import View
from adn_env.support.errors import InputError
from adn_env.uncertainty.seeds import checked_seed, warn_if_training_on
from adn_env.uncertainty.stream import FIRST_TRAINING_SEED

NO_TIME_LIMIT = -1  # as `gymnasium.make` spells it


def _masked(info: dict[str, Any], present: Array) -> dict[str, Any]:
    """Gymnasium's layout: beside each key, `_key` says which environments have it."""
    nested = {key: _masked(value, present) if isinstance(value, dict) else value for key, value in info.items()}
    return nested | dict(zip([f"_{key}" for key in info], np.tile(present, (len(info), 1)), strict=True))


class ADNRestorationVectorEnv(VectorEnv[Array, Array, Array]):
    """`num_envs` of `ADNRestorationEnv`, with the same episodes. `reset(seed=n)` plays n, n + 1 and so on.

    `num_threads` defaults to the number of cores, or fewer for a small batch. It does not draw: for
    pictures, pass `vectorization_mode="sync"` to `make_vec`. `max_episode_steps` truncates episodes as
    Gymnasium's `TimeLimit` does.
    """

    max_episode_steps: int | None = None  # for environments that were pickled without it

    def __init__(
        self,
        num_envs: int = 1,
        case: CaseLike = DEFAULT_CASE,
        overrides: Mapping[str, Any] | None = None,
        projection_penalty: float = 0.0,
        num_threads: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        max_episode_steps: int | None = None,
    ) -> None:
        if max_episode_steps not in (None, NO_TIME_LIMIT):
            if not isinstance(max_episode_steps, int | np.integer) or max_episode_steps < 1:
                raise InputError(f"max_episode_steps: expected a whole number from 1, got {max_episode_steps!r}")
            self.max_episode_steps = max_episode_steps
        if render_mode is not None:
            raise InputError("the native vector environment does not render; pass vectorization_mode='sync'")
        self.case, self.num_envs = load_case(case, overrides), num_envs
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {"render_modes": [], "autoreset_mode": self.autoreset_mode}
        self.coding = coding = Coding(self.case, projection_penalty)
        self.batch = Batch(self.case, coding, num_envs, num_threads)
        self.single_observation_space, self.single_action_space = coding.spaces()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self.observation_slices, self.action_slices = coding.observation_slices, coding.action_slices
        self._started = np.zeros(num_envs, bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Array, dict[str, Any]]:
        options, batch = dict(options or {}), self.batch
        chosen = np.asarray(options.pop("reset_mask", np.ones(self.num_envs)), bool)
        faults = reset_faults(options)
        if faults is not None:
            given_faults(self.case, self.coding.world, faults)  # refuse bad ones before anything changes
        if seed is None or isinstance(seed, Sequence | np.ndarray):
            seeds: list[Any] = [None] * self.num_envs if seed is None else list(seed)
        else:
            super().reset(seed=checked_seed(seed))
            seeds = [int(seed) + index for index in range(self.num_envs)]
        if len(seeds) != self.num_envs or chosen.shape != (self.num_envs,):
            raise InputError(f"reset: expected {self.num_envs} seeds and mask entries")
        seeds = [each if each is None else checked_seed(each) for each in seeds]
        warn_if_training_on(seeds)
        tasks = np.where(chosen, RESET, SKIP)
        for index in np.flatnonzero(chosen).tolist():
            if seeds[index] is not None:
                batch.seeds[index] = seeds[index]
            elif self._started[index]:
                tasks[index] = RESET_TO_NEXT_SEED
            else:
                batch.seeds[index] = self.np_random.integers(FIRST_TRAINING_SEED, 2**52)
        batch.run(tasks)
        for index in np.flatnonzero(chosen).tolist() if faults is not None else ():
            simulation = batch.simulation(index)
            simulation.reset(batch.seeds[index], faults)
            batch.observations[index] = self.coding.observation(simulation.state)
        self._started |= chosen
        return batch.observations.copy(), self._reset_info(chosen)

    def _reset_info(self, was_reset: Array) -> dict[str, Any]:
        return _masked({"seed": self.batch.seeds * was_reset}, was_reset)

    def _out_of_time(self) -> Array:
        if self.max_episode_steps is None:
            return np.zeros(self.num_envs, bool)
        return self.batch.states.clock["step"][:, 0] >= self.max_episode_steps

    def step(self, actions: Array) -> tuple[Array, Array, Array, Array, dict[str, Any]]:
        batch = self.batch
        actions = checked_action(actions, (self.num_envs, *self.coding.action_shape))
        over = batch.done | self._out_of_time()
        if not self._started.all() or (over.any() and self.autoreset_mode == AutoresetMode.DISABLED):
            raise ResetNeeded("an environment has not been reset, or its episode is over")
        reports = batch.run(np.where(over, RESET_TO_NEXT_SEED, STEP), actions)
        terminated = batch.done
        truncated = self._out_of_time()
        done = terminated | truncated
        info = {} if over.all() else _masked(as_info(reports), ~over)
        if over.any():
            info |= self._reset_info(over)
        elif done.any() and self.autoreset_mode == AutoresetMode.SAME_STEP:
            final_obs = np.full(self.num_envs, None, object)
            for index in np.flatnonzero(done):
                final_obs[index] = batch.observations[index].copy()
            batch.run(np.where(done, RESET_TO_NEXT_SEED, SKIP))
            info = {} if done.all() else _masked(as_info(reports), ~done)
            info |= _masked({"final_obs": final_obs, "final_info": as_info(reports)}, done) | self._reset_info(done)
        return batch.observations.copy(), self.coding.reward(reports), terminated, truncated, info

    def view(self, index: int) -> View:
        """One environment's View."""
        return self.batch.simulation(index).view()

    def close_extras(self, **_: Any) -> None:
        self.batch.close()
